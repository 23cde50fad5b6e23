import { expect, test } from 'vitest';
import { outline, withSubfolders } from '../../examples/links/src/folders.ts';
import { inverses, parseTags } from '../../examples/links/src/mutators.ts';
import { undoableDeletions } from '../../examples/shared/deletions.ts';
import { idsOf } from '../setup.ts';
import { reconnect, startLinks } from './links-rig.ts';

const link = { url: 'https://tides.example/', title: 'Tides', note: '', folderId: null, tags: [] };
const ALL = '?since=1970-01-01T00:00:00.000Z';

async function twoOffline() {
  const started = await startLinks(20);
  const [ann, bob] = await Promise.all(['ann', 'bob'].map(started.device));
  const pause = () => [ann, bob].map((db) => db.sync.pause());
  pause();
  return { ...started, ann, bob, pause };
}

const parentsOf = async (db) =>
  Object.fromEntries((await db.collection('folders').find()).map(({ id, parentId }) => [id, parentId]));

/** The folders from which the top cannot be reached. */
const adrift = (parents) =>
  Object.keys(parents).filter((id) => Object.keys(parents).reduce((at) => at && parents[at], id) !== null);

test.each([
  ['each into the other', 'travel', 'garden'],
  ['each into a folder deep inside the other', 'rail-guides', 'trees-reference'],
])('of two offline moves, %s, the second is refused and no cycle arises', async (_, inTravel, inGarden) => {
  const { ann, bob } = await twoOffline();
  await ann.mutate.editFolder({ id: 'garden', parentId: inTravel });
  await bob.mutate.editFolder({ id: 'travel', parentId: inGarden });
  await bob.mutate.addLink({ ...link, folderId: 'travel' });
  await reconnect(ann, bob);

  for (const db of [ann, bob]) expect(await parentsOf(db)).toMatchObject({ garden: inTravel, travel: null });
  expect(await ann.sync.rejected()).toEqual([]);
  const [refused, ...others] = await bob.sync.rejected();
  expect([refused.error.message, others]).toEqual([expect.stringContaining('is now inside “Travel”'), []]);
  expect(await ann.collection('links').count({ url: link.url })).toBe(1);
});

test.each([2, 4])(
  'of %i offline moves that would close a ring and arrive at once, one is refused',
  async (size) => {
    const ring = ['cooking', 'garden', 'making', 'science'].slice(0, size);
    const { device } = await startLinks(0);
    const devices = await Promise.all(ring.map(() => device('ann')));
    for (const [i, db] of devices.entries()) {
      db.sync.pause();
      await db.mutate.editFolder({ id: ring[i], parentId: ring[(i + 1) % size] });
    }
    await Promise.all(devices.map((db) => reconnect(db)));
    await reconnect(...devices);
    const trees = await Promise.all(devices.map(parentsOf));
    expect(adrift(trees[0])).toEqual([]);
    expect(trees).toEqual(Array(size).fill(trees[0]));
    expect((await Promise.all(devices.map((db) => db.sync.rejected()))).flat()).toHaveLength(1);
  },
);

test('a device itself refuses to move a folder into its own', async () => {
  const { ann } = await twoOffline();
  await expect(ann.mutate.editFolder({ id: 'garden', parentId: 'trees-guides' })).rejects.toThrow(
    'inside itself',
  );
});

test('the tree shows every folder once, even while an unsent move closes a ring', () => {
  const parents = { a: 'b', b: 'a', c: 'a', d: 'gone' };
  const placed = outline(Object.entries(parents).map(([id, parentId]) => ({ id, name: id, parentId })));
  expect(placed.map((folder) => idsOf([...folder.above, folder]).join('/'))).toEqual(['a', 'a/c', 'b', 'd']);
});

test('no link is lost to the removal of its folder, whichever arrives first', async () => {
  const { ann, bob, pause } = await twoOffline();
  await expect(ann.mutate.removeFolder({ id: 'garden' })).rejects.toThrow('Only an empty folder');
  for (const removalIsFirst of [true, false]) {
    const { id } = await ann.mutate.addFolder({ name: 'Later', parentId: null });
    await reconnect(ann, bob);
    pause();
    await ann.mutate.removeFolder({ id });
    const added = await bob.mutate.addLink({ ...link, folderId: id });
    await (removalIsFirst ? reconnect(ann, bob) : reconnect(bob, ann));
    for (const db of [ann, bob]) {
      expect((await db.collection('links').get(added.id)).folderId).toBe(removalIsFirst ? null : id);
      expect(await db.collection('folders').count({ id })).toBe(removalIsFirst ? 0 : 1);
    }
  }
});

test('offline edits of one link combine, and a tag that both invent is one tag', async () => {
  const { ann, bob } = await twoOffline();
  const { id, tags } = await ann.collection('links').get('demo-1');
  await ann.mutate.editLink({ id, title: 'Renamed', tags: [...tags, 'both', 'hers'] });
  await bob.mutate.editLink({ id, favourite: true, tags: [...tags, 'both', 'his'] });
  await reconnect(ann, bob);
  for (const db of [ann, bob]) {
    const merged = await db.collection('links').get(id);
    expect(merged).toMatchObject({ title: 'Renamed', favourite: true });
    expect(merged.tags.toSorted()).toEqual([...tags, 'both', 'hers', 'his'].sort());
    expect(await db.collection('tags').count({ id: { $in: ['both', 'hers', 'his'] } })).toBe(3);
    expect(await db.sync.rejected()).toEqual([]);
  }
});

test('preferences follow their user to another device, and are closed to others', async () => {
  const { ann, bob, device, request } = await twoOffline();
  await ann.mutate.prefer({ sort: 'title' });
  await ann.mutate.prefer({ pageSize: 10 });
  await reconnect(ann, bob);
  const [saved] = await (await device('ann')).collection('preferences').find();
  expect(saved).toEqual({ id: 'ann', sort: 'title', pageSize: 10, showNotes: true });
  expect(await bob.collection('preferences').find()).toEqual([]);
  for (const version of [1, 2, 3])
    expect(
      (await request('bob', 'POST', 'preferences', { recordId: 'ann', data: saved, version })).status,
    ).toBe(403);
  expect((await request('bob', 'DELETE', 'preferences/ann')).status).toBe(403);
});

test('the backend refuses bad requests, and stores nothing of them', async () => {
  const { request } = await startLinks(0);
  const push = (data) => ({
    recordId: 'x',
    version: 1,
    data: { ...link, favourite: false, addedAt: new Date(), ...data },
  });
  for (const [status, ...sent] of [
    [401, '', 'GET', `links${ALL}`],
    [404, 'ann', 'GET', `constructor${ALL}`],
    [422, 'ann', 'GET', 'links?since=yesterday'],
    [422, 'ann', 'POST', 'links', '{'],
    [422, 'ann', 'POST', 'links', push({ url: 'javascript:void 0' })],
    [422, 'ann', 'POST', 'folders', push({ name: 'Ring', parentId: 'x' })],
    [413, 'ann', 'POST', 'links', push({ note: 'n'.repeat(70_000) })],
  ])
    expect((await request(...sent)).status, sent.slice(0, 3).join(' ')).toBe(status);
  expect(await (await request('ann', 'GET', `links${ALL}`)).json()).toEqual([]);
  expect((await request('ann', 'POST', 'links', push({}))).status).toBe(200);
});

test('the demo library has 50,000 links, which all reach a device, and changes outlast a restart', async () => {
  const first = await startLinks();
  await first.request('ann', 'DELETE', 'links/demo-7');
  const links = (await (await startLinks(undefined, first.dataDir)).device('bob')).collection('links');
  expect([await links.count(), await links.get('demo-7')]).toEqual([49_999, null]);
  const last = await links.find({ orderBy: { addedAt: 'desc' }, offset: 49_997 });
  expect(idsOf(last)).toEqual(['demo-1', 'demo-0']);
}, 60_000);

test('tags are read from text, in any script', () => {
  expect(parseTags(' Slow food, #Bread,,bread, हिन्दी')).toEqual(['slow-food', 'bread', 'हिन्दी']);
  expect(() => parseTags('a/b')).toThrow('cannot be a tag');
});

test("a folder's search covers the folders inside it, at any depth", () => {
  const folders = Object.entries({ a: null, b: 'a', c: 'b', d: null }).map(([id, parentId]) => ({
    id,
    parentId,
  }));
  expect(withSubfolders('a', folders)).toEqual(['a', 'b', 'c']);
});

test('a removed link can be brought back after the backend has deleted it', async () => {
  const { device } = await startLinks(20);
  const ann = await device('ann');
  const link = await ann.collection('links').first();
  const deletions = undoableDeletions(ann);
  await deletions.remove('Removed.', () => ann.collection('links').delete(link.id));
  await ann.sync.flush();
  await deletions.notice().undo();
  await ann.sync.flush();
  expect(await (await device('bob')).collection('links').get(link.id)).toEqual(link);
});

test('a removed folder comes back in its place', async () => {
  const { device } = await startLinks(0);
  const ann = await device('ann');
  const folder = await ann.mutate.addFolder({ name: 'Ponds', parentId: 'garden' });
  const deletions = undoableDeletions(ann, { inverses });
  await deletions.remove('Removed.', () => ann.mutate.removeFolder({ id: folder.id }));
  await ann.sync.flush();
  await deletions.notice().undo();
  await ann.sync.flush();
  expect(await (await device('bob')).collection('folders').get(folder.id)).toEqual(folder);
});
