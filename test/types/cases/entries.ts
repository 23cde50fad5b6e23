import {
  createDatabase,
  defineMutators,
  increment,
  memoryStorage,
  syncServer,
  type Write,
} from '../../../src/index.ts';
import { createServer, defineRules } from '../../../src/server/index.ts';
import { schema, type Todo, typeOf } from './app.ts';

// The schema and the mutators reach the database's methods from the options, on a device and on the server.
const mutators = defineMutators(schema, {
  async claim(tx, { id }: { id: string }) {
    await tx.collection('todos').update(id, { done: true });
  },
});
const db = createDatabase({
  name: 'app',
  schema,
  storage: memoryStorage(),
  remote: syncServer({ url: 'http://localhost' }),
  user: { id: 'u1', token: 'token' },
  mutators,
});
typeOf(db.collection('todos').update('a', { votes: increment(1) })).is<Write<Todo>>();
typeOf(db.mutate.claim({ id: 'a' })).is<Write<void>>();
createDatabase({ name: 'loose' }).query({ anything: { where: { n: { $gt: 1 } } } });

const member = (user: { id: string }) => ({ members: { $some: { userId: user.id } } });
const rules = defineRules(schema, {
  lists: { read: ({ user }) => user !== null && member(user) },
  members: { read: ({ user }) => user !== null && { list: member(user) } },
  todos: {
    read: ({ user }) => user !== null && { list: member(user) },
    write: ({ user }) => user !== null && { list: member(user), status: 'open' },
  },
});
// @ts-expect-error a wrong operand in a rule
defineRules(schema, { todos: { read: () => ({ done: 'no' }) } });

const server = await createServer({
  schema,
  rules,
  mutators,
  dataDir: 'data',
  authenticate: async (token) => ({ id: token }),
});
typeOf(await server.db.collection('todos').find()).is<Todo[]>();
typeOf(server.db.mutate.claim({ id: 'a' })).is<Write<void>>();
