import fc from 'fast-check';
import { expect, test } from 'vitest';
import { internalsOf } from '../../src/client/internals.ts';
import { increment } from '../../src/index.ts';
import { move } from '../../src/order/index.ts';
import { createUndo } from '../../src/undo/index.ts';
import { eventually } from '../eventually.ts';
import { scaled } from '../scale.ts';
import { codeOf, failureOf, idsOf, openDatabase, record } from '../setup.ts';
import { mutators, openText, schema } from './app.ts';
import { movableClock, team } from './rig.ts';

const issuesOf = (db) => db.collection('issues');
const NAMES = ['issues', 'comments', 'labels', 'labelings'];
async function contentOf(db) {
  const all = await db.query(Object.fromEntries(NAMES.map((name) => [name, {}])));
  return NAMES.map((name) => all[name].map(({ updatedAt: _, ...row }) => row));
}

const ids = fc.constantFrom('a', 'b', 'c');
const WRITES = {
  insert: async (db, id, other) => issuesOf(db).insert({ id, parentId: (await issuesOf(db).get(other))?.id }),
  async childFirst(db, id) {
    if (await issuesOf(db).get(id)) return;
    await db.collection('comments').insert({ id, issueId: id, authorId: 'ann' });
    await issuesOf(db).insert({ id });
  },
  upsert: (db, id, other) => issuesOf(db).upsert({ id, title: other }),
  edit: (db, id, other) => issuesOf(db).update(id, { title: other, votes: increment(2) }),
  editAll: (db, id) => issuesOf(db).updateMany({}, { status: id }),
  remove: (db, id) => issuesOf(db).delete(id),
  move: (db, id, other) => move(db, 'issues', id, { before: other }),
  comment: async (db, id, other) =>
    (await issuesOf(db).get(id)) &&
    db.collection('comments').insert({ id: id + other, issueId: id, authorId: 'ann' }),
  label: (db, id, other) => db.collection('labels').upsert({ id, name: other }),
  trash: (db, id) => db.collection('labels').delete(id),
  restore: (db, id) => db.collection('labels').restore(id),
  link: async (db, id, other) =>
    (await issuesOf(db).get(id)) &&
    (await db.collection('labels').get(other)) &&
    issuesOf(db).link(id, 'labels', other),
  unlink: (db, id, other) => issuesOf(db).unlink(id, 'labels', other),
};
const steps = fc.array(
  fc.array(fc.tuple(fc.constantFrom(...Object.keys(WRITES)), ids, ids), { minLength: 1, maxLength: 3 }),
  { maxLength: 14, size: 'max' },
);

test.each(['with no remote', 'offline', 'after confirmation'])(
  'any writes are undone and redone exactly, %s',
  async (mode) => {
    const check = async (transactions) => {
      const rig = mode === 'with no remote' ? undefined : await team();
      const db = rig?.ann ?? openDatabase({ schema, mutators });
      // The server's numbers are not known offline, and a row that is soft-deleted anew has a later time.
      const read = async (from = db) => {
        if (mode === 'after confirmation') await rig.server.settle();
        return JSON.stringify(await contentOf(from), (key, value) =>
          mode === 'offline' && /number|createdAt/.test(key)
            ? undefined
            : key === 'deletedAt'
              ? !!value
              : value,
        );
      };
      if (mode === 'offline') db.setOnline(false);
      const undo = createUndo(db);
      const states = [await read()];
      for (const calls of transactions) {
        await db.transact(async (tx) => {
          for (const [name, ...args] of calls) await WRITES[name](tx, ...args).catch(() => {});
        });
        states.push(await read());
      }
      let count = 0;
      for (let at = states.length - 1; await undo.undo(); count++) {
        at = states.lastIndexOf(await read(), at);
        expect(at).toBeGreaterThanOrEqual(0);
      }
      expect(await read()).toBe(states[0]);
      while (await undo.redo()) count--;
      expect([count, await read()]).toEqual([0, states.at(-1)]);
      if (!rig) return;
      db.setOnline(true);
      await rig.server.settle();
      expect([await db.sync.rejected(), await read(rig.server.db)]).toEqual([[], states.at(-1)]);
      await rig.server.close();
    };
    await fc.assert(fc.asyncProperty(steps, check), { seed: 3, numRuns: scaled({ quick: 15, full: 80 }) });
  },
);

test('a group is one step, also across awaits and a queue, and a new write ends the redo', async () => {
  const { ann } = await team();
  const undo = createUndo(ann);
  const states = [];
  undo.onState((state) => states.push(state));
  expect(await undo.undo()).toBe(null);
  ann.transact((tx) => issuesOf(tx).update('a', { title: 'Before' }));
  undo.group(() => {
    issuesOf(ann).update('a', { title: 'One' });
    issuesOf(ann).insert({ id: 'b' });
  });
  await undo.group(async () => {
    await issuesOf(ann).update('a', { title: 'Two' });
    await issuesOf(ann).insert({ id: 'c' });
  });
  const shown = async () => (await issuesOf(ann).find()).map(({ id, title }) => id + title).join();
  await undo.undo();
  expect(await shown()).toBe('aOne,b');
  undo.undo();
  undo.undo();
  await undo.redo();
  expect(await shown()).toBe('aBefore');
  await issuesOf(ann).update('a', { votes: 1 });
  expect(undo.state).toEqual({ canUndo: true, canRedo: false });
  await eventually(() => states.at(-1)).toBe(undo.state);
});

test('a burst of typing is one step and one part on the wire, until a pause or another field', async () => {
  const clock = movableClock();
  const { ann, server, issue } = await team(undefined, { runtime: clock.runtime });
  const undo = createUndo(ann, { mergeMs: 60_000 });
  const type = (...titles) => Promise.all(titles.map((title) => issuesOf(ann).update('a', { title })));
  await type('H', 'He');
  clock.advance(61_000);
  await type('Hel', 'Hell');
  await issuesOf(ann).update('a', { status: 'done' });
  await type('Hello', 'Hello!');
  await server.settle();
  ann.setOnline(false);
  const titles = [];
  while (await undo.undo()) titles.push((await issuesOf(ann).get('a')).title);
  expect(titles).toEqual(['Hell', 'Hell', 'He', 'A']);
  expect((await ann.sync.pending()).map(({ operations }) => operations.length)).toEqual([1, 1, 1, 1]);
  ann.setOnline(true);
  await server.settle();
  expect(await issue()).toMatchObject({ title: 'A', status: 'todo' });
});

test.each(['seen', 'unseen', 'still on its way'])(
  "another's later edit is never overwritten, if it is %s",
  async (kind) => {
    const clock = movableClock();
    const { server, ann, bob, issue } = await team(undefined, { runtime: clock.runtime });
    const undo = createUndo(ann);
    await issuesOf(ann).update('a', { title: 'Ann', salary: 5 });
    await server.settle();
    if (kind !== 'seen') (kind === 'unseen' ? ann : bob).setOnline(false);
    clock.advance(5000);
    await issuesOf(bob).update('a', { title: 'Bob' });
    await server.settle();
    clock.advance(5000);
    const { skipped } = await undo.undo();
    expect(skipped).toEqual(kind === 'seen' ? [{ collection: 'issues', id: 'a', field: 'title' }] : []);
    await server.settle();
    for (const db of [ann, bob]) db.setOnline(true);
    await server.settle();
    expect([await issue(), await issuesOf(ann).get('a')]).toMatchObject(
      Array(2).fill({ title: 'Bob', salary: null }),
    );
    await undo.redo();
    await server.settle();
    expect(await issue()).toMatchObject({ title: 'Bob', salary: 5 });
  },
);

test("an increment is taken back beside others' increments, but not from a value that was set since", async () => {
  const { server, ann, bob, issue } = await team();
  const undo = createUndo(ann);
  const votesAfter = async (step) => {
    await step;
    await server.settle();
    return (await issue()).votes;
  };
  await votesAfter(issuesOf(ann).update('a', { votes: increment(5) }));
  await votesAfter(issuesOf(bob).update('a', { votes: increment(1) }));
  expect([await votesAfter(undo.undo()), await votesAfter(undo.redo())]).toEqual([1, 6]);
  await votesAfter(issuesOf(bob).update('a', { votes: 100 }));
  expect([await votesAfter(undo.undo()), await votesAfter(undo.redo())]).toEqual([100, 100]);
});

test('a move is taken back with its list, or not at all', async () => {
  const { server, ann, bob, issue } = await team([{ id: 'a' }, { id: 'b', status: 'done' }]);
  const undo = createUndo(ann);
  await move(ann, 'issues', 'a', { after: 'b' });
  await server.settle();
  ann.setOnline(false);
  const moved = await move(bob, 'issues', 'a', { before: 'b' });
  await server.settle();
  await undo.undo();
  ann.setOnline(true);
  await server.settle();
  expect(await issue()).toMatchObject({ status: 'done', position: moved.position });
});

test("a delete comes back with its number, its document and others' comments", async () => {
  const { server, ann, bob } = await team([{ id: 'a' }, { id: 'b', parentId: 'a' }]);
  await bob.collection('comments').insert({ id: 'c', issueId: 'a', authorId: 'bob' });
  const written = await openText(bob);
  written.text.insert(0, 'Steps');
  await written.saved();
  await server.settle();
  await eventually(async () => (await issuesOf(ann).get('a')).description).toBe('Steps');
  const before = await contentOf(server.db);
  const undo = createUndo(ann);
  await issuesOf(ann).delete('a').confirmed;
  await eventually(() => [written.state.status, written.text.toString()]).toEqual(['missing', '']);
  for (const step of [undo.undo, undo.redo, undo.undo])
    expect(await (await step()).confirmed).toEqual({ status: 'applied' });
  expect(await contentOf(server.db)).toEqual(before);
  await eventually(() => [written.state.status, written.text.toString()]).toEqual(['ready', 'Steps']);
});

test.each([
  ['edited the row', (bob) => issuesOf(bob).update('n', { title: 'Mine too' })],
  ['commented on it', (bob) => bob.collection('comments').insert({ issueId: 'n', authorId: 'bob' })],
  [
    'typed in its document',
    (bob) => openText(bob, 'n').then((open) => open.text.insert(0, 'x') ?? open.saved()),
  ],
])('an insert is not undone once another user has %s', async (what, act) => {
  for (const isSeen of what.includes('document') ? [false] : [true, false]) {
    const { server, ann, bob, issue } = await team();
    const undo = createUndo(ann);
    await issuesOf(ann).insert({ id: 'n' });
    await server.settle();
    ann.setOnline(isSeen);
    await act(bob);
    await server.settle();
    const undone = undo.undo();
    const error = isSeen
      ? failureOf(undone)
      : undone.then(({ confirmed }) => ann.setOnline(true) ?? confirmed).then((outcome) => outcome.error);
    expect((await error).code).toBe('cannot_undo');
    expect([(await issue('n')).id, (await issuesOf(ann).get('n')).id, undo.state]).toEqual([
      'n',
      'n',
      { canUndo: false, canRedo: false },
    ]);
  }
});

test('what a trigger fills in is no edit by another', async () => {
  const triggers = {
    issues: {
      during: (tx, { type, id }) => type === 'insert' && issuesOf(tx).update(id, { title: 'Untitled' }),
    },
  };
  const { server, ann, issue } = await team([], { triggers });
  const undo = createUndo(ann);
  await issuesOf(ann).insert({ id: 'n' }).confirmed;
  await undo.undo();
  await server.settle();
  expect(await issue('n')).toBe(null);
});

test.each(['on demand', 'hidden by the rules'])(
  'a cascade over rows that are %s says so, and changes nothing',
  async (why) => {
    const { server, bob, device, issue } = await team([{ id: 'a' }, { id: 'b' }]);
    await bob.collection('comments').insert({ issueId: 'a', authorId: 'bob', isPrivate: why !== 'on demand' })
      .confirmed;
    const ann = device('ann', why === 'on demand' ? { collections: { comments: 'on-demand' } } : {});
    await server.settle();
    const undo = createUndo(ann);
    await issuesOf(ann).delete('b');
    await issuesOf(ann).delete('a').confirmed;
    if (why === 'on demand') {
      ann.setOnline(false);
      await eventually(() => ann.sync.status.connection).toBe('offline');
      expect(await codeOf(undo.undo())).toBe('offline');
      ann.setOnline(true);
      await server.settle();
    }
    const error = await undo.undo().then(
      async ({ confirmed }) => (await confirmed).error,
      (thrown) => thrown,
    );
    expect(error).toMatchObject({
      code: 'cannot_undo',
      message: expect.stringContaining('not on this device'),
    });
    await undo.undo();
    await server.settle();
    expect([await issue(), idsOf(await issuesOf(ann).find())]).toEqual([null, ['b']]);
  },
);

test('a row that has left an on-demand device is still undone by the server', async () => {
  const { server, device, issue } = await team();
  const ann = device('ann', { collections: { issues: 'on-demand' }, keepQueries: 0 });
  const undo = createUndo(ann);
  const watching = record(ann, { issues: {} });
  await watching.until(({ complete }) => complete);
  await issuesOf(ann).update('a', { title: 'B' }).confirmed;
  watching.stop();
  await eventually(() => issuesOf(ann).get('a')).toBe(null);
  const titles = [];
  for (const step of [undo.undo, undo.redo]) {
    await step();
    await server.settle();
    titles.push((await issue()).title);
  }
  expect(titles).toEqual(['A', 'B']);
});

test('a rejected write leaves the stack, and its queued undo changes nothing', async () => {
  const { server, device, issue } = await team();
  const vic = device('vic');
  await server.settle();
  const undo = createUndo(vic);
  await vic.collection('labels').insert({ id: 'l', name: 'Bug' });
  await issuesOf(vic).update('a', { title: 'No' }).confirmed;
  vic.setOnline(false);
  await issuesOf(vic).update('a', { votes: increment(3) });
  await undo.undo();
  vic.setOnline(true);
  await server.settle();
  expect([undo.state, (await issue()).votes]).toEqual([{ canUndo: true, canRedo: false }, 0]);
  await undo.undo();
  expect([await vic.collection('labels').get('l'), undo.state.canUndo]).toEqual([null, false]);
});

test('an undo is under the rules, and tells nothing of a hidden field', async () => {
  const { server, bob, issue } = await team([{ id: 'a', salary: 7 }, { id: 'b' }]);
  const undo = createUndo(bob);
  await issuesOf(bob).update('a', { salary: 9 }).confirmed;
  const forged = (parts) => {
    const { state } = internalsOf(bob);
    const { onWrite } = state;
    state.onWrite = (meta) =>
      Object.assign(meta, { mutator: { name: '$undo', args: { version: 1, parts } } });
    const write = issuesOf(bob).update('a', { title: 'A' });
    state.onWrite = onWrite;
    return write.confirmed.then(({ error }) => error?.code);
  };
  const target = { collection: 'issues', id: 'a' };
  expect(await forged([{ ...target, kind: 'set', from: { salary: 9 }, to: { salary: 1 } }])).toBe(undefined);
  for (const part of [
    null,
    { ...target, kind: 'set', from: {}, to: { number: 1 } },
    { ...target, kind: 'trash' },
    { ...target, kind: 'add', write: 'w', amounts: { title: 1 } },
    { ...target, collection: '$history', kind: 'remove', reached: [] },
  ])
    expect(await forged([part])).toBe('invalid_row');
  expect(await forged([{ ...target, kind: 'remove', reached: [] }])).toBe('cannot_undo');
  expect((await issue()).salary).toBe(9);

  await issuesOf(bob).delete('b').confirmed;
  await server.db.collection('teams').update('core', { writers: ['ann'] });
  expect((await (await undo.undo()).confirmed).error.message).toMatch(/rules do not let/);
  expect(await issue('b')).toBe(null);
});

test('a mutator is undone by its inverse; one without, and a purge, say so', async () => {
  const { server, ann, issue } = await team([{ id: 'a' }, { id: 'b' }]);
  const undo = createUndo(ann, { inverses: { vote: ({ id, by }) => ['vote', { id, by: -by }] } });
  await undo.group(async () => {
    await issuesOf(ann).update('a', { title: 'One' });
    await ann.mutate.vote({ id: 'a', by: 2 });
    await issuesOf(ann).update('a', { title: 'Two' });
  });
  await undo.group(() => Promise.all([issuesOf(ann).update('a', { salary: 1 }), ann.mutate.finish('a')]));
  await issuesOf(ann).purge('b');
  expect((await failureOf(undo.undo())).message).toMatch(/a purge is for good/);
  expect(await failureOf(undo.undo())).toMatchObject({
    code: 'cannot_undo',
    message: expect.stringContaining('finish has no inverse'),
  });
  const seen = [];
  for (const step of [undo.undo, undo.redo, undo.undo]) {
    await step();
    await server.settle();
    const { title, votes, status, salary } = await issue();
    seen.push([title, votes, status, salary].join());
  }
  expect(seen).toEqual([',0,done,1', 'Two,2,done,1', ',0,done,1']);
});

test("only this opening's own writes are steps, within the limit, and for this user", async () => {
  const { server, ann, bob } = await team();
  const undo = createUndo(ann, { limit: 2 });
  await issuesOf(bob).update('a', { title: 'Bob' });
  const open = await openText(ann);
  open.text.insert(0, 'Typed');
  await open.saved();
  await server.settle();
  expect(undo.state.canUndo).toBe(false);
  for (const votes of [1, 2, 3]) await issuesOf(ann).update('a', { votes });
  while (await undo.undo());
  expect((await issuesOf(ann).get('a')).votes).toBe(1);
  await ann.setUser({ id: 'bob' });
  expect(undo.state).toEqual({ canUndo: false, canRedo: false });
  for (const options of [null, { limit: 0 }, { mergeMs: '1' }, { inverses: { nope() {} } }, { merge: 1 }])
    expect(() => createUndo(ann, options)).toThrow(expect.objectContaining({ code: 'invalid_option' }));
});

test('with collections, a write that changes none of them is no step, and one that does is undone whole', async () => {
  const { ann } = await team();
  const undo = createUndo(ann, { collections: ['issues'] });
  const labels = ann.collection('labels');
  await ann.transact(async (tx) => {
    await tx.collection('issues').update('a', { title: 'B' });
    await tx.collection('labels').insert({ id: 'with', name: 'With' });
  });
  await labels.insert({ id: 'alone', name: 'Alone' });
  await undo.undo();
  expect([(await issuesOf(ann).get('a')).title, idsOf(await labels.find())]).toEqual(['A', ['alone']]);
  await labels.update('alone', { name: 'Still alone' });
  expect(undo.state).toEqual({ canUndo: false, canRedo: true });
  expect(() => createUndo(ann, { collections: ['isues'] })).toThrow('Did you mean "issues"?');
  expect(() => createUndo(ann, { collections: 'issues' })).toThrow('a list of names');
});

test("an offline edit that is undone gives back the edit that it replaced unseen, and not the device's old value", async () => {
  const { server, ann, bob, issue } = await team();
  const undo = createUndo(ann, { mergeMs: 60_000 });
  ann.setOnline(false);
  await issuesOf(bob).update('a', { title: 'Bob' }).confirmed;
  await new Promise((resolve) => setTimeout(resolve, 5));
  for (const title of ['An', 'Ann']) await issuesOf(ann).update('a', { title });
  await undo.undo();
  ann.setOnline(true);
  await server.settle();
  expect([(await issue()).title, (await issuesOf(ann).get('a')).title]).toEqual(['Bob', 'Bob']);
});

test("another's later edit stays, even if it has the value that the undone one set", async () => {
  const { server, ann, bob, issue } = await team();
  const undo = createUndo(ann);
  for (const title of ['Doing', 'Done']) await issuesOf(ann).update('a', { title });
  await server.settle();
  await issuesOf(bob).update('a', { title: 'Doing' });
  await server.settle();
  await undo.undo();
  await undo.undo();
  await server.settle();
  expect([(await issue()).title, (await issuesOf(ann).get('a')).title]).toEqual(['Doing', 'Doing']);
});

test('the undo of a delete that came second changes nothing, and is no error', async () => {
  const { server, ann, bob, issue } = await team();
  const undo = createUndo(ann);
  ann.setOnline(false);
  await issuesOf(bob).delete('a').confirmed;
  await issuesOf(ann).delete('a');
  const { confirmed } = await undo.undo();
  ann.setOnline(true);
  expect(await confirmed).toEqual({ status: 'applied' });
  await server.settle();
  expect([await issue(), await issuesOf(ann).get('a')]).toEqual([null, null]);
});
