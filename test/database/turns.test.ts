import { once } from 'node:events';
import { expect, test } from 'vitest';
import { collection, defineSchema, memoryStorage, s, TidewaterError } from '../../src/index.ts';
import { failureOf, idsOf, inProcessServer, openDatabase, record } from '../setup.ts';
import { quiet } from '../sync/rig.ts';

const todo = (id, title = 'x') => ({ id, listId: 'home', title });

/** A storage whose next read or commit can be made to fail. */
function failing(inner = memoryStorage()) {
  const next = { read: false, commit: false };
  const guard = (handle, method) => async (argument) => {
    if (!next[method]) return handle[method](argument);
    next[method] = false;
    throw new TidewaterError('storage_full', 'The disk is full.');
  };
  const open = async (...args) => {
    const handle = await inner.open(...args);
    return { read: guard(handle, 'read'), commit: guard(handle, 'commit'), close: () => handle.close() };
  };
  return { storage: { open }, next };
}

test('a read sees an earlier mutator and the writes behind it, without waiting for them', async () => {
  const db = openDatabase();
  const todos = db.collection('todos');
  await todos.insert(todo('a'));
  db.mutate.claim({ id: 'a' });
  todos.update('a', { title: 'New' });
  expect(await todos.get('a')).toMatchObject({ done: true, title: 'New' });
});

test('a read passes a transaction that waits for something outside, but never a change of user', async () => {
  const db = openDatabase({ user: { id: 'a' } });
  const todos = db.collection('todos');
  await todos.insert(todo('of a'));
  const gate = new AbortController();
  db.transact(() => once(gate.signal, 'abort'));
  todos.insert(todo('behind'));
  expect(idsOf(await todos.find())).toEqual(['of a']);
  db.setUser({ id: 'b' });
  const read = todos.find();
  await quiet();
  gate.abort();
  expect(await read).toEqual([]);
});

test('a transaction that stood on a write that could not be stored fails whole', async () => {
  const { storage, next } = failing();
  const db = openDatabase({ storage });
  await db.query({ todos: {}, lists: {} });
  next.commit = true;
  const first = failureOf(db.collection('todos').insert(todo('a')));
  const second = db.transact(async (tx) => {
    await tx.collection('todos').update('a', { done: true });
    await first;
    await tx.collection('lists').insert({ name: 'Finished a' });
  });
  expect((await failureOf(second)).code).toBe('storage_full');
  expect(await db.query({ todos: {}, lists: {} })).toEqual({ todos: [], lists: [] });
});

test('a bad read that nobody awaits fails its transaction', async () => {
  const write = openDatabase().transact((tx) => void tx.collection('todos').get(5));
  expect((await failureOf(write)).code).toBe('invalid_query');
});

test('a watch whose load failed comes to life with the next one that succeeds', async () => {
  const { storage, next } = failing();
  const db = openDatabase({ storage });
  await db.ready;
  next.read = true;
  const watched = record(db, { todos: {} });
  expect((await watched.until()).error.code).toBe('storage_full');
  await db.collection('todos').insert(todo('a'));
  expect(watched.seen.at(-1)).toMatchObject({ data: { todos: [todo('a')] }, error: null });
});

test('the first edit of a watched collection reaches listeners at once, though it has a serial field', async () => {
  const options = {
    schema: defineSchema({
      version: 1,
      collections: { bills: collection({ number: s.serial(), note: s.string() }) },
    }),
    storage: memoryStorage(),
  };
  await openDatabase(options).collection('bills').insert({ id: 'a', note: '' });
  const db = openDatabase(options);
  const watched = record(db, { bills: {} });
  await watched.until();
  db.collection('bills').update('a', { note: 'x' });
  db.collection('bills').insert({ note: 'y' });
  expect(watched.seen).toHaveLength(3);
});

test('a retry, a waiting read and change events stay with their own user and opening', async () => {
  const server = await inProcessServer({
    rules: { todos: { read: true, write: ({ user }) => user.id === 'bob' } },
  });
  const storage = memoryStorage();
  const db = server.device({ user: { id: 'alice' }, storage });
  const refused = db.collection('todos').insert(todo('of alice'));
  await refused.confirmed;
  const retried = db.sync.retry(refused.writeId);
  await db.setUser({ id: 'bob' });
  await db.sync.flush();
  expect([await retried.confirmed, await server.db.collection('todos').count()]).toEqual([
    { status: 'pending' },
    0,
  ]);

  db.setOnline(false);
  await db.setUser({ id: 'carol' });
  const waiting = failureOf(db.collection('todos').find({}, { complete: true }));
  await quiet();
  await db.setUser({ id: 'alice' });
  expect((await waiting).code).toBe('closed');
  await db.close();

  const again = server.device({ user: { id: 'alice' }, storage, online: false });
  const changes = [];
  again.collection('todos').onChange((change) => changes.push(change));
  expect([await again.collection('todos').count(), changes]).toEqual([1, []]);
});
