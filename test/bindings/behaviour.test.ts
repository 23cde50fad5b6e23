import { describe, expect, test, vi } from 'vitest';
import { createCache } from '../../src/cache/index.ts';
import { extensionOf } from '../../src/client/extension.ts';
import { createDocuments } from '../../src/documents/index.ts';
import { memoryStorage } from '../../src/index.ts';
import { joinRoom } from '../../src/presence/index.ts';
import { createPush } from '../../src/push/index.ts';
import { servePush } from '../../src/push/server/index.ts';
import { createUndo } from '../../src/undo/index.ts';
import { memberRules, seedLists } from '../app.ts';
import { openDevice, startAccounts } from '../auth/rig.ts';
import { startPushService } from '../backend/rig.ts';
import { eventually } from '../eventually.ts';
import { device as filesDevice } from '../files/rig.ts';
import { connect, idsOf, inProcessServer, openDatabase, startServer } from '../setup.ts';
import { schema as together } from '../together/app.ts';
import { drive, FRAMEWORKS, inList, seeded } from './driver.ts';
import { heldBy } from './rig.ts';

/** A device that fetches todos only when a query asks for them. */
async function onDemand() {
  const server = await inProcessServer({ rules: memberRules });
  await seedLists(server.db);
  const db = server.device({ user: { id: 'u2' }, collections: { todos: 'on-demand' } });
  await db.sync.flush();
  return { server, db };
}

describe.each(FRAMEWORKS)('%s', (framework) => {
  const { use, imports } = drive(framework);

  test('a query has its rows in the first render, and follows writes', async () => {
    const db = await seeded();
    const view = use('useQuery', [db, inList('home')]);
    expect(view.seen[0]).toMatchObject({ data: { todos: [{ id: 'milk' }] }, complete: true, error: null });
    await db.collection('todos').insert({ id: 'tea', listId: 'home', title: 'Tea' });
    await view.lists('Milk', 'Tea');
  });

  test('the database may come from a provider, and one that is passed wins', async () => {
    const [provided, other] = [await seeded(), await seeded()];
    await other.collection('todos').delete('milk');
    await use('useQuery', [{ todos: {} }], { provided }).lists('Milk', 'Secret report');
    await use('useQuery', [other, { todos: {} }], { provided }).lists('Secret report');
    await use('useSyncStatus', [], { provided }).shows({ connection: 'local' });
  });

  test('a change to one row draws that row alone, also with includes', async () => {
    const db = await seeded();
    const view = use('useQuery', [db, { todos: { include: { list: true } } }]);
    await view.lists('Milk', 'Secret report');
    view.drawnIds.length = 0;
    await db.collection('todos').update('milk', { title: 'Oat milk' });
    await view.lists('Oat milk', 'Secret report');
    expect(view.drawnIds).toEqual(['milk']);
  });

  test('an equal query keeps its subscription, and another replaces it', async () => {
    const db = await seeded();
    const view = use('useQuery', [db, inList('home')]);
    await eventually(() => heldBy(db).subscribers).toBe(1);
    const claims = vi.spyOn(extensionOf(db).host, 'claim');
    view.setArgs(db, inList('home'));
    await db.collection('todos').update('milk', { title: 'Oat milk' });
    await view.lists('Oat milk');
    expect(claims).not.toHaveBeenCalled();
    view.setArgs(db, inList('work'));
    await view.lists('Secret report');
    await eventually(() => heldBy(db)).toMatchObject({ subscribers: 1, views: 1 });
  });

  test('null skips a query, and an invalid one gives its error', async () => {
    const db = await seeded();
    const view = use('useQuery', [db, null]);
    expect(view.now()).toEqual({ data: undefined, complete: false, error: null });
    expect(heldBy(db).subscribers).toBe(0);
    view.setArgs(db, { todos: { where: { titel: 'Milk' } } });
    await view.shows({ data: { todos: [] }, error: { code: 'invalid_query' } });
    view.setArgs(db, inList('home'));
    await view.lists('Milk');
  });

  test.each([
    [true, ['milk']],
    [false, []],
  ])('with keepPrevious %s, %j shows until the next result is complete', async (keepPrevious, between) => {
    const { db } = await onDemand();
    const view = use('useQuery', [db, inList('home'), { keepPrevious }]);
    await view.shows({ complete: true });
    view.seen.length = 0;
    view.setArgs(db, inList('work'), { keepPrevious });
    await view.lists('Secret report');
    expect([view.seen[0].complete, idsOf(view.seen[0].data.todos)]).toEqual([false, between]);
  });

  test("offline, a kept result gives way to the device's own rows", async () => {
    const { db } = await onDemand();
    const view = use('useQuery', [db, inList('home'), { keepPrevious: true }]);
    await view.lists('Milk');
    db.sync.pause();
    await db.collection('todos').insert({ listId: 'work', title: 'Draft' });
    view.setArgs(db, inList('work'), { keepPrevious: true });
    await view.lists('Draft');
  });

  test('a row follows its id, and is null when there is none', async () => {
    const db = await seeded();
    const view = use('useRow', [db, 'todos', undefined]);
    expect(view.now()).toEqual({ data: null, complete: false, error: null });
    view.setArgs(db, 'todos', 'milk');
    await view.shows({ data: { title: 'Milk' } });
    await db.collection('todos').delete('milk');
    await view.shows({ data: null, complete: true });
  });

  test('a list grows by pages, stays live, and starts again for another query', async () => {
    const db = openDatabase();
    await db.collection('tags').insertMany([...'abcde'].map((id) => ({ id, name: id })));
    const view = use('useInfiniteList', [db, 'tags', { limit: 2, select: ['name'] }]);
    const has = (ids, hasMore) => view.shows({ data: [...ids].map((id) => ({ id })), hasMore });
    await has('ab', true);
    const [first] = view.now().data;
    view.now().loadMore();
    await has('abcd', true);
    expect(view.now().data[0]).toBe(first);
    view.now().loadMore();
    await has('abcde', false);
    await db.collection('tags').delete('b');
    await has('acde', false);
    view.setArgs(db, 'tags', { limit: 2, orderBy: { name: 'desc' } });
    await has('ed', true);
  });

  test.each(['asc', 'desc'])(
    'a list starts at a row and grows both ways, with ties in %s order',
    async (id) => {
      const db = openDatabase();
      const all = id === 'asc' ? [...'abcdefg'] : [...'gfedcba'];
      await db.collection('tags').insertMany(all.map((each) => ({ id: each, name: 'same' })));
      const query = { limit: 2, select: ['name'], orderBy: [{ name: 'asc' }, { id }] };
      const view = use('useInfiniteList', [db, 'tags', query, { startAt: { id: 'd', name: 'same' } }]);
      const has = (rows, hasEarlier, hasMore) =>
        view.shows({ data: rows.map((each) => ({ id: each })), hasEarlier, hasMore });
      await has(all.slice(3, 5), true, true);
      view.now().loadEarlier();
      await has(all.slice(1, 5), true, true);
      const [first] = view.now().data;
      view.now().loadEarlier();
      view.now().loadMore();
      await has(all, false, false);
      expect(view.now().data[1]).toBe(first);
      await db.collection('tags').update('d', { name: 'z' });
      await has([...all.filter((each) => each !== 'd'), ...(id === 'asc' ? [] : ['d'])], false, id === 'asc');
    },
  );

  test('an aggregate follows writes', async () => {
    const db = await seeded();
    const view = use('useAggregate', [db, 'todos', { aggregate: { votes: { $sum: 'votes' } } }]);
    await view.shows({ data: { votes: 0 } });
    await db.collection('todos').update('milk', { votes: 3 });
    await view.shows({ data: { votes: 3 } });
  });

  test("status, pending and rejected writes follow this tab and another, and are the user's own", async () => {
    const { url } = await startServer({ rules: memberRules });
    const storage = memoryStorage();
    const [db, tab] = [connect(url, { storage }), connect(url, { storage })];
    const [status, pending, rejected] = ['useSyncStatus', 'usePendingWrites', 'useRejectedWrites'].map(
      (hook) => use(hook, [db]),
    );
    await db.sync.flush();
    for (const each of [db, tab]) each.sync.pause();
    const writes = [];
    for (const each of [db, tab, tab]) {
      const write = each.collection('tags').insert({ name: 'Not allowed' });
      writes.push({ writeId: write.writeId });
      await write;
    }
    await status.shows({ connection: 'paused', pending: 3 });
    await pending.shows(writes);
    for (const each of [db, tab]) each.sync.resume();
    await pending.shows([]);
    await rejected.shows(writes.map((write) => ({ ...write, error: { code: 'forbidden' } })));
    for (const each of [db, tab]) each.sync.pause();
    const last = rejected.now()[2];
    await db.sync.dismiss(writes[0].writeId);
    await rejected.shows(writes.slice(1));
    await tab.sync.dismiss(writes[1].writeId);
    await rejected.shows(writes.slice(2));
    expect(rejected.now()[0]).toBe(last);
    await db.setUser({ id: 'u2', token: 'u2' });
    await rejected.shows([]);
  });

  test('the user follows signing in', async () => {
    const { auth } = openDevice(await startAccounts());
    const view = use('useUser', [auth]);
    await eventually(view.now).toBe(null);
    await auth.signInAsGuest();
    await view.shows({ isGuest: true });
  });

  test('the push status follows subscribing and unsubscribing', async () => {
    const service = await startPushService();
    const { url } = await startServer({
      push: servePush({ subject: 'mailto:ops@example.com', services: [service.url] }),
    });
    const push = createPush(connect(url), { registration: service.browser() });
    const view = use('usePushStatus', [push]);
    await eventually(view.now).toBe('off');
    await push.subscribe();
    await eventually(view.now).toBe('on');
    await push.unsubscribe();
    await eventually(view.now).toBe('off');
  });

  test("presence follows a room's peers", async () => {
    const { url } = await startServer({ rooms: () => true });
    const [ann, bob] = ['ann', 'bob'].map((user) => joinRoom(connect(url, { user }), 'home'));
    const view = use('usePresence', [null]);
    view.setArgs(ann);
    bob.set({ x: 1 });
    await view.shows({ connection: 'joined', peers: [{ userId: 'bob', state: { x: 1 } }] });
    bob.leave();
    await view.shows({ peers: [] });
  });

  test('a document is open while its component lives, and undo tells whether it has a step', async () => {
    const db = openDatabase({ schema: together, mutators: {} });
    await db.collection('issues').insertMany([{ id: 'a' }, { id: 'b' }]);
    const [documents, undo] = [createDocuments(db), createUndo(db)];
    const view = use('useDocument', [documents, 'issues', null, 'description']);
    expect(view.now()).toMatchObject({ doc: null, status: 'loading' });
    view.setArgs(documents, 'issues', 'a', 'description');
    await view.shows({ status: 'ready' });
    const first = view.now().doc;
    first.getText('body').insert(0, 'Typed');
    view.setArgs(documents, 'issues', 'b', 'description');
    await eventually(() => [first.isDestroyed, view.now().status]).toEqual([true, 'ready']);
    expect((await db.collection('issues').get('a')).description).toBe('Typed');
    const second = view.now().doc;
    view.unmount();
    await eventually(() => second.isDestroyed).toBe(true);

    const steps = use('useUndo', [undo]);
    await db.collection('issues').delete('b');
    await steps.shows({ canUndo: true, canRedo: false });
    await undo.undo();
    await steps.shows({ canUndo: false, canRedo: true });
  });

  test("a file's address gives its bytes, and is released on unmounting", async () => {
    const { files, note } = filesDevice();
    const photo = await note('a', new Blob(['pixels']));
    const view = use('useFileAddress', [files, null]);
    expect(view.now().url).toBe(null);
    view.setArgs(files, photo);
    await view.shows({ url: expect.stringMatching(/^blob:/) });
    const { url } = view.now();
    expect(await (await fetch(url)).text()).toBe('pixels');
    const revoke = vi.spyOn(URL, 'revokeObjectURL');
    view.unmount();
    await eventually(() => revoke.mock.calls).toEqual([[url]]);
  });

  test('a cached request loads once for each key', async () => {
    const cache = createCache(openDatabase());
    const load = vi.fn(async ({ key }) => key.toUpperCase());
    const view = use('useCached', [cache, null, load]);
    expect(view.now()).toMatchObject({ data: undefined, loading: false });
    for (const key of ['a', 'a', 'b']) {
      view.setArgs(cache, key, load);
      await view.shows({ data: key.toUpperCase(), loading: false });
    }
    expect(load).toHaveBeenCalledTimes(2);
  });

  test('unmounting frees all that the hooks held', async () => {
    const db = await seeded();
    const before = heldBy(db);
    const views = [
      use('useQuery', [db, { lists: { include: { todos: true } } }]),
      use('useInfiniteList', [db, 'todos', {}]),
      use('useRejectedWrites', [db]),
    ];
    await eventually(() => heldBy(db)).toMatchObject({ subscribers: 2, hooks: before.hooks + 1 });
    for (const view of views) view.unmount();
    await eventually(() => heldBy(db)).toEqual(before);
  });

  test('it imports no code of a capability', () => {
    expect(imports()).toContainEqual(expect.stringContaining('subscription.ts'));
    expect(imports().filter((id) => /src.(auth|presence|files|cache)\W/.test(id))).toEqual([]);
  });
});
