import { expect, test } from 'vitest';
import { collection, defineSchema, increment, memoryStorage, s } from '../../src/index.ts';
import { defineRules } from '../../src/server/index.ts';
import { connect, idsOf, openDatabase, startServer } from '../setup.ts';
import { manyTodos, quiet, rig } from './rig.ts';

test('a row too large to sync, from before there was a remote, does not block the writes behind it', async () => {
  const storage = memoryStorage();
  const user = { id: 'u1', token: 'u1' };
  const alone = openDatabase({ storage, user });
  await alone.collection('lists').insert({ id: 'big', name: 'x'.repeat(5_000_000) });
  await alone.close();
  const server = await startServer();
  const db = connect(server.url, { storage, sync: { transport: 'websocket' } });
  expect(await db.collection('tags').insert({ name: 'Small' }).confirmed).toEqual({ status: 'applied' });
  const [{ error, operations }] = await db.sync.rejected();
  expect([error.code, operations[0].values.name.length]).toEqual(['too_large', 5_000_000]);
});

test('a write of a tab with no remote is synced, though another tab has just given the data one', async () => {
  const server = await rig();
  const storage = memoryStorage();
  // As a frozen tab, it gets no hints of commits.
  const deaf = { ...storage, open: (name) => storage.open(name, () => {}) };
  const old = openDatabase({ storage: deaf, user: { id: 'u1' } });
  await old.collection('tags').insert({ id: 'before', name: 'Before' });
  const db = server.device({ storage });
  await db.sync.flush();
  await old.collection('tags').insert({ id: 'after', name: 'After' });
  await quiet();
  await db.sync.flush();
  expect(idsOf(await server.db.collection('tags').find()).sort()).toEqual(['after', 'before']);
});

test('a write whose answer was lost is applied once, though its user then gets a token', async () => {
  const server = await rig();
  await server.db.collection('todos').insert({ id: 't', listId: 'l', title: 'T' });
  const db = server.device({ user: { id: 'u1' } });
  await db.sync.flush();
  db.line.passes = (message) => message.type !== 'patch';
  await db.collection('todos').update('t', { votes: increment() });
  await quiet();
  db.line.passes = () => true;
  await db.setUser({ id: 'u1', token: 'u1' });
  await db.sync.flush();
  expect((await server.db.collection('todos').get('t')).votes).toBe(1);
});

test('a rejected write that two tabs retry at once is applied once', async () => {
  let isOpen = false;
  const server = await rig({ rules: { todos: { read: true, write: () => isOpen } } });
  await server.db.collection('todos').insert({ id: 't', listId: 'l', title: 'T' });
  const storage = memoryStorage();
  const tabs = [server.device({ storage }), server.device({ storage })];
  await tabs[0].sync.flush();
  const write = tabs[0].collection('todos').update('t', { votes: increment() });
  await write.confirmed;
  await tabs[1].collection('todos').find();
  isOpen = true;
  await Promise.allSettled(tabs.map((tab) => tab.sync.retry(write.writeId)));
  for (const tab of tabs) await tab.sync.flush();
  expect((await server.db.collection('todos').get('t')).votes).toBe(1);
});

test('an upsert by key keeps its local fields when the server finds the row under another id', async () => {
  const schema = defineSchema({
    version: 1,
    collections: {
      pages: collection({ url: s.string(), note: s.string().optional().local() }, { unique: [['url']] }),
    },
  });
  const rules = defineRules(schema, { pages: { read: true, write: true } });
  const server = await rig({ schema, rules, mutators: {} });
  const db = server.device();
  await db.sync.flush();
  db.sync.pause();
  await server.db.collection('pages').insert({ id: 'theirs', url: '/a' });
  const write = db.collection('pages').upsert({ url: '/a', note: 'Mine' }, { on: ['url'] });
  await write;
  db.sync.resume();
  expect(await write.confirmed).toEqual({ status: 'applied' });
  expect(await db.collection('pages').find()).toEqual([{ id: 'theirs', url: '/a', note: 'Mine' }]);
});

test('more kept queries than the server takes do not stop writes', async () => {
  const server = await rig({ limits: { queries: 10 } });
  const storage = memoryStorage();
  const sync = { collections: { todos: 'on-demand' } };
  const first = server.device({ storage, sync });
  await first.sync.flush();
  for (let i = 0; i < 25; i++) {
    const stop = first.watch({ todos: { where: { listId: `l${i}` } } }, () => {});
    await quiet();
    stop();
  }
  await first.close();
  const db = server.device({ storage, sync });
  await db.collection('tags').insert({ name: 'A' });
  await db.sync.flush();
  expect(await db.sync.pending()).toEqual([]);
});

test('a large transaction does not bring back a row that was deleted while it ran', async () => {
  const world = await rig();
  await world.db.collection('todos').insert({ id: 'old', listId: 'home', title: 'Old' });
  const db = world.device();
  await db.sync.flush();
  await db.transact(async (tx) => {
    await tx.collection('todos').update('old', { title: 'Edited' });
    await tx.collection('todos').insertMany(manyTodos(1000));
    await world.db.collection('todos').delete('old');
    await quiet(40);
    db.sync.pause();
  });
  expect([await db.collection('todos').get('old'), await db.collection('todos').count()]).toEqual([
    null,
    1000,
  ]);
});
