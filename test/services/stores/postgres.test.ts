import { expect, onTestFinished, test } from 'vitest';
import { collection, s } from '../../../src/index.ts';
import { after, EMPTY, NOTES, note } from '../../../src/stores/conformance/checks.ts';
import { postgresBus } from '../../../src/stores/postgres/index.ts';
import { runPostgres, SCHEMA } from './dumps/postgres.ts';
import { testFixtures } from './fixtures.ts';
import { usePostgres } from './postgres-client.ts';
import { newPrefix, testStore } from './shared.ts';
import { openLog, PATIENT, startNode, testSqlStore } from './sql.ts';
import { startTcpProxy } from './tcp-proxy.ts';

const { url, store, client } = usePostgres();

async function tables(schema) {
  const rows = await (await client(schema))(`SELECT tablename FROM pg_tables WHERE schemaname = '${schema}'`);
  return rows
    .map(({ tablename }) => tablename)
    .filter((name) => !name.startsWith('tidewater_'))
    .sort();
}

testFixtures('postgres', async (text) => {
  await runPostgres(url(), text);
  onTestFinished(() => runPostgres(url(), `DROP SCHEMA ${SCHEMA} CASCADE`));
  return store(SCHEMA);
});

testStore({
  module: new URL('../../../src/stores/postgres/index.ts', import.meta.url).href,
  factory: 'postgresStore',
  url,
  options: (address, schema) => ({ url: address, schema }),
  async afterUpgrade(schema) {
    expect(await (await client(schema))('SELECT * FROM tasks')).toEqual([
      { id: 'a', title: 'Milk', stars: '3' },
    ]);
  },
});
testSqlStore({ url, store, client, tables });

test('each kind of field has a typed column', async () => {
  const schema = newPrefix();
  const fields = {
    s: s.string(),
    n: s.number(),
    i: s.integer(),
    b: s.boolean(),
    d: s.date(),
    y: s.bytes(),
    j: s.json(),
  };
  const node = await startNode(store(schema), {
    collections: { things: collection(fields, { open: true }) },
  });
  const plain = { id: 'a ', n: 0.1, b: true, d: new Date('-000043-03-15T12:00:00.123Z'), j: { a: [1] } };
  await node.db
    .collection('things')
    .insert({ ...plain, s: `'\\u0000\0🌊`, i: 2 ** 53 - 1, y: Uint8Array.of(0, 255), z: 1 });
  expect(await (await client(schema))('SELECT * FROM things')).toEqual([
    { ...plain, s: `'\\u0000\ufffd🌊`, i: '9007199254740991', y: Buffer.of(0, 255), _more: { z: 1 } },
  ]);
});

test('a commit in one space does not wait for one in another', async () => {
  const schema = newPrefix();
  const [first, second] = [await openLog(store(schema), 'a'), await openLog(store(schema), 'b')];
  const commit = after(EMPTY, [note('a')]);
  await first.append(commit, NOTES);
  const sql = await client(schema);
  await sql(`BEGIN; SELECT FROM tidewater_heads WHERE space = 'a' FOR UPDATE`);
  const held = first.append(after(commit, [note('b')]), NOTES);
  expect(await second.append(commit, NOTES)).toBe(true);
  await sql('COMMIT');
  expect(await held).toBe(true);
});

test('watchers are called once a cut connection is back, and the bus carries on', async () => {
  const [schema, proxy] = [newPrefix(), await startTcpProxy(url())];
  let calls = 0;
  (await openLog(store(schema, { url: proxy.url }))).watch(() => calls++);
  const heard = [];
  const listen = async (options, receive) => {
    const bus = await postgresBus({ url: proxy.url, schema, ...options }).connect(receive, { log() {} });
    onTestFinished(() => bus.close());
    return bus;
  };
  await listen({}, (message) => heard.push(message));
  const [sender, stranger] = [await listen({}, () => {}), await listen({ schema: 'other' }, () => {})];
  proxy.cutAll();
  await expect.poll(() => calls, PATIENT).toBeGreaterThan(0);
  const publish = () => {
    stranger.publish('theirs');
    sender.publish('ours');
    return heard.length;
  };
  await expect.poll(publish, PATIENT).toBeGreaterThan(5);
  expect(new Set(heard)).toEqual(new Set(['ours']));
});

test('it warns if commits are not flushed', async () => {
  const address = new URL(url());
  address.searchParams.set('options', '-c synchronous_commit=off');
  const warnings = [];
  await openLog(store(newPrefix(), { url: address.href }), '', (_, __, details) =>
    warnings.push(details.setting),
  );
  expect(warnings).toContain('synchronous_commit');
});
