import { join } from 'node:path';
import Database from 'better-sqlite3';
import { describe, expect, test } from 'vitest';
import { collection, defineSchema, s } from '../../src/index.ts';
import { codeOf, startServer, temporaryDir } from '../setup.ts';
import { memoryStore } from './memory-store.ts';

const collections = { tags: collection({ name: s.string() }), notes: collection({}, { history: true }) };
const schema = defineSchema({ version: 1, collections });

/** Runs `sql` on the record that holds the default space's format. */
function stateIn(dataDir, sql = "SELECT data ->> 'format' AS format FROM rows") {
  const file = new Database(join(dataDir, 'tidewater.sqlite'));
  const statement = file.prepare(`${sql} WHERE collection = '$state'`);
  const result = statement.reader ? statement.get().format : statement.run();
  file.close();
  return result;
}

async function run(options, act) {
  const server = await startServer({ schema, rules: {}, mutators: {}, spaces: () => true, ...options });
  await act(server);
  await server.close();
}

describe.each([
  ['a history', ({ db }) => db.collection('notes').insert({})],
  ['a deleted space', (server) => server.deleteSpace('acme')],
])('with %s', (_, act) => {
  test('the format rises, so that release 1 refuses the data, and a later migration keeps it', async () => {
    const options = { dataDir: temporaryDir() };
    await run(options, ({ db }) => db.collection('tags').insert({ name: 'a' }));
    expect(stateIn(options.dataDir)).toBe(1);
    await run(options, act);
    expect(stateIn(options.dataDir)).toBe(2);
    await run({ ...options, schema: defineSchema({ version: 2, collections }) }, () => {});
    expect(stateIn(options.dataDir)).toBe(2);
  });

  test('another node follows the commit that raises it', async () => {
    const options = { schema, rules: {}, mutators: {}, spaces: () => true, store: memoryStore() };
    const [first, second] = [await startServer(options), await startServer(options)];
    await act(first);
    await first.db.collection('tags').insert({ name: 'a' });
    await second.db.collection('tags').insert({ name: 'b' });
    expect(await second.db.collection('tags').count()).toBe(2);
  });
});

test('a later format is refused', async () => {
  const options = { dataDir: temporaryDir() };
  await run(options, ({ db }) => db.collection('tags').insert({ name: 'a' }));
  stateIn(options.dataDir, "UPDATE rows SET data = json_set(data, '$.format', 3)");
  expect(await codeOf(run(options, () => {}))).toBe('unsupported_version');
});
