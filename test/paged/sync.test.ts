import { describe, expect, test } from 'vitest';
import { pagedStorage } from '../../src/client/paged/index.ts';
import { collection, defineSchema, increment, memoryStorage, s, TidewaterError } from '../../src/index.ts';
import { checkStorage, compactStorage } from '../../src/maintenance/index.ts';
import { encryptedStorage } from '../../src/storage/encrypted/index.ts';
import { eventually } from '../eventually.ts';
import { settle, todo } from '../remotes/conformance-rig.ts';
import { directRig } from '../remotes/direct-rig.ts';
import { codeOf, failureOf, idsOf, openDatabase, record } from '../setup.ts';
import { damage, entriesOf } from '../storage/rig.ts';
import { manualClock, quiet, rowsDownloaded } from '../sync/rig.ts';
import { eventsOf } from '../tabs/rig.ts';
import { idOf, issue, issues, paged, runtimeWith, SMALL } from './app.ts';
import { filled, hasRuns, PAGE, serverWith, sizeOf, tapped } from './rig.ts';

const allOf = (db) => db.collection('issues').find();

test('a first download goes to disk in small commits, and unsent writes lie on top after a reload', async () => {
  const net = await serverWith(3000);
  const disk = tapped(memoryStorage());
  const first = net.paged(disk);
  await first.sync.flush();
  expect(disk.largestCommit).toBeLessThan(sizeOf(await entriesOf(disk)) / 10);
  await compactStorage(first);
  first.sync.pause();
  await first.collection('issues').update(idOf(2500), { votes: increment(5000) });
  await first.close();

  await net.db.collection('issues').update(idOf(2500), { votes: increment(1) });
  disk.pages = 0;
  const db = net.paged(disk, { sync: { mode: 'manual' } });
  const live = record(db, { issues: { where: { projectId: 'p0' }, orderBy: { votes: 'desc' }, limit: 1 } });
  expect((await live.until()).data.issues[0].votes).toBe(issue(2500).votes + 5000);
  expect(disk.pages).toBeLessThan(6);
  await db.sync.flush();
  expect(live.seen.at(-1).data.issues[0].votes).toBe(issue(2500).votes + 5001);
  expect(await allOf(db)).toEqual(await allOf(net.db));
});

test('a download of many times the memory for sorting is quick to read at once, and leaves no runs behind', async () => {
  const net = await serverWith(6000);
  const disk = tapped(memoryStorage());
  const first = net.paged(disk);
  await first.sync.flush();
  await first.close();
  const stored = sizeOf(await entriesOf(disk));

  disk.pages = 0;
  const db = net.paged(disk, { sync: { mode: 'manual' } });
  const query = { where: { projectId: 'p0' }, orderBy: { votes: 'desc' }, limit: 1 };
  expect(await db.collection('issues').find(query)).toEqual(await net.db.collection('issues').find(query));
  expect(disk.pages).toBeLessThan(6);
  await compactStorage(db);
  expect(stored).toBeLessThan(1.1 * sizeOf(await entriesOf(disk)));
});

test('past the log, digests bring only the rows that differ', async () => {
  const net = await serverWith(3000, { limits: { logSize: 2 } });
  const storage = memoryStorage();
  const first = net.paged(storage);
  await first.sync.flush();
  await first.close();
  for (const i of [5, 1500, 2999]) await net.db.collection('issues').update(idOf(i), { title: 'Changed' });
  await net.db.collection('issues').delete(idOf(77));
  const db = net.paged(storage);
  await db.sync.flush();
  expect(await allOf(db)).toEqual(await allOf(net.db));
  expect(rowsDownloaded(db.line.down)).toBeGreaterThan(0);
  expect(rowsDownloaded(db.line.down)).toBeLessThan(300);
});

test('the server sends a download no faster than the device stores it', async () => {
  const net = await serverWith(3000);
  const disk = tapped(memoryStorage());
  const db = net.paged(disk);
  let release = null;
  const held = new Promise((resolve) => {
    release = resolve;
  });
  disk.before = (_, { put = [] }) => put.some(([key]) => key.includes('/t/')) && held;
  await quiet(200);
  expect(rowsDownloaded(db.line.down)).toBeLessThan(1500);
  release();
  await db.sync.flush();
  expect(await db.collection('issues').count()).toBe(3000);
});

test('a tab follows the writes and the compactions of another', async () => {
  const storage = await filled(2000);
  const [writer, reader] = [openDatabase(paged(storage)), openDatabase(paged(storage))];
  const live = record(reader, { issues: { orderBy: { number: 'desc' }, limit: 2 } });
  await live.until();
  for (let round = 1; round <= 5; round++) {
    await writer.collection('issues').deleteMany({ number: { $gte: 2000 - 300 * round } });
    await compactStorage(writer);
  }
  await live.until(({ data }) => data.issues[0].number === 499);
  expect(live.seen.every(({ data, error }) => !error && data.issues[0].number % 300 === 199)).toBe(true);
  expect(await allOf(reader)).toEqual(issues(500));
});

test("onChange in one tab hears of each row of another's first download", async () => {
  const [net, storage] = [await serverWith(1000), memoryStorage()];
  const leader = net.paged(storage, { sync: { mode: 'manual' } });
  await leader.ready;
  const follower = net.paged(storage, { sync: { mode: 'manual' } });
  const heard = [];
  follower.collection('issues').onChange(({ id }) => heard.push(id));
  await follower.collection('issues').count();
  await leader.sync.flush();
  await eventually(() => heard.toSorted()).toEqual(idsOf(issues(1000)));
  expect(await hasRuns(storage)).toBe(true);
});

test('a tab that has missed a compaction finds its pages gone, and reads the new ones', async () => {
  const storage = await filled(2000);
  const deaf = openDatabase(paged({ open: (name) => storage.open(name, () => {}) }));
  const events = eventsOf(deaf, 'damaged');
  await deaf.collection('issues').count();
  const writer = openDatabase(paged(storage));
  await writer.collection('issues').updateMany({}, { votes: -1 });
  await compactStorage(writer);
  expect([(await deaf.collection('issues').get(idOf(900))).votes, events]).toEqual([-1, []]);
});

test('a backend of our own is pulled into pages, and gets the writes', async () => {
  const net = directRig();
  for (let i = 0; i < 600; i++) net.put(todo(`t${i}`));
  const inner = memoryStorage();
  const runtime = { ...net.clock.runtime(), thresholds: runtimeWith(SMALL).thresholds };
  const open = () => net.device({ storage: pagedStorage(inner, { cacheBytes: 20_000 }), runtime });
  const first = open();
  await settle(first);
  await compactStorage(first);
  await first.close();
  net.put(todo('t500', { title: 'Theirs' }));
  net.backend.put('todos', 't7', null);
  const db = open();
  await db.rows.update('t500', { done: true });
  await settle(db);
  expect(net.stored('t500')).toMatchObject({ title: 'Theirs', done: true });
  expect(await db.rows.get('t500')).toEqual(todo('t500', { title: 'Theirs', done: true }));
  expect([await db.rows.count(), await hasRuns(inner)]).toEqual([599, true]);
});

test('rows that expire go, though they are in pages that nothing has read', async () => {
  const clock = manualClock();
  const tokens = collection({ until: s.date() }, { expires: 'until' });
  const options = {
    ...paged(memoryStorage()),
    schema: defineSchema({ version: 1, collections: { tokens } }),
    runtime: { ...clock.runtime(), thresholds: runtimeWith(SMALL).thresholds },
  };
  const first = openDatabase(options);
  const rows = Array.from({ length: 1000 }, (_, i) => ({ until: new Date(clock.now + 1000 * (i + 1)) }));
  await first.collection('tokens').insertMany(rows);
  await compactStorage(first);
  await first.close();
  const live = record(openDatabase(options), { tokens: { aggregate: { count: { $count: true } } } });
  await live.until();
  await clock.advance(300_500, 4);
  await live.until(({ data }) => data.tokens.count === 700);
});

describe.each(['plain', 'encrypted'])('damage, %s', (kind) => {
  function disk() {
    const raw = memoryStorage();
    const storage = kind === 'plain' ? raw : encryptedStorage(raw, { key: new Uint8Array(32) });
    /** Damages the first page of the index by id, or the last part of the last run. */
    const spoil = (part, index) => damage(raw, new RegExp(`0/p/.*/${part}\\w{5}$`), index);
    return { raw, storage, spoil };
  }

  test('synced rows in a damaged page are reported, and fetched again', async () => {
    const [net, { storage, spoil }] = [await serverWith(1000), disk()];
    const first = net.paged(storage);
    await first.sync.flush();
    await first.close();
    await spoil('p', 3);
    const db = net.paged(storage, { sync: { mode: 'manual' } });
    const events = eventsOf(db, 'damaged');
    const { data, complete } = await record(db, { issues: {} }).until();
    expect([data.issues.length > 950, data.issues.length < 1000, complete]).toEqual([true, true, false]);
    expect(events).toEqual([{ collections: ['issues'], writes: 0 }]);
    await db.sync.flush();
    expect([await allOf(db), (await checkStorage(db)).ok]).toEqual([issues(1000), true]);
  });

  test('rows that no server has fail until dropDamaged, and the other pages work', async () => {
    const { storage, spoil } = disk();
    await filled(1000, storage);
    await spoil('p', 0);
    const db = openDatabase(paged(storage));
    expect(await codeOf(db.collection('issues').get(idOf(0)))).toBe('storage_damaged');
    expect(await db.collection('issues').get(idOf(900))).toEqual(issue(900));
    expect(await checkStorage(db)).toMatchObject({ ok: false, damaged: [{ place: 'issues', records: 1 }] });
    await db.close();
    const left = await allOf(openDatabase({ ...paged(storage), dropDamaged: true }));
    expect([left.length > 950, left]).toEqual([true, issues(1000).slice(-left.length)]);
  });

  test.each([
    ['page of another index', 'p', -1],
    ['directory', 'd', 0],
    ['filter', 'f', 0],
  ])('a damaged %s loses nothing', async (_, part, index) => {
    const { storage, spoil } = disk();
    await filled(1000, storage);
    await spoil(part, index);
    const db = openDatabase(paged(storage));
    const rows = db.collection('issues');
    expect(await rows.get(idOf(0))).toEqual(issue(0));
    for (const orderBy of [{ number: 'asc' }, [{ projectId: 'asc' }, { votes: 'asc' }]])
      expect(new Set(idsOf(await rows.find({ orderBy, limit: 2000 }))).size).toBe(1000);
    await checkStorage(db);
    expect((await checkStorage(db)).ok).toBe(true);
  });

  test('either copy of a manifest is enough', async () => {
    for (const index of [0, 1]) {
      const { raw, storage } = disk();
      await filled(1000, storage);
      await damage(raw, /0\/c\/1\//, index);
      const db = openDatabase(paged(storage));
      expect(await allOf(db)).toEqual(issues(1000));
      await db.collection('issues').delete(idOf(999));
      await compactStorage(db);
      expect([await allOf(db), (await checkStorage(db)).ok]).toEqual([issues(999), true]);
    }
  });
});

test('on a full disk a compaction gives up and leaves nothing, a write fails, and reads go on', async () => {
  const disk = tapped(await filled(1000));
  const db = openDatabase(paged(disk, {}, { sliceSize: 5000, tailSize: 1e6 }));
  const rows = db.collection('issues');
  await rows.updateMany({ projectId: 'p1' }, { votes: -1 });
  const before = (await entriesOf(disk)).map(([key]) => key).filter((key) => PAGE.test(key));
  let room = 1;
  disk.before = (_, { put }) => {
    if (put?.length > 0 && room-- <= 0) throw new TidewaterError('storage_full', 'The disk is full.');
  };
  expect(await codeOf(compactStorage(db))).toBe('storage_full');
  expect((await entriesOf(disk)).map(([key]) => key).filter((key) => PAGE.test(key))).toEqual(before);
  expect((await failureOf(rows.delete(idOf(500)))).code).toBe('storage_full');
  expect([await rows.count(), await rows.count({ votes: -1 })]).toEqual([1000, 100]);
  room = Infinity;
  await compactStorage(db);
  expect(await rows.count({ votes: -1 })).toBe(100);
});
