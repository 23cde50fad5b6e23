import { z } from 'zod';
import type { DatabaseCore } from '../../../src/database/types.ts';
import { defineMutators } from '../../../src/mutation/mutators.ts';
import type { Mutators, Transaction, Write } from '../../../src/mutation/types.ts';
import { createServer } from '../../../src/server/node/server.ts';
import { type App, schema, type Todo, typeOf } from './app.ts';

const mutators = defineMutators(schema, {
  async claim(tx, { id }: { id: string }) {
    typeOf(tx).is<Transaction<App>>();
    const todo = await tx.collection('todos').get(id);
    if (!todo || todo.done) throw new Error('Already taken');
    await tx.collection('todos').update(id, { done: true });
  },
  clear: (tx) => tx.collection('todos').deleteMany({}),
  postpone: {
    args: z.object({ id: z.string(), until: z.string().transform((text) => new Date(text)) }),
    run(tx, args) {
      typeOf(args).is<{ id: string; until: Date }>();
      return tx.collection('todos').update(args.id, { due: args.until });
    },
  },
  greet: { args: z.string().default('you'), run: (_tx, name) => name.length },
});
export const general: Mutators<App> = mutators;

declare const db: DatabaseCore<App, typeof mutators>;
typeOf(db.mutate.claim({ id: 'a' })).is<Write<void>>();
typeOf(db.mutate.clear(undefined, { online: true })).is<Write<number>>();
typeOf(db.mutate.postpone({ id: 'a', until: '2030-01-01' })).is<Write<Todo>>();
typeOf(db.mutate.greet()).is<Write<number>>();
// @ts-expect-error an unknown mutator
db.mutate.clam({ id: 'a' });
// @ts-expect-error a wrong argument
db.mutate.claim({ id: 1 });
// @ts-expect-error a missing argument
db.mutate.claim();
// @ts-expect-error the caller passes the validator's input, not its output
db.mutate.postpone({ id: 'a', until: new Date() });
// @ts-expect-error run disagrees with its validator
defineMutators(schema, { a: { args: z.string(), run: (_tx, n: number) => n } });
// @ts-expect-error no validator
defineMutators(schema, { a: { args: 1, run: () => {} } });
// @ts-expect-error no mutator
defineMutators(schema, { a: 1 });

const options = { schema, mutators, dataDir: 'data' };
createServer({
  ...options,
  overrides: {
    claim: async (_tx, { id }) => typeOf(id).is<string>(),
    clear: () => 0,
    postpone: (tx, { id, until }) => tx.collection('todos').update(id, { due: until }),
    greet: { args: z.string().max(9), run: (_tx, name) => name.length },
    onlyOnServer: (_tx, count: number) => count,
  },
});
// An override may give nothing, take less than its mutator may be given, or parse the argument in its own way.
createServer({ ...options, overrides: { async clear() {}, greet() {} } });
createServer({ ...options, overrides: { claim: (_tx, _args: { id: 'a' | 'b' }) => {} } });
createServer({
  ...options,
  overrides: { greet: { args: z.string().transform(Number), run: (_tx, n: number) => n } },
});
createServer({ ...options, overrides: general });
createServer({
  ...options,
  overrides: { claim: { args: z.object({ id: z.string().optional() }), run() {} } },
});
createServer({ ...options, overrides: { greet: { args: z.unknown(), run: () => 1 } } });
createServer({
  ...options,
  overrides: { greet: { args: z.string(), run: (_tx, name) => void typeOf(name).is<string>() } },
});
// @ts-expect-error another argument than the mutator's
createServer({ ...options, overrides: { claim: (_tx, _args: { id: number }) => {} } });
// @ts-expect-error another result
createServer({ ...options, overrides: { greet: async () => 'three' } });
// @ts-expect-error another result, behind a validator
createServer({ ...options, overrides: { greet: { args: z.string(), run: () => 'three' } } });
// @ts-expect-error another argument, with no validator to make it
createServer({ ...options, overrides: { greet: { run: (_tx, n: number) => n } } });
