import { expect, test } from 'vitest';
import { memoryStorage } from '../../src/index.ts';
import { idsOf, record } from '../setup.ts';
import { quiet, rig } from '../sync/rig.ts';
import { damage, manyNotes, served } from './rig.ts';

const top = { notes: { orderBy: { votes: 'desc' }, limit: 2 } };

/** A device whose watch on a large collection has been shown, and is still open. */
async function shown({ synced = true, queries = top, watchesFirst = false } = {}) {
  const net = await rig(served);
  const storage = memoryStorage();
  const open = (options = {}) => net.device({ storage, sync: { mode: 'manual' }, ...options });
  const db = open();
  const opened = watchesFirst && record(db, queries);
  await quiet();
  const rows = manyNotes(2100).map((note) => ({ ...note, at: new Date(5), data: Uint8Array.of(1) }));
  await (synced ? net.db : db).collection('notes').insertMany(rows);
  if (synced) await db.sync.flush();
  const watch = opened || record(db, queries);
  await watch.until();
  await net.clock.advance(1500);

  /** Opens it again. `early` is what the watch shows while the rows are held back, and `seen` all that it shows. */
  const reopen = async (asked = queries, options = {}, before = (_) => {}) => {
    let release = () => {};
    const released = new Promise((resolve) => {
      release = resolve;
    });
    const slow = {
      async open(...args) {
        const handle = await storage.open(...args);
        const read = async (ranges) => {
          const result = await handle.read(ranges);
          if (result.entries.flat().some(([key]) => key.includes('/c/'))) await released;
          return result;
        };
        return { ...handle, read };
      },
    };
    const next = open({ storage: slow, ...options });
    before(next);
    const { seen } = record(next, asked);
    await quiet();
    const early = [...seen];
    release();
    const data = await next.query(asked);
    await quiet();
    expect(seen.map((snapshot) => snapshot.data)).toEqual([data]);
    return { db: next, early, seen };
  };
  return { net, db, storage, watch, open, reopen };
}

test.each([
  ['a window', top],
  ['chosen fields', { notes: { select: ['text', 'at'], limit: 3 } }],
  ['two queries', { ...top, none: { from: 'notes', where: { votes: 9 } } }],
])('%s shows before the rows load, and is not told again when they do', async (_, queries) => {
  const { db, watch, reopen } = await shown({ queries });
  await db.close();
  const { early } = await reopen();
  expect(early).toEqual([watch.seen.at(-1)]);
  expect([early[0].data.notes, early[0].data.notes[0]].map(Object.isFrozen)).toEqual([true, true]);
});

test('a remembered row keeps its identity when another changes', async () => {
  const { db, reopen } = await shown();
  await db.close();
  const next = await reopen();
  await next.db.collection('notes').update('n00009', { votes: 1 });
  expect(idsOf(next.seen[1].data.notes)).toEqual(['n00009', 'n00000']);
  expect(next.seen[1].data.notes[1]).toBe(next.early[0].data.notes[0]);
});

test.each([
  ['a write', ({ db }) => db.collection('notes').update('n00009', { votes: 1 })],
  ["another tab's write", ({ open }) => open().collection('notes').delete('n00000')],
  [
    'a patch',
    ({ net, db }) =>
      net.db
        .collection('notes')
        .delete('n00000')
        .then(() => db.sync.flush()),
  ],
  [
    'a rejection',
    async ({ net, db }) => {
      await db.collection('notes').update('n00000', { text: 'no' });
      await net.clock.advance(1500);
      await db.sync.flush();
    },
  ],
])('nothing stale shows after %s', async (_, change) => {
  const setup = await shown();
  await change(setup);
  await setup.db.close();
  expect((await setup.reopen()).early).toEqual([]);
});

test('a changed result is remembered again once things are quiet', async () => {
  const { net, db, reopen } = await shown();
  await net.db.collection('notes').delete('n00000');
  await db.sync.flush();
  await net.clock.advance(1500);
  expect(idsOf((await reopen()).early[0].data.notes)).toEqual(['n00001', 'n00002']);
});

test('another query or another user is not given it', async () => {
  const { reopen } = await shown();
  expect((await reopen({ notes: { ...top.notes, limit: 3 } })).early).toEqual([]);
  expect((await reopen(top, { user: 'other' })).seen[0].data.notes).toEqual([]);
});

test('a write that is lost to damage does not live on in it', async () => {
  const { db, storage, reopen } = await shown({ synced: false });
  await db.close();
  await damage(storage, /^0\/o\//);
  expect((await reopen()).seen[0].data.notes).toEqual([]);
});

test('a watch that was opened before its rows were downloaded is remembered too', async () => {
  const { reopen } = await shown({ watchesFirst: true });
  expect((await reopen()).early).toHaveLength(1);
});

test('it shows before the rows load also while writes are unsent', async () => {
  const { db, watch, reopen } = await shown({ synced: false });
  await db.close();
  const next = await reopen();
  expect([next.early, next.db.sync.status.pending]).toEqual([[watch.seen.at(-1)], 1]);
});

test.each([
  ['a write', (db) => db.collection('notes').update('n00009', { votes: 1 })],
  ['a change of user', (db) => db.setUser({ id: 'other', token: 'other' })],
])('it does not show ahead of %s that was called first', async (_, before) => {
  const { db, watch, reopen } = await shown();
  await db.close();
  const { seen } = await reopen(top, {}, before);
  expect(seen[0].data).not.toEqual(watch.seen.at(-1).data);
});

test('what was complete with no remote is not called so once there is one', async () => {
  const net = await rig(served);
  const storage = memoryStorage();
  const alone = net.device({ storage, remote: undefined });
  await alone.collection('notes').insertMany(manyNotes(2100));
  await record(alone, top).until();
  await net.clock.advance(1500);
  await alone.close();
  const first = await record(net.device({ storage, sync: { mode: 'manual' } }), top).until();
  expect([idsOf(first.data.notes), first.complete]).toEqual([['n00000', 'n00001'], false]);
});
