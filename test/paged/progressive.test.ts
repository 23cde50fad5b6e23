import { describe, expect, test } from 'vitest';
import { pagedStorage } from '../../src/client/paged/index.ts';
import { collection, defineSchema, memoryStorage, s, syncServer } from '../../src/index.ts';
import { eventually } from '../eventually.ts';
import { connect, idsOf, record, startServer } from '../setup.ts';
import { ofType, quiet, rowsDownloaded } from '../sync/rig.ts';
import { eventsOf } from '../tabs/rig.ts';
import { app, collections, idOf, issue, issues, paged, projects, served } from './app.ts';
import { serverWith } from './rig.ts';

const ROWS = 3000;
const BOARD = {
  projects: {
    limit: 2,
    include: { issues: { orderBy: { votes: 'desc' }, limit: 3 }, $count: { issues: true } },
  },
  total: { from: 'issues', aggregate: { count: { $count: true } } },
};

describe.each(['paged', 'in memory'])('%s', (kind) => {
  /** A new device whose download, behind the first screen, stops after `rows`, until `goOn`. */
  function device(net, { storage = memoryStorage(), rows = 0, sync = {}, ...options } = {}) {
    const db = net.paged(storage, {
      ...options,
      // A cache that could hold the whole download must not keep it from being stored on the way.
      storage: kind === 'paged' ? pagedStorage(storage) : storage,
      sync: { progressive: true, ...sync },
    });
    let isBehind = false;
    db.line.passes = (message) => {
      if (message.type === 'differs') isBehind = message.rows > 500;
      return !(isBehind && message.type === 'rows' && rowsDownloaded(db.line.down) >= rows);
    };
    return Object.assign(db, { storage });
  }

  test('the first screen is complete after one round trip, and does not change at the change-over', async () => {
    const net = await serverWith(ROWS);
    const db = device(net, { rows: Infinity });
    const progress = eventsOf(db, 'progress');
    let sent = null;
    db.watch(BOARD, ({ complete }) => {
      if (complete)
        sent ??= { up: db.line.up.map((text) => JSON.parse(text).type), rows: rowsDownloaded(db.line.down) };
    });
    const live = record(db, BOARD);
    const { data } = await live.until(({ complete }) => complete);
    expect(data).toEqual(await net.db.query(BOARD));
    expect(sent.up.filter((type) => type !== 'taken')).toEqual(['hello']);
    expect(sent.rows).toBeLessThan(30);
    const calls = live.seen.length;

    await db.sync.flush();
    expect(live.seen).toHaveLength(calls);
    expect(progress.length).toBeGreaterThan(5);
    expect(progress.at(-1)).toMatchObject({ done: ROWS + 10, total: ROWS + 10 });
    db.sync.pause();
    expect(await db.collection('issues').find()).toEqual(issues(ROWS));
    expect((await record(db, { issues: { where: { title: 'Issue 7' } } }).until()).complete).toBe(true);
  });

  test('during the download, writes are sent, results stay live, and new queries are answered', async () => {
    const net = await serverWith(ROWS);
    const db = device(net);
    const live = record(db, BOARD);
    const { data } = await live.until(({ complete }) => complete);
    const { id } = data.projects[0].issues[2];
    expect(await db.collection('issues').update(id, { votes: 5000 }).confirmed).toEqual({
      status: 'applied',
    });
    expect(live.seen.at(-1).data.projects[0].issues[0].id).toBe(id);
    await net.db.collection('issues').insert(issue(ROWS));
    await live.until(({ data }) => data.total.count === ROWS + 1);
    const other = await record(db, { issues: { where: { number: 1234 } } }).until(({ complete }) => complete);
    expect(idsOf(other.data.issues)).toEqual([idOf(1234)]);
    expect((await db.collection('issues').find()).length).toBeLessThan(30);
  });

  test('after a reload the first screen shows offline, and the download goes on from where it was', async () => {
    const net = await serverWith(ROWS);
    const first = device(net, { rows: 2000 });
    const { data } = await record(first, BOARD).until(({ complete }) => complete);
    await quiet(400);
    await first.close();

    const db = device(net, { storage: first.storage, rows: Infinity, sync: { mode: 'manual' } });
    expect(await record(db, BOARD).until()).toMatchObject({ data, complete: true });
    expect([first.sync.status.lastSyncedAt, db.sync.status.lastSyncedAt]).toEqual([null, null]);
    await db.sync.flush();
    expect(db.sync.status.lastSyncedAt).toBeInstanceOf(Date);
    expect(await db.collection('issues').find()).toEqual(issues(ROWS));
    expect(rowsDownloaded(db.line.down)).toBeLessThan(1500);
  });

  test('local fields keep their values, though their rows come and go', async () => {
    const fields = { projectId: s.string(), number: s.integer(), title: s.string(), votes: s.integer() };
    const withStars = collection({ ...fields, stars: s.integer().default(0).local() });
    const schema = defineSchema({ version: 1, collections: { ...collections, issues: withStars } });
    const net = await serverWith(ROWS, { schema });
    const first = device(net, { schema, sync: { keepQueries: 0 } });
    const rows = first.collection('issues');
    const live = record(first, { issues: { where: { number: 7 } } });
    await live.until(({ complete }) => complete);
    await rows.update(idOf(7), { stars: 3 });
    const unstarred = record(first, { issues: { where: { stars: 0, number: { $lt: 9 } } } });
    await unstarred.until(({ data }) => data.issues.length === 8);
    expect(unstarred.seen.at(-1).complete).toBe(false);
    for (const { stop } of [live, unstarred]) stop();
    await rows.insert({ ...issue(ROWS), stars: 5 }).confirmed;
    await eventually(() => rows.find()).toEqual([]);
    await first.close();

    const db = device(net, { schema, storage: first.storage, rows: Infinity });
    await db.sync.flush();
    const starred = await db.collection('issues').find({ where: { stars: { $gt: 0 } }, select: ['stars'] });
    expect(starred).toEqual([
      { id: idOf(7), stars: 3 },
      { id: idOf(ROWS), stars: 5 },
    ]);
  });

  test('the first screen keeps to the sync filter', async () => {
    const net = await serverWith(ROWS);
    const db = device(net, {
      rows: Infinity,
      sync: { collections: { issues: { where: { votes: { $lt: 500 } } } } },
    });
    const live = record(db, { issues: { orderBy: { votes: 'desc' }, limit: 1 } });
    await db.sync.flush();
    expect(live.seen.flatMap(({ data }) => data.issues.map(({ votes }) => votes))).toEqual([499]);
  });

  test('a device that has its rows connects in the usual way', async () => {
    const net = await serverWith(100);
    const first = device(net);
    await first.sync.flush();
    await first.close();
    const db = device(net, { storage: first.storage });
    record(db, BOARD);
    await db.sync.flush();
    expect(ofType(db.line.up, 'hello')).toMatchObject([{ filters: {} }]);
  });
});

test.each(['websocket', 'polling'])('it works over a real %s connection', async (transport) => {
  const server = await startServer(served);
  await server.db.collection('projects').insertMany(projects);
  await server.db.collection('issues').insertMany(issues(ROWS));
  const db = connect(server.url, { ...paged(memoryStorage()), sync: { transport, progressive: true } });
  const { data } = await record(db, BOARD).until(({ complete }) => complete);
  expect(data).toEqual(await server.db.query(BOARD));
  await db.sync.flush();
  expect(await db.collection('issues').find()).toEqual(issues(ROWS));
});

test('a wrong set-up is refused', () => {
  expect(() => syncServer({ url: '/', progressive: 'yes' })).toThrow(/progressive .* true or false/);
  const schemaless = () => connect('/', { ...app, schema: undefined, sync: { progressive: true } });
  expect(schemaless).toThrow(/progressive needs a database with a schema/);
});
