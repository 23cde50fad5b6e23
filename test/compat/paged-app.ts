// What the fixtures of paged devices have, beside all that `app.ts` leaves.
import { pagedStorage } from '../../src/client/paged/index.ts';
import { compactStorage } from '../../src/maintenance/index.ts';
import { runtimeWith } from '../paged/app.ts';
import { EVERY_TYPE, open, use } from './app.ts';

export const NEW_KEY = new Uint8Array(32).fill(7);

const COUNT = 120;
const THRESHOLDS = { pagedSize: 1000, runPageSize: 1000, blockPages: 4, tailSize: 1e6, coveredSize: 256 };

/** Their ids sort after the others. Every tenth is too long to be stored in its indexes. */
const note = (owner, i) => ({
  id: `~${owner} ${1000 + i}`,
  owner,
  title: `${i % 10 === 0 ? 'Long '.repeat(60) : ''}${EVERY_TYPE.title} ${i}`,
  due: i % 7 === 0 ? null : new Date(((i * 37) % 101) * 1e9 - 5e10),
});

export const openPaged = (url, user, storage) =>
  open(url, user, pagedStorage(storage), { runtime: runtimeWith(THRESHOLDS) });

/** Leaves two runs of each index, the later with changed and deleted keys, and a log on top of them. */
export async function usePaged(db, user) {
  db.sync.resume();
  const store = async (write) => {
    await write.confirmed;
    await compactStorage(db);
  };
  await store(db.notes.insertMany(Array.from({ length: COUNT }, (_, i) => note(user, i))));
  await store(
    db.transact(async (tx) => {
      await tx.collection('notes').purge(note(user, 5).id);
      await tx.collection('notes').update(note(user, 6).id, { due: new Date(1e12) });
    }),
  );
  await use(db, user);
}

/** Reads through each index, and counts by a directory. */
export async function describePages(db, owner) {
  const titles = async (query) => (await db.notes.find(query)).map(({ title }) => title);
  return {
    count: await db.notes.count({ owner }),
    byDue: await titles({ where: { owner, due: { $lt: new Date(0) } }, orderBy: { due: 'asc' } }),
    byKey: (await db.notes.getBy({ owner, title: note(owner, 30).title })).id,
    byId: await titles({ where: { id: { $gt: '~' } } }),
  };
}

/** What `describePages` must give after `usePaged`. */
export function expectedPages(owner) {
  const all = Array.from({ length: COUNT }, (_, i) => note(owner, i)).filter((_, i) => i !== 5);
  const early = all.filter(({ id, due }) => id !== note(owner, 6).id && due !== null && due < 0);
  return {
    count: all.length + 2,
    byDue: early.sort((a, b) => a.due - b.due).map(({ title }) => title),
    byKey: note(owner, 30).id,
    byId: all.map(({ title }) => title),
  };
}
