import { join } from 'node:path';
import { expect, test } from 'vitest';
import { pagedStorage } from '../../src/client/paged/index.ts';
import { memoryStorage } from '../../src/index.ts';
import { compactStorage } from '../../src/maintenance/index.ts';
import { systemRuntime } from '../../src/runtime.ts';
import { searchIndex } from '../../src/search/index.ts';
import { queryAs } from '../../src/server/index.ts';
import { eventually } from '../eventually.ts';
import { loaded, TURN } from '../load/rig.ts';
import { PAGE, sizeOf, tapped } from '../paged/rig.ts';
import { idsOf, openDatabase, record, temporaryDir } from '../setup.ts';
import { entriesOf } from '../storage/rig.ts';
import { manualClock } from '../sync/rig.ts';
import {
  idOf,
  inPages,
  narrowed,
  numbered,
  openRules,
  schema,
  schemaWith,
  unindexed,
  withThresholds,
} from './issues.ts';

const ROWS = 6000;
const ANN = { id: 'ann' };
const W7 = [0, 1, 2, 3, 4, 5].map((i) => idOf(1000 * i + 7));
const found = async (db, search, more = {}) =>
  idsOf(await db.collection('issues').find({ search, ...more })).sort();

const small = {
  turnWork: TURN,
  searchRows: 32,
  searchRoom: 500,
  segmentRows: 1000,
  readRows: 32,
  commitChanges: 20,
};
async function server(options = {}) {
  const runtime = withThresholds(manualClock().runtime(), small);
  const world = await loaded({ schema, rules: openRules, runtime, ...options });
  await world.db.collection('issues').insertMany(numbered(ROWS));
  const as = async (query) => (await queryAs(world.db, ANN, { issues: query })).issues;
  const unbuilt = () => world.hub.space.replica.source.search.unbuilt.length;
  return Object.assign(world, { as, unbuilt, built: () => eventually(unbuilt).toBe(0) });
}

test('the server reads little more than the rows that it gives, however common the word', async () => {
  const world = await server();
  for (const search of ['w7x', 'every', 'w', 'every more', 'every w7x']) {
    const { rowsRead, longest } = await world.measure(async () =>
      expect(await world.as({ search, limit: 5 })).toHaveLength(5),
    );
    expect(rowsRead, search).toBeLessThan(ROWS / 100);
    expect(longest, search).toBeLessThan(3 * TURN);
  }
});

test('a later page by rank does not read the rows of the earlier ones', async () => {
  const world = await server();
  const [after] = await world.as({ search: 'every', offset: 3000, limit: 1 });
  const { rowsRead } = await world.measure(() => world.as({ search: 'every', after, limit: 5 }));
  expect(rowsRead).toBeLessThan(20);
});

test('a common word is counted in turns', async () => {
  const world = await server();
  const { longest } = await world.measure(async () =>
    expect(await world.as({ search: 'e', aggregate: { rows: { $count: true } } })).toEqual({ rows: ROWS }),
  );
  expect(longest).toBeLessThan(3 * TURN);
});

test('where a rule or an order narrows more than the word, the search goes by that', async () => {
  const world = await server({ rules: { issues: { read: () => ({ teamId: 't3', votes: { $gte: 990 } }) } } });
  const byRule = await world.measure(async () =>
    expect(await world.as({ search: 'every', limit: 50 })).toHaveLength(8),
  );
  expect(byRule.work).toBeLessThan(ROWS / 10);
  const query = { search: 'every', where: { teamId: 't1' }, orderBy: { votes: 'desc' }, limit: 3 };
  const byOrder = await world.measure(async () =>
    expect(await world.db.collection('issues').find(query)).toHaveLength(3),
  );
  expect(byOrder.work).toBeLessThan(ROWS / 10);
});

test('within narrows the index to the values that the query or its rule fixes', async () => {
  const work = async (schema) => {
    const world = await server({
      schema,
      rules: { issues: { read: () => ({ team: { members: { $some: { userId: 'ann' } } } }) } },
    });
    await world.db.collection('teams').insert({ id: 't3' });
    await world.join('t3', ['ann']);
    return (
      await world.measure(async () => expect(await world.as({ search: 'every', limit: 5 })).toHaveLength(5))
    ).work;
  };
  expect(await work(narrowed)).toBeLessThan((await work(schema)) / 3);
  const explain = (where) =>
    openDatabase({ schema: narrowed }).explain({ issues: { search: 'a', where, limit: 5 } }).issues;
  expect(explain({ teamId: 't1' })).toMatchObject({
    access: 'index',
    index: 'search (teamId, body, tags, title)',
    ordered: true,
  });
  expect(explain({})).toMatchObject({ access: 'scan', index: null });
});

test('an index that is added to existing rows is built in turns, beside writes and searches, and across a restart', async () => {
  const world = await server({ schema: unindexed, file: join(temporaryDir(), 'space.db') });
  await world.restart({ schema });
  const issues = () => world.db.collection('issues');
  const { search } = world.hub.space.replica.source;
  expect(world.unbuilt()).toBe(1);
  const edited = [];
  const editUntil = async (isDone) => {
    while (!isDone()) {
      edited.push(idOf((edited.length * 331 + 8) % ROWS));
      await issues().update(edited.at(-1), { body: 'edited' });
    }
  };
  const { longest } = await world.measure(() => editUntil(() => search.unbuilt[0].builtTo > ROWS / 3));
  expect(longest).toBeLessThan(3 * TURN);
  await world.restart({ schema });
  expect(world.hub.space.replica.source.search.unbuilt[0].builtTo).toBeGreaterThan(ROWS / 3);
  const early = found(world.db, 'w7x');
  await editUntil(() => world.unbuilt() === 0);
  expect(await early).toEqual(W7);
  expect(await found(world.db, 'edited')).toEqual([...new Set(edited)].sort());

  // It is what an index that had been there all along would be.
  const postings = () =>
    world.hub.space.replica.db
      .prepare(
        "SELECT key FROM entries WHERE idx = (SELECT number FROM indexes WHERE definition LIKE '%search%')",
      )
      .all()
      .join().length;
  const count = postings();
  await world.restart({ schema: unindexed });
  await world.restart({ schema });
  await world.built();
  expect(postings()).toBe(count);
});

test('an index is not left out of date by a server that lacks it, and is built anew only if its fields change', async () => {
  const world = await server({ file: join(temporaryDir(), 'space.db') });
  await world.restart({ schema: schemaWith(searchIndex({ title: 1, body: 9, tags: 2 })) });
  expect(world.unbuilt()).toBe(0);
  await world.restart({ schema: unindexed });
  await world.db.collection('issues').update(idOf(1), { title: 'Meanwhile' });
  await world.restart({ schema: schemaWith(searchIndex(['title'])) });
  await world.built();
  expect([await found(world.db, 'meanw'), await found(world.db, 'more')]).toEqual([[idOf(1)], []]);
});

const pagedWith = (storage, schema) =>
  openDatabase({
    schema,
    storage: inPages(storage),
    runtime: withThresholds(systemRuntime, { searchRows: 64 }),
  });

async function pagedIssues(schema) {
  const disk = tapped(memoryStorage());
  const db = pagedWith(disk, schema);
  await db.collection('issues').insertMany(numbered(ROWS));
  await compactStorage(db);
  await db.close();
  return disk;
}

async function pagesFor(disk, search) {
  const db = pagedWith(disk, schema);
  disk.pages = 0;
  expect(await found(db, search, { limit: 5 })).toHaveLength(5);
  await db.close();
  return disk.pages;
}

test('a search ends though its two ways each need more pages at once than the cache holds', async () => {
  const world = await server();
  const disk = tapped(memoryStorage());
  const db = world.device({
    storage: pagedStorage(disk, { cacheBytes: 60_000 }),
    runtime: withThresholds(world.clock.runtime(), { busyRuns: 10_000 }),
  });
  await db.sync.flush();
  disk.reads = 0;
  disk.before = () => {
    if (disk.reads > 2000) throw new Error('It reads the same pages over and over.');
  };
  for (const search of ['n4207x', 'w7x', 'w7']) {
    const query = { where: { teamId: 't0' }, limit: 25 };
    expect(await found(db, search, query)).toEqual(await found(world.db, search, query));
  }
});

test('after a reload, a search on pages reads a few of them', async () => {
  const disk = await pagedIssues(schema);
  expect((await entriesOf(disk)).filter(([key]) => PAGE.test(key)).length).toBeGreaterThan(1200);
  expect(await pagesFor(disk, 'w7x')).toBeLessThan(12);
  expect(await pagesFor(disk, 'w7x n')).toBeLessThan(200);
});

test('on pages, an index that is added is built in the background, and one that an older app cannot keep up is dropped', async () => {
  const disk = await pagedIssues(unindexed);
  const size = sizeOf(await entriesOf(disk));
  const db = pagedWith(disk, schema);
  expect(await found(db, 'w7x')).toEqual(W7);
  await eventually(async () => sizeOf(await entriesOf(disk))).toBeGreaterThan(1.3 * size);
  await compactStorage(db);
  await db.close();
  expect(await pagesFor(disk, 'w7x')).toBeLessThan(12);

  const older = pagedWith(disk, unindexed);
  await older.collection('issues').updateMany({ id: { $lt: idOf(100) } }, { title: 'Meanwhile' });
  await compactStorage(older);
  await older.close();
  expect(await found(pagedWith(disk, schema), 'meanwhile')).toHaveLength(100);
});

test('in memory, the index is built in slices, while writes and other queries go on', async () => {
  let turns = 0;
  const soon = (task) => systemRuntime.soon(() => task(turns++));
  const db = openDatabase({
    schema,
    runtime: { ...withThresholds(systemRuntime, { searchRows: 64 }), soon },
  });
  const issues = db.collection('issues');
  await issues.insertMany(numbered(ROWS));
  const list = record(db, { issues: { limit: 1 } });
  await list.until();
  turns = 0;
  const search = record(db, { issues: { search: 'w7x' } });
  await issues.update(idOf(0), { title: 'w7x too' });
  expect([list.seen.length, search.seen.length]).toEqual([2, 0]);
  expect(idsOf((await search.until()).data.issues).sort()).toEqual([idOf(0), ...W7]);
  expect(turns).toBeGreaterThan(50);

  turns = 0;
  expect(await found(db, 'w8x')).toHaveLength(6);
  expect(turns).toBe(0);
});
