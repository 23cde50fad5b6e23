import { expect, test } from 'vitest';
import { findHost } from '../../src/database/core.ts';
import {
  eraseHistory,
  readHistory,
  readVersion,
  restoreVersion,
  watchHistory,
} from '../../src/history/index.ts';
import {
  belongsTo,
  collection,
  defineSchema,
  removeField,
  renameCollection,
  renameField,
  s,
} from '../../src/index.ts';
import { HISTORY, UNDOABLE } from '../../src/schema/system.ts';
import { findRecords } from '../../src/server/edits/records.ts';
import { createUndo } from '../../src/undo/index.ts';
import { eventually } from '../eventually.ts';
import { memoryStore } from '../nodes/memory-store.ts';
import { codeOf, connect, failureOf, inProcessServer, openDatabase, startServer } from '../setup.ts';
import { openText, rules, schema } from './app.ts';
import { movableClock, team } from './rig.ts';

const issuesOf = (db) => db.collection('issues');
const titlesIn = (entries) => entries.map(({ changes }) => changes.title?.to);
const kept = (server, of = HISTORY) => findRecords(findHost(server.db).space.replica.source, of, {});

test('each write is one entry, with its user and the time of the edit', async () => {
  const clock = movableClock();
  const { server, ann, bob } = await team([], { runtime: clock.runtime });
  await issuesOf(ann).insert({ id: 'a', title: 'One' });
  await server.settle();
  bob.setOnline(false);
  const madeAt = clock.runtime.now();
  await bob.transact(async (tx) => {
    await issuesOf(tx).update('a', { title: 'Between' });
    await issuesOf(tx).update('a', { title: 'Two', status: 'todo' });
  });
  await bob.mutate.vote({ id: 'a', by: 1 });
  expect(await codeOf(readHistory(bob, 'issues', 'a'))).toBe('offline');
  clock.advance(7 * 86_400_000);
  bob.setOnline(true);
  await server.settle();
  await issuesOf(server.db).update('a', { title: 'Two' });
  await issuesOf(server.db).delete('a');

  const entries = await readHistory(ann, 'issues', 'a');
  expect(entries.map(({ type, userId }) => [type, userId])).toEqual([
    ['delete', null],
    ['update', 'bob'],
    ['update', 'bob'],
    ['insert', 'ann'],
  ]);
  expect(entries[2]).toEqual({
    id: expect.any(String),
    type: 'update',
    userId: 'bob',
    at: expect.any(Date),
    changes: { title: { from: 'One', to: 'Two' } },
  });
  expect(entries.map(({ changes }) => changes)).toMatchObject([
    { title: { from: 'Two', to: null } },
    { votes: { from: 0, to: 1 } },
    {},
    { number: { from: null, to: 1 } },
  ]);
  for (const { at } of entries.slice(1, 3)) expect(Math.abs(at - madeAt)).toBeLessThan(60_000);
  expect(await readHistory(server.db, 'issues', 'a')).toEqual(entries);
});

test("it is paged and live, and a document's excerpt is no entry", async () => {
  const { server, ann, bob, issue } = await team([{ id: 'a', title: '0' }]);
  let shown = null;
  const stop = watchHistory(ann, 'issues', 'a', { limit: 2 }, (snapshot) => (shown = snapshot));
  for (let i = 1; i < 40; i++) issuesOf(bob).update('a', { title: `${i}` });
  await eventually(() => shown && titlesIn(shown.data)).toEqual(['39', '38']);
  const all = [];
  for (let page = null; page?.length !== 0; all.push(...page))
    page = await readHistory(ann, 'issues', 'a', { limit: 17, after: all.at(-1) });
  expect(titlesIn(all)).toEqual(Array.from({ length: 40 }, (_, i) => `${39 - i}`));

  await issuesOf(ann).update('a', { title: 'Own' });
  await eventually(() => titlesIn(shown.data)).toEqual(['Own', '39']);
  ann.setOnline(false);
  await issuesOf(ann).update('a', { title: 'Away' });
  await eventually(() => [shown.error?.code, shown.complete, shown.data.length]).toEqual([
    'offline',
    false,
    2,
  ]);
  ann.setOnline(true);
  await eventually(() => [shown.error, ...titlesIn(shown.data)]).toEqual([null, 'Away', 'Own']);
  (await openText(bob)).text.insert(0, 'Text');
  await eventually(async () => (await issue()).description).toBe('Text');
  expect(kept(server)).toHaveLength(42);
  await ann.setUser({ id: 'eve' });
  await eventually(() => shown).toEqual({ data: [], complete: true, error: null });
  stop();
});

test('a row is read as it was and restored, also after a delete, and hidden fields are left alone', async () => {
  const { server, ann, bob, issue } = await team([{ id: 'a', title: 'First', salary: 1 }]);
  await issuesOf(ann).update('a', { title: 'Second', salary: 2, votes: 4 }).confirmed;
  const first = (await readHistory(bob, 'issues', 'a')).at(-1);
  expect(await readVersion(bob, 'issues', 'a', first)).toMatchObject({
    id: 'a',
    title: 'First',
    votes: 0,
    salary: null,
  });
  expect((await readVersion(ann, 'issues', 'a', first.id)).salary).toBe(1);
  await (await restoreVersion(bob, 'issues', 'a', first)).confirmed;
  expect(await issue()).toMatchObject({ title: 'First', votes: 0, salary: 2 });

  await issuesOf(ann).delete('a').confirmed;
  await (await restoreVersion(ann, 'issues', 'a', first)).confirmed;
  expect(await issue()).toMatchObject({ title: 'First', salary: 1 });
  expect([
    await readVersion(ann, 'issues', 'b', first),
    await codeOf(restoreVersion(ann, 'issues', 'a', 'none')),
  ]).toEqual([null, 'not_found']);

  const labels = ann.collection('labels');
  await labels.insert({ id: 'l', name: 'Bug' });
  await labels.delete('l').confirmed;
  await restoreVersion(ann, 'labels', 'l', (await readHistory(ann, 'labels', 'l'))[0]);
  await server.settle();
  expect((await readHistory(ann, 'labels', 'l')).map(({ type }) => type)).toEqual([
    'restore',
    'delete',
    'insert',
  ]);
});

test('the rules hide rows and fields, as they are now and as they were then', async () => {
  const { server, ann, bob } = await team([{ id: 'a', teamId: 'secret', title: 'Layoffs', salary: 1 }]);
  const edit = (patch) => issuesOf(ann).update('a', patch).confirmed;
  const seenBy = async (db) => (await readHistory(db, 'issues', 'a')).map(({ changes }) => changes);
  await edit({ title: 'Layoffs in May' });
  expect(await seenBy(bob)).toEqual([]);
  await edit({ title: 'Plans', teamId: 'core' });
  await edit({ salary: 2 });
  await edit({ salary: 3, votes: 1 });
  const visible = [
    { votes: { from: 0, to: 1 } },
    { title: { from: null, to: 'Plans' }, teamId: { from: null, to: 'core' } },
  ];
  expect([await seenBy(bob), await seenBy(server.as({ id: 'bob' }))]).toEqual([visible, visible]);
  const [secret] = (await readHistory(ann, 'issues', 'a')).slice(-1);
  expect([await readVersion(bob, 'issues', 'a', secret), (await seenBy(ann)).length]).toEqual([null, 5]);
  await edit({ teamId: 'secret' });
  expect(await seenBy(bob)).toEqual([]);
  await issuesOf(ann).delete('a').confirmed;
  expect([await seenBy(bob), (await seenBy(ann)).length]).toEqual([[], 7]);
});

test('a purge, age and erasing a user remove entries, and what is kept for undo', async () => {
  const clock = movableClock();
  const { server, ann, bob, device } = await team([{ id: 'a' }, { id: 'b' }, { id: 'c' }], {
    runtime: clock.runtime,
  });
  const rows = (of) => [...new Set(kept(server, of).flatMap(({ rowId }) => rowId ?? []))].sort().join('');
  createUndo(bob);
  await issuesOf(ann).purge('a');
  await issuesOf(bob).delete('b');
  await ann.collection('labels').insert({ id: 'l', name: 'Bug' });
  await server.settle();
  await issuesOf(device('vic')).purge('b').confirmed;
  expect([rows(), rows(UNDOABLE)]).toEqual(['bcl', 'b']);
  await issuesOf(ann).purge('b').confirmed;
  expect([rows(), rows(UNDOABLE)]).toEqual(['cl', '']);

  clock.advance(86_400_001);
  expect(await readHistory(server.db, 'labels', 'l')).toEqual([]);
  await eventually(rows).toBe('c');
  for (let i = 1; i <= 300; i++) issuesOf(bob).update('c', { votes: i });
  await issuesOf(bob).delete('c').confirmed;
  expect(await eraseHistory(server.db, 'bob')).toBe(301);
  expect([kept(server).map(({ userId }) => userId), kept(server, UNDOABLE)]).toEqual([[null], []]);
  for (const db of [ann, server.as({ id: 'ann' })])
    expect(await codeOf(eraseHistory(db, 'bob'))).toBe('invalid_option');
});

const perTeam = (name, per, more = {}) =>
  collection({ [per]: s.string(), number: s.serial({ per }), ...name }, { history: true, ...more });

test.each([
  ['a file', () => undefined],
  ['a store', memoryStore],
])(
  'history and counters follow a migration on %s, and an older app reads its own names',
  async (_, makeStore) => {
    const one = defineSchema({
      version: 1,
      collections: { tasks: perTeam({ text: s.string(), old: s.string().optional() }, 'team') },
    });
    const two = defineSchema({
      version: 2,
      collections: { issues: perTeam({ title: s.string() }, 'team') },
      migrations: {
        2: [
          renameField('tasks', 'text', 'title'),
          removeField('tasks', 'old'),
          renameCollection('tasks', 'issues'),
        ],
      },
    });
    const store = makeStore();
    const first = await startServer({ schema: one, rules: {}, mutators: {}, store });
    await first.db.collection('tasks').insert({ id: 'a', team: 'x.y', text: 'One', old: 'Gone' });
    await first.db.collection('tasks').update('a', { text: 'Two' });
    await first.close();
    const second = await startServer({
      schema: two,
      rules: { issues: { read: true } },
      mutators: {},
      store,
      dataDir: first.dataDir,
    });
    expect((await issuesOf(second.db).insert({ team: 'x.y', title: '' })).number).toBe(2);
    const read = async (schema, name) =>
      (await readHistory(connect(second.url, { schema, mutators: {} }), name, 'a')).map(
        ({ changes }) => changes,
      );
    expect(await read(two, 'issues')).toMatchObject([
      { title: { from: 'One', to: 'Two' } },
      { title: { to: 'One' } },
    ]);
    expect((await read(one, 'tasks'))[0]).toEqual({ text: { from: 'One', to: 'Two' } });
    expect(JSON.stringify(kept(second))).not.toContain('Gone');
  },
);

test('each value of per counts from 1, on a server and with no remote', async () => {
  const rows = ['core', 'secret', 'core', 'secret', 'core'].map((teamId, i) => ({ id: `${i}`, teamId }));
  const { server, ann } = await team([]);
  const alone = openDatabase({ schema, mutators: {} });
  for (const db of [ann, alone]) await issuesOf(db).insertMany(rows);
  await server.settle();
  for (const db of [ann, alone])
    expect((await issuesOf(db).find()).map(({ number }) => number)).toEqual([1, 1, 2, 2, 3]);
  expect(() =>
    defineSchema({ version: 1, collections: { a: collection({ n: s.serial({ per: 'nope' }) }) } }),
  ).toThrow(/nope/);
});

test('wrong calls and declarations say why', async () => {
  const { ann } = await team();
  expect((await failureOf(readHistory(ann, 'comments', 'a'))).message).toMatch(/keeps no history/);
  for (const options of [null, { limit: -1 }, { limit: 1001 }, { after: 5 }, { before: 'a' }])
    expect(await codeOf(readHistory(ann, 'issues', 'a', options))).toBe('invalid_option');
  expect((await failureOf(readHistory(openDatabase({ schema }), 'issues', 'a'))).message).toMatch(
    /needs a Tidewater server/,
  );
  for (const options of [{ history: { days: 0 } }, { history: 'yes' }, { history: true, local: true }]) {
    const wrong = defineSchema({ version: 1, collections: { a: collection({}, options) } });
    expect(await codeOf(startServer({ schema: wrong, rules: {} }))).toBe('invalid_schema');
  }
});

test('a purge rule keeps a user who may delete from erasing a history, before the delete or after', async () => {
  const issues = { ...rules.issues, purge: { allow: ({ user }) => user.id === 'ann', message: 'Ask Ann.' } };
  const { server, ann, bob } = await team(undefined, { rules: { ...rules, issues } });
  const entries = async () => (await readHistory(server.db, 'issues', 'a')).length;
  expect((await issuesOf(bob).purge('a').confirmed).error).toMatchObject({
    code: 'forbidden',
    appMessage: 'Ask Ann.',
  });
  expect(await issuesOf(bob).delete('a').confirmed).toEqual({ status: 'applied' });
  await issuesOf(bob).purge('a').confirmed;
  expect(await entries()).toBe(2);
  await issuesOf(ann).purge('a').confirmed;
  expect(await entries()).toBe(0);
});

test('a purge of a row that is deleted already also erases the history of its cascade', async () => {
  const kept = (fields) => collection(fields, { history: true });
  const server = await inProcessServer({
    schema: defineSchema({
      version: 1,
      collections: { posts: kept({}), replies: kept({ postId: s.string() }) },
      relations: { replies: { post: belongsTo('posts', 'postId', { onDelete: 'cascade' }) } },
    }),
    rules: {},
    mutators: {},
  });
  await server.db.collection('posts').insert({ id: 'p' });
  await server.db.collection('replies').insertMany(['gone', 'back'].map((id) => ({ id, postId: 'p' })));
  await server.db.collection('posts').delete('p');
  await server.db.collection('replies').insert({ id: 'back', postId: 'other' });
  await server.db.collection('posts').purge('p');
  expect(await readHistory(server.db, 'replies', 'gone')).toEqual([]);
  expect(await readHistory(server.db, 'replies', 'back')).toHaveLength(3);
});
