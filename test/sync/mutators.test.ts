import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { collection, defineMutators, defineSchema, increment, memoryStorage, s } from '../../src/index.ts';
import { memberRules, schema, seedLists } from '../app.ts';
import { failureOf, idsOf, inProcessServer, record, temporaryDir } from '../setup.ts';
import { flushAll, quiet, rig } from './rig.ts';

const u1 = { user: { id: 'u1', plan: 'pro' } };

async function serverWith(mutators, options = {}) {
  const server = await inProcessServer({
    rules: memberRules,
    mutators: defineMutators(schema, mutators),
    ...options,
  });
  await seedLists(server.db);
  return server;
}

describe('a mutator', () => {
  test("is predicted on both devices, and the server's run decides", async () => {
    const server = await inProcessServer();
    await seedLists(server.db);
    const [a, b] = [server.device(), server.device()];
    await server.settle();
    b.setOnline(false);
    const late = b.mutate.claim({ id: 'milk' });
    await late;
    expect((await b.collection('todos').get('milk')).done).toBe(true);
    expect(await a.mutate.claim({ id: 'milk' }).confirmed).toEqual({ status: 'applied' });
    b.setOnline(true);
    expect((await late.confirmed).error).toMatchObject({ code: 'mutator_failed', message: 'Already taken' });
    expect(await b.sync.rejected()).toMatchObject([{ mutator: { name: 'claim', args: { id: 'milk' } } }]);

    expect((await failureOf(a.mutate.claim({ id: 'milk' }))).message).toBe('Already taken');
    expect(a.sync.status.pending).toBe(0);
  });

  test('takes the same ids and time on both runs, so its rows do not flicker', async () => {
    const server = await serverWith({
      async add(tx) {
        if (tx.onServer) await tx.trusted.collection('tags').insert({ name: 'Only here' });
        for (const title of [tx.newId(), tx.newId()])
          await tx.collection('todos').insert({ listId: 'home', title, due: tx.now });
      },
    });
    const db = server.device(u1);
    await server.settle();
    const watched = record(db, { todos: { where: { due: { $exists: true } } } });
    await db.mutate.add().confirmed;
    expect(watched.seen.map(({ data }) => new Set(data.todos.map(({ title }) => title)).size)).toEqual([
      0, 2,
    ]);
    expect(await server.db.collection('todos').find({ where: { due: { $exists: true } } })).toEqual(
      watched.seen[1].data.todos,
    );
  });

  test('reads and writes under the rules of its user on the server, unless it says trusted', async () => {
    const server = await serverWith({
      look: async (tx) => ({
        user: tx.user,
        seen: idsOf(await tx.collection('todos').find()),
        all: await tx.trusted.collection('todos').count(),
      }),
      sneak: (tx) => tx.collection('todos').insert({ listId: 'work', title: 'x' }),
      async createList(tx, { id }) {
        await tx.trusted.collection('lists').insert({ id, name: id });
        await tx.trusted.collection('members').insert({ listId: id, userId: tx.user.id });
        await tx.collection('todos').insert({ listId: id, title: 'First' });
      },
    });
    const db = server.device(u1);
    await server.settle();
    expect(await db.mutate.look(undefined, { online: true })).toEqual({
      user: u1.user,
      seen: ['milk'],
      all: 2,
    });
    expect((await db.mutate.sneak().confirmed).error.code).toBe('forbidden');
    expect(await db.mutate.createList({ id: 'new' }).confirmed).toEqual({ status: 'applied' });
    expect(await db.collection('todos').count({ 'list.name': 'new' })).toBe(1);
  });

  test('has its argument validated on both sides, also when the server overrides it', async () => {
    const rename =
      (suffix) =>
      (tx, { title }) =>
        tx.collection('todos').update('milk', { title: title + suffix });
    const strict = { rename: { args: z.object({ title: z.string().trim().min(1) }), run: rename('?') } };
    const world = await rig({ mutators: strict, overrides: { rename: rename('!') } });
    await seedLists(world.db);
    const [db, lax] = [world.device(), world.device({ mutators: { rename: rename(''), gone() {} } })];
    await flushAll(db, lax);
    expect((await failureOf(db.mutate.rename({ title: ' ' }))).message).toContain(
      'The argument of rename.title is invalid',
    );
    expect((await lax.mutate.rename({ title: '' }).confirmed).error.message).toContain(
      'rename.title is invalid',
    );
    expect((await lax.mutate.gone().confirmed).error.message).toContain('There is no mutator "gone"');
    const write = db.mutate.rename({ title: ' Oat ' });
    expect((await write).title).toBe('Oat?');
    await write.confirmed;
    expect((await db.collection('todos').get('milk')).title).toBe('Oat!');
  });

  test('that hangs on the server is rejected at the time limit, and blocks nothing', async () => {
    const world = await rig({
      limits: { mutatorMs: 100 },
      mutators: {
        async hang(tx) {
          await tx.collection('lists').insert({ id: 'half', name: 'x' });
          if (tx.onServer) await new Promise(() => {});
        },
      },
    });
    const db = world.device();
    const writes = [db.mutate.hang(), db.collection('lists').insert({ id: 'next', name: 'y' })];
    await world.clock.advance(100);
    expect(await Promise.all(writes.map(({ confirmed }) => confirmed))).toMatchObject([
      { error: { code: 'timeout' } },
      { status: 'applied' },
    ]);
    expect(idsOf(await world.db.collection('lists').find())).toEqual(['next']);
  });

  test('runs its effects on the server only, and only after a commit', async () => {
    const effects = [];
    const server = await serverWith({
      async finish(tx, { fail }) {
        await tx.collection('todos').update('milk', { votes: increment(1) });
        tx.afterCommit(async () => effects.push((await server.db.collection('todos').get('milk')).votes));
        if (fail && tx.onServer) throw new Error('No');
      },
    });
    const db = server.device(u1);
    await server.settle();
    await Promise.all([
      db.mutate.finish({ fail: true }).confirmed,
      db.mutate.finish({ fail: false }).confirmed,
    ]);
    await quiet();
    expect(effects).toEqual([1]);
  });
});

describe('a trigger', () => {
  const countTodos = (tx, { before, after }) =>
    Boolean(before) !== Boolean(after) &&
    tx.collection('todos').update('milk', { votes: increment(after ? 1 : -1) });

  test('inside the commit sees cascades, and reaches a device together with the write', async () => {
    const server = await serverWith(
      {},
      { triggers: { todos: { during: (tx, change) => change.id !== 'milk' && countTodos(tx, change) } } },
    );
    const db = server.device(u1);
    await server.settle();
    const watched = record(db, { todos: {} });
    await server.db.collection('todos').insert({ listId: 'home', title: 'New' });
    await server.db.collection('lists').delete('work');
    await server.settle();
    const votesOf = ({ data }) => [data.todos.length, data.todos.find(({ id }) => id === 'milk').votes];
    expect(watched.seen.map(votesOf)).toEqual([
      [1, 1],
      [2, 2],
      [2, 1],
    ]);
  });

  test('that throws, or never comes to rest, rejects the write whole', async () => {
    const during = (tx, { after }) => {
      if (after.title === 'Rude') throw new Error('Mind your language');
      if (after.title === 'Loop') return tx.collection('todos').update(after.id, { votes: increment(1) });
    };
    const server = await serverWith({}, { triggers: { todos: { during } } });
    const todos = server.device(u1).collection('todos');
    expect((await todos.insert({ listId: 'home', title: 'Rude' }).confirmed).error.message).toContain(
      'Mind your language',
    );
    expect((await todos.insert({ listId: 'home', title: 'Loop' }).confirmed).error.message).toContain(
      'set each other off',
    );
    expect(await server.db.collection('todos').count()).toBe(2);
  });

  test('after the commit is tried again until it succeeds, also across a restart', async () => {
    const calls = [];
    const after = (change, { jobId, attempt }) => {
      calls.push({ change, jobId, attempt });
      if (attempt < 3) throw new Error('The mail server is down');
    };
    const world = await rig({ file: `${temporaryDir()}/db`, triggers: { todos: { after } } });
    const row = await world.db
      .collection('todos')
      .insert({ listId: 'home', title: 'Mail me', due: new Date(1) });
    await world.clock.advance(500);
    expect(calls).toMatchObject([{ change: { type: 'insert', before: null, after: row }, attempt: 1 }]);
    await world.restart();
    await world.clock.advance(3_600_000);
    expect(calls).toEqual([1, 2, 3].map((attempt) => ({ ...calls[0], attempt })));
  });
});

describe('a row that expires', () => {
  const expiring = defineSchema({
    version: 1,
    collections: { stories: collection({ until: s.date().optional() }, { expires: 'until' }) },
  });
  const options = { schema: expiring, rules: { stories: { read: true, write: true } } };
  const stories = (now) => [
    { id: 'soon', until: new Date(now + 5000) },
    { id: 'extended', until: new Date(now + 5000) },
    { id: 'stays' },
  ];

  test('goes on the server and on an offline device, whatever its clock says, and comes back if it was extended', async () => {
    const world = await rig(options);
    await world.db.collection('stories').insertMany(stories(world.clock.now));
    const db = world.device({ skew: 3_600_000 });
    await db.sync.flush();
    db.sync.pause();
    const watched = record(db, { stories: {} });
    await world.db.collection('stories').update('extended', { until: null });
    await world.clock.advance(4999);
    expect(watched.seen.at(-1).data.stories).toHaveLength(3);
    await world.clock.advance(1);
    expect(idsOf(watched.seen.at(-1).data.stories)).toEqual(['stays']);
    expect(idsOf(await world.db.collection('stories').find())).toEqual(['extended', 'stays']);
    await flushAll(db);
    expect(idsOf(watched.seen.at(-1).data.stories)).toEqual(['extended', 'stays']);
  });

  test.each([true, false])(
    'is gone at the first read if its time passed while the app was closed (remote: %s)',
    async (synced) => {
      const world = await rig(options);
      const settings = { storage: memoryStorage(), ...(!synced && { remote: undefined }) };
      const db = world.device(settings);
      await db.collection('stories').insertMany(stories(world.clock.now)).confirmed;
      await db.close();
      await world.clock.advance(5000);
      const again = world.device(settings);
      again.sync.pause();
      expect(idsOf((await record(again, { stories: {} }).until()).data.stories)).toEqual(['stays']);
    },
  );
});
