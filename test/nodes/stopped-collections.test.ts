import { expect, test } from 'vitest';
import { healthOf } from '../../src/server/http/health.ts';
import { stopCollection } from '../../src/stores/index.ts';
import { failureOf, idsOf, record } from '../setup.ts';
import { cluster, tag, tagsIn, tracked } from './rig.ts';

const WHY = 'its table has no column "name".';
const list = (db, id) => db.collection('lists').insert({ id, name: id });

/** A node whose table of lists can be broken, so that an append says so, or only the store's own check. */
async function withBrokenLists(toldBy, options = {}) {
  const world = cluster();
  const table = { isBroken: true };
  const checkTables = () => (table.isBroken ? [{ collection: 'lists', reason: WHY }] : []);
  const node = await world.node({
    ...options,
    more: { ...(toldBy === 'check' && { checkTables }), ...options.more },
  });
  node.around = (name, call, [commit]) => {
    if (
      name === 'append' &&
      table.isBroken &&
      commit.records.some(({ collection }) => collection === 'lists')
    )
      throw stopCollection('lists', WHY);
    return call();
  };
  return { ...world, node, table };
}

test.each(['append', 'check'])(
  "a write to a collection that the store's %s has stopped waits with that device's later ones, and all else goes on",
  async (toldBy) => {
    const { clock, node, device, table } = await withBrokenLists(toldBy);
    const waiting = device(node, { sync: { collections: { todos: 'on-demand' } } });
    const other = device(node, { user: 'u2' });
    const writes = [
      tag(waiting, 'before'),
      list(waiting, 'home'),
      tag(waiting, 'after'),
      tag(other, 'other'),
    ];
    const outcomes = writes.map(({ confirmed }) => tracked(confirmed));
    await clock.advance(60_000);
    expect(outcomes.map(({ value }) => value?.status)).toEqual(['applied', undefined, undefined, 'applied']);
    expect(waiting.sync.status).toMatchObject({
      connection: 'online',
      pending: 2,
      error: { code: 'collection_stopped', message: expect.stringContaining(`lists is stopped: ${WHY}`) },
    });
    expect([other.sync.status.error, waiting.sync.counters.retries]).toEqual([null, 0]);
    expect(node.logs).toEqual(['A collection is stopped. Writes to it wait']);

    await node.db.collection('todos').insert({ id: 'milk', listId: 'home', title: 'Milk' });
    const todos = record(waiting, { todos: {} });
    await clock.advance(100);
    expect([todos.seen.at(-1).complete, idsOf(todos.seen.at(-1).data.todos)]).toEqual([true, ['milk']]);
    expect((await failureOf(list(node.db, 'own'))).code).toBe('collection_stopped');

    const order = [];
    for (const name of ['lists', 'tags']) node.db.collection(name).onChange(({ id }) => order.push(id));
    table.isBroken = false;
    await clock.advance(5000);
    expect(order).toEqual(['home', 'after']);
    expect(waiting.sync.status).toMatchObject({ pending: 0, error: null });
  },
);

test('a write waits too if only its trigger reaches the stopped collection, also over a new connection', async () => {
  const triggers = { tags: { during: (tx, { id }) => id === 'listed' && list(tx, id) } };
  const { clock, node, device, table } = await withBrokenLists('append', { triggers });
  const db = device(node);
  tag(db, 'listed');
  tag(db, 'plain');
  await clock.advance(5000);
  db.moveTo(node);
  await clock.advance(5000);
  expect([await tagsIn(node.db), db.sync.status.error?.code]).toEqual([[], 'collection_stopped']);
  table.isBroken = false;
  await clock.advance(5000);
  expect([await tagsIn(node.db), await node.db.collection('lists').count()]).toEqual([
    ['listed', 'plain'],
    1,
  ]);
});

test("another program's change whose trigger reaches it stays queued, and is taken in afterwards", async () => {
  const queue = [{ collection: 'tags', id: 'outside', fields: { name: 'Outside' } }];
  const outside = (_tables, skipped) =>
    queue.length > 0 && !skipped.includes('tags') ? { rows: [...queue], token: 'token' } : undefined;
  const triggers = { tags: { during: (tx, { id }) => list(tx, id) } };
  const { clock, node, table } = await withBrokenLists('check', { triggers, more: { outside } });
  const { around } = node;
  node.around = async (name, call, args) => {
    const result = await around(name, call, args);
    if (name === 'append' && args[1].absorbs) queue.length = 0;
    return result;
  };
  await clock.advance(10_000);
  await node.db.collection('todos').insert({ listId: 'home', title: 'Goes on' });
  expect([await tagsIn(node.db), queue.length]).toEqual([[], 1]);
  table.isBroken = false;
  await clock.advance(10_000);
  expect([await tagsIn(node.db), await node.db.collection('lists').count()]).toEqual([['outside'], 1]);
});

test('a device whose write waits for a store that is down says so, until it is back', async () => {
  const { clock, node: start, device } = cluster();
  const node = await start();
  const db = device(node);
  await db.sync.flush();
  node.isDown = true;
  tag(db, 'a');
  await clock.advance(5000);
  expect(db.sync.status).toMatchObject({
    connection: 'online',
    error: { code: 'offline', message: expect.stringMatching(/cannot reach its store/) },
  });
  node.isDown = false;
  await clock.advance(5000);
  expect(db.sync.status).toMatchObject({ pending: 0, error: null });
});

test('a stop that only a commit has found is reported for a minute, though no write waits', async () => {
  const { clock, node } = await withBrokenLists('append');
  await failureOf(list(node.db, 'own'));
  await clock.advance(30_000);
  expect(healthOf(node.hub, true).stopped).toEqual([{ space: null, collection: 'lists', reason: WHY }]);
  await clock.advance(40_000);
  expect(healthOf(node.hub, true).stopped).toBeUndefined();
});

test('a node whose own disk is full tells its devices so, and does not blame the store', async () => {
  const { clock, node: start, device } = cluster();
  const node = await start();
  const db = device(node);
  await db.sync.flush();
  const { db: file } = node.hub.space.replica;
  file.exec('PRAGMA max_page_count = 1');
  db.collection('tags').insert({ name: 'x'.repeat(200_000) });
  await clock.advance(30_000);
  expect(db.sync.status).toMatchObject({
    pending: 1,
    error: { message: expect.stringMatching(/disk is full/) },
  });
  expect(healthOf(node.hub, true)).toMatchObject({ status: 'failing', store: 'up' });
  expect(node.logs.filter((line) => line.includes('store is down'))).toEqual([]);
  file.exec('PRAGMA max_page_count = 100000');
  await clock.advance(10_000);
  expect([db.sync.status.pending, db.sync.status.error, await node.db.collection('tags').count()]).toEqual([
    0,
    null,
    1,
  ]);
});
