import { expect, test } from 'vitest';
import { increment, memoryStorage } from '../../src/index.ts';
import { memberRules, seedLists } from '../app.ts';
import { connect, idsOf, openDatabase, record, startServer, untilStatus } from '../setup.ts';

test.each(['websocket', 'polling'])('a write on one device shows on another, over %s', async (transport) => {
  const server = await startServer();
  const [a, b] = [1, 2].map(() => connect(server.url, { sync: { transport } }));
  const onB = record(b, { todos: {} });
  const write = a.collection('todos').insert({ listId: 'home', title: 'Milk', due: new Date(5) });
  expect(await write.confirmed).toEqual({ status: 'applied' });
  const { data } = await onB.until(({ data }) => data.todos.length === 1);
  expect(data.todos).toEqual([await write]);
  expect(await server.db.collection('todos').find()).toEqual(data.todos);
});

test('writes made offline survive a restart of the device and of the server, and then arrive', async () => {
  const first = await startServer();
  await seedLists(first.db);
  const storage = memoryStorage();
  const before = connect(first.url, { storage });
  await before.sync.flush();
  await first.close();
  await untilStatus(before, ({ connection }) => connection === 'offline');
  const write = before.collection('todos').update('milk', { votes: increment(2) });
  await write;
  await before.close();
  expect(await write.confirmed).toEqual({ status: 'pending' });

  const after = connect(first.url, { storage });
  expect((await after.collection('todos').get('milk')).votes).toBe(2);
  expect(after.sync.status.pending).toBe(1);
  const second = await startServer({ dataDir: first.dataDir, port: first.port });
  await after.sync.flush();
  expect((await second.db.collection('todos').get('milk')).votes).toBe(2);
  expect(after.sync.status).toMatchObject({ connection: 'online', pending: 0, error: null });
});

test('a query is not complete until the server has answered, and is at once after a restart', async () => {
  const server = await startServer();
  const storage = memoryStorage();
  const db = connect(server.url, { storage });
  db.sync.pause();
  const watched = record(db, { todos: {} });
  expect(await watched.until()).toEqual({ data: { todos: [] }, complete: false, error: null });
  const waiting = db.collection('todos').find({}, { complete: true });
  await seedLists(server.db);
  db.sync.resume();
  expect(idsOf(await waiting)).toEqual(['milk', 'report']);
  expect(watched.seen.map(({ data, complete }) => [data.todos.length, complete])).toEqual([
    [0, false],
    [2, true],
  ]);
  await db.close();

  const again = connect(server.url, { storage });
  again.sync.pause();
  expect((await record(again, { todos: {} }).until()).complete).toBe(true);
});

test('of five queued writes, a refused one is rolled back alone and stays listed after a restart', async () => {
  const server = await startServer({ rules: memberRules });
  await seedLists(server.db);
  const storage = memoryStorage();
  const db = connect(server.url, { storage });
  db.sync.pause();
  const writes = [1, 2, 3, 4, 5].map((n) =>
    db.collection('todos').insert({ id: `t${n}`, listId: n === 2 ? 'work' : 'home', title: `Todo ${n}` }),
  );
  await Promise.all(writes);
  expect(await db.collection('todos').count()).toBe(5);
  expect((await db.sync.pending()).map(({ writeId }) => writeId)).toEqual(
    writes.map(({ writeId }) => writeId),
  );
  db.sync.resume();
  const outcomes = await Promise.all(writes.map(({ confirmed }) => confirmed));
  expect(outcomes.map(({ status }) => status)).toEqual([
    'applied',
    'rejected',
    'applied',
    'applied',
    'applied',
  ]);
  expect(idsOf(await db.collection('todos').find())).toEqual(['milk', 't1', 't3', 't4', 't5']);
  await db.close();

  const again = connect(server.url, { storage });
  expect(await again.sync.rejected()).toMatchObject([
    {
      writeId: writes[1].writeId,
      error: { code: 'forbidden' },
      operations: [{ type: 'insert', collection: 'todos', id: 't2', values: { title: 'Todo 2' } }],
    },
  ]);
  await server.db.collection('members').insert({ listId: 'work', userId: 'u1' });
  const retries = [again.sync.retry(writes[1].writeId), again.sync.retry(writes[1].writeId)];
  expect(retries[1]).toBe(retries[0]);
  expect(await retries[0].confirmed).toEqual({ status: 'applied' });
  expect(await again.sync.rejected()).toEqual([]);
  expect((await server.db.collection('todos').get('t2')).title).toBe('Todo 2');
});

test('a dismissed write is forgotten', async () => {
  const server = await startServer({ rules: {} });
  const db = connect(server.url);
  const write = db.collection('lists').insert({ name: 'Home' });
  expect((await write.confirmed).error.code).toBe('forbidden');
  await db.sync.dismiss(write.writeId);
  expect(await db.sync.rejected()).toEqual([]);
  expect((await db.sync.retry(write.writeId).confirmed).error.code).toBe('not_found');
});

test('the old value never shows again when a device reconnects with an edit pending', async () => {
  const server = await startServer();
  await seedLists(server.db);
  const db = connect(server.url);
  await db.sync.flush();
  db.sync.pause();
  const watched = record(db, { todos: { where: { id: 'milk' } } });
  await db.collection('todos').update('milk', { title: 'Oat milk', votes: increment(1) });
  await server.db.collection('todos').update('milk', { votes: increment(10) });
  db.sync.resume();
  await db.sync.flush();
  expect(watched.seen.map(({ data: { todos } }) => `${todos[0].title} ${todos[0].votes}`)).toEqual([
    'Milk 0',
    'Oat milk 1',
    'Oat milk 11',
  ]);
});

test('rows written with no remote are sent once the database has one', async () => {
  const server = await startServer();
  const storage = memoryStorage();
  const user = { id: 'u1', token: 'u1' };
  const alone = openDatabase({ storage, user });
  await alone.collection('lists').insert({ id: 'mine', name: 'Mine' });
  await alone.close();
  await seedLists(server.db);

  const db = connect(server.url, { storage });
  await db.sync.flush();
  expect(idsOf(await server.db.collection('lists').find())).toEqual(['home', 'mine', 'work']);
  expect(idsOf(await db.collection('lists').find())).toEqual(['home', 'mine', 'work']);
  await db.close();

  const without = openDatabase({ storage, user });
  expect(await without.collection('lists').insert({ id: 'later', name: 'Later' }).confirmed).toEqual({
    status: 'applied',
  });
  await without.close();
  await connect(server.url, { storage }).sync.flush();
  expect(await server.db.collection('lists').get('later')).not.toBeNull();
});

test("each user's rows and unsent writes are kept apart", async () => {
  const server = await startServer({ rules: memberRules });
  await seedLists(server.db);
  const db = connect(server.url, { user: 'u2' });
  await db.sync.flush();
  const watched = record(db, { todos: {} });
  db.sync.pause();
  const unsent = db.collection('todos').insert({ id: 'draft', listId: 'work', title: 'Draft' });
  const flush = db.sync.flush().catch(({ code }) => code);
  await db.setUser({ id: 'u1', token: 'u1' });
  expect(await unsent.confirmed).toEqual({ status: 'pending' });
  expect(await flush).toBe('closed');
  expect(watched.seen.at(-1)).toMatchObject({ data: { todos: [] }, complete: false });
  db.sync.resume();
  await db.sync.flush();
  expect(idsOf(watched.seen.at(-1).data.todos)).toEqual(['milk']);
  expect(await server.db.collection('todos').get('draft')).toBeNull();

  await db.setUser({ id: 'u2', token: 'u2' });
  await db.sync.flush();
  expect(idsOf(watched.seen.at(-1).data.todos)).toEqual(['draft', 'milk', 'report']);
  expect(await server.db.collection('todos').get('draft')).not.toBeNull();
});

test('two tabs share one storage, and each write lands once', async () => {
  const server = await startServer();
  await seedLists(server.db);
  const storage = memoryStorage();
  const tabs = [connect(server.url, { storage }), connect(server.url, { storage })];
  await Promise.all(tabs.map((tab) => tab.sync.flush()));
  const watched = tabs.map((tab) => record(tab, { todos: { where: { id: 'milk' } } }));
  const writes = [];
  for (let i = 0; i < 20; i++)
    await writes[writes.push(tabs[i % 2].collection('todos').update('milk', { votes: increment(1) })) - 1];
  for (const write of writes) expect(await write.confirmed).toEqual({ status: 'applied' });
  await Promise.all(tabs.map((tab) => tab.sync.flush()));
  expect((await server.db.collection('todos').get('milk')).votes).toBe(20);
  for (const { seen } of watched) {
    const votes = seen.map(({ data }) => data.todos[0].votes);
    expect(votes).toEqual([...new Set(votes)].sort((a, b) => a - b));
    expect(votes.at(-1)).toBe(20);
  }
});

test("an on-demand page is the server's page", async () => {
  const server = await startServer();
  await server.db.collection('lists').insert({ id: 'home', name: 'Home' });
  await server.db
    .collection('todos')
    .insertMany(Array.from({ length: 30 }, (_, i) => ({ id: `t${10 + i}`, listId: 'home', title: 'x' })));
  const db = connect(server.url, { sync: { collections: { todos: 'on-demand' } } });
  expect(idsOf(await db.collection('todos').find({ offset: 10, limit: 2 }, { complete: true }))).toEqual([
    't20',
    't21',
  ]);
  const counted = record(db, { lists: { include: { $count: { todos: true } } } });
  await counted.until(({ complete }) => complete);
  await db.collection('todos').insert({ listId: 'home', title: 'y' }).confirmed;
  expect(
    counted.seen.filter(({ complete }) => complete).map(({ data }) => data.lists[0].$count.todos),
  ).toEqual([30, 31]);
});
