import { join } from 'node:path';
import { expect, test } from 'vitest';
import { extensionOf } from '../../src/client/extension.ts';
import { memoryStore } from '../nodes/memory-store.ts';
import { failureOf } from '../setup.ts';
import { projects } from './rig.ts';

const project = projects();
const CONFIG =
  '{ schema: defineSchema({ version: 1, collections: { todos: collection({ title: s.string() }) } }) }';

async function failuresOf(app) {
  const { checks } = await app.json('doctor');
  return checks.filter(({ status }) => status === 'failed').map(({ message }) => message);
}

test('doctor says why a collection is stopped, whether a server is running or not', async () => {
  const stopped = [{ collection: 'todos', reason: 'its table is gone.' }];
  const said = ['In the default space: Writes to todos wait, since it is stopped: its table is gone.'];
  const app = project(CONFIG);
  const store = memoryStore({ more: { checkTables: () => stopped } });
  const server = await app.serve({ store });
  expect(await failuresOf(app)).toEqual(said);
  await server.close();

  app.write(
    'store.ts',
    `import { memoryStore } from ${JSON.stringify(join(import.meta.dirname, '../nodes/memory-store.ts'))};
    const spaces = new Map(${JSON.stringify([...store.spaces].map(([name, { head }]) => [name, { head }]))});
    export const store = memoryStore({ spaces, more: { checkTables: (_, { repair }) => repair === false ? ${JSON.stringify(stopped)} : [] } });`,
  );
  app.configure(`{ ...${CONFIG}, store: (await import('./store.ts')).store }`);
  expect(await failuresOf(app)).toEqual(said);
});

test("doctor says that a running server's disk is full", async () => {
  const app = project(CONFIG);
  const server = await app.serve();
  extensionOf(server.db).host.space.replica.db.exec('PRAGMA max_page_count = 1');
  await failureOf(server.db.collection('todos').insert({ title: 'x'.repeat(200_000) }));
  expect(await failuresOf(app)).toContain("It is running, and takes no writes. The server's disk is full.");
});
