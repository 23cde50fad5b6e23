import { createActions } from 'tidewater/actions';
import { createDocuments } from 'tidewater/documents';
import { serveDocuments } from 'tidewater/documents/server';
import { move } from 'tidewater/order';
import { createTestServer, simulate } from 'tidewater/testing';
import { createUndo } from 'tidewater/undo';
import { expect, onTestFinished, test, vi } from 'vitest';
import { fill } from '../../examples/tracker/demo/fill.ts';
import { actions } from '../../examples/tracker/src/actions.ts';
import { jobs } from '../../examples/tracker/src/jobs.ts';
import { mutators } from '../../examples/tracker/src/mutators.ts';
import { DAY_MS } from '../../examples/tracker/src/periods.ts';
import { rules } from '../../examples/tracker/src/rules.ts';
import { ROLES, STATUSES, schema } from '../../examples/tracker/src/schema.ts';
import { triggers } from '../../examples/tracker/src/triggers.ts';
import { eventually } from '../eventually.ts';
import { scaled } from '../scale.ts';
import { codeOf, failureOf, idsOf } from '../setup.ts';

const app = () => ({ schema, rules, mutators, triggers, jobs, documents: serveDocuments() });
const OF_CRANE = { workspaceId: 'dock', issueId: 'crane' };

/** Ann is an admin of the dock, Bob an editor and Cleo a viewer. Dee has a workspace of her own. */
async function setUp(db) {
  await db
    .collection('workspaces')
    .insertMany(['dock', 'yard'].map((id) => ({ id, name: id, prefix: 'AB' })));
  await db
    .collection('members')
    .insertMany([
      ...['ann', 'bob', 'cleo'].map((id, at) => ({ id, workspaceId: 'dock', userId: id, role: ROLES[at] })),
      { id: 'dee', workspaceId: 'yard', userId: 'dee', role: 'admin' },
    ]);
  await db.collection('issues').insert({ id: 'crane', workspaceId: 'dock', title: 'Crane' });
  await db.collection('comments').insert({ ...OF_CRANE, id: 'hello', userId: 'bob', text: 'Hello' });
}

async function tracker() {
  const server = await createTestServer({ ...app(), actions });
  onTestFinished(() => server.close());
  await setUp(server.db);
  const devices = Object.fromEntries(
    ['ann', 'bob', 'cleo', 'dee'].map((id) => [id, server.device({ user: { id } })]),
  );
  await server.settle();
  return { server, ...devices };
}

const outcomeOf = async (write) => (await write.confirmed).error?.code ?? 'applied';
const invitation = (id, userId, role = 'editor') => ({
  id,
  workspaceId: 'dock',
  userId,
  role,
  until: new Date(Date.now() + DAY_MS),
});

test.each([
  ['edit an issue', (db) => db.collection('issues').update('crane', { title: 'Hoist' }), ['ann', 'bob']],
  [
    'add an issue',
    (db) => db.collection('issues').insert({ workspaceId: 'dock', title: 'New' }),
    ['ann', 'bob'],
  ],
  ['purge an issue', (db, id) => db.collection('issues')[id === 'dee' ? 'restore' : 'purge']('crane'), []],
  ['take an issue away', (db) => db.collection('issues').update('crane', { workspaceId: 'yard' }), []],
  [
    'comment',
    (db, userId) => db.collection('comments').insert({ ...OF_CRANE, userId, text: 'Hi' }),
    ['ann', 'bob', 'cleo'],
  ],
  [
    'comment as Bob',
    (db) => db.collection('comments').insert({ ...OF_CRANE, userId: 'bob', text: 'Hi' }),
    ['bob'],
  ],
  [
    'comment on an issue of the dock from the yard',
    (db, userId) =>
      db.collection('comments').insert({ ...OF_CRANE, workspaceId: 'yard', userId, text: 'Hi' }),
    [],
  ],
  ['reword Bob’s comment', (db, id) => db.collection('comments').update('hello', { text: id }), ['bob']],
  [
    'change a role',
    (db, id) => db.collection('members').update('cleo', { role: id === 'ann' ? 'editor' : 'admin' }),
    ['ann'],
  ],
  [
    'add a member',
    (db) => db.collection('members').insert({ workspaceId: 'dock', userId: 'eli', role: 'admin' }),
    [],
  ],
  ['invite', (db, id) => db.collection('invitations').insert(invitation(id, id)), ['ann']],
  [
    'send themselves a reminder',
    (db, userId) =>
      db.collection('reminders').insert({ ...OF_CRANE, userId, at: new Date(), sentAt: new Date() }),
    [],
  ],
])('who may %s', async (_, write, allowed) => {
  const devices = await tracker();
  const applied = [];
  for (const id of ['dee', 'cleo', 'bob', 'ann'])
    if ((await outcomeOf(write(devices[id], id))) === 'applied') applied.unshift(id);
  expect(applied).toEqual(allowed);
});

test('an outsider gets no row and no summary, and an invitation lets in one person, while its maker is an admin', async () => {
  const { server, ann, bob, dee } = await tracker();
  for (const name of ['issues', 'comments']) expect(await dee.collection(name).find()).toEqual([]);
  expect(await codeOf(createActions(dee).summarize('crane'))).toBe('not_found');
  await ann
    .collection('invitations')
    .insertMany([invitation('one', 'ann', 'viewer'), invitation('two', 'ann')]).confirmed;
  await server.settle();
  expect(await bob.collection('invitations').find()).toEqual([]);

  const accept = (db, secret) => db.mutate.acceptInvitation(secret, { online: true });
  expect(await accept(dee, 'one')).toBe('dock');
  await server.settle();
  expect(idsOf(await dee.collection('issues').find())).toEqual(['crane']);
  expect((await dee.collection('members').getBy({ workspaceId: 'dock', userId: 'dee' })).role).toBe('viewer');
  expect((await createActions(dee).summarize('crane')).join('')).toContain('Bob last said: “Hello”');

  const eli = server.device({ user: { id: 'eli' } });
  await server.settle();
  expect((await failureOf(accept(eli, 'one'))).message).toContain('has been used');
  expect((await ann.collection('members').delete('ann').confirmed).error.message).toContain('needs an admin');
  await ann.collection('members').update('bob', { role: 'admin' });
  expect(await outcomeOf(ann.collection('members').delete('ann'))).toBe('applied');
  expect((await failureOf(accept(eli, 'two'))).message).toContain('no longer an admin');
});

test('a new issue can be undone, though nobody may purge one', async () => {
  const { server, bob } = await tracker();
  const undo = createUndo(bob);
  expect(await outcomeOf(bob.collection('issues').insert({ workspaceId: 'dock', title: 'Oops' }))).toBe(
    'applied',
  );
  expect(await outcomeOf(await undo.undo())).toBe('applied');
  expect(idsOf(await server.db.collection('issues').find({ withDeleted: true }))).toEqual(['crane']);
});

test('a member who follows an invitation uses it up, and gains its role if that allows more', async () => {
  const { server, ann, bob, cleo } = await tracker();
  await ann
    .collection('invitations')
    .insertMany([invitation('up', 'ann', 'admin'), invitation('down', 'ann', 'viewer')]).confirmed;
  for (const [db, secret] of [
    [ann, 'up'],
    [cleo, 'up'],
    [bob, 'down'],
  ])
    await db.mutate.acceptInvitation(secret, { online: true });
  const members = await server.db.collection('members').getMany(['bob', 'cleo']);
  expect(members.map(({ role }) => role)).toEqual(['editor', 'admin']);
  expect(await server.db.collection('invitations').count()).toBe(0);
});

test('a reminder is sent at its time, to its user alone', async () => {
  const { server, ann, cleo } = await tracker();
  const remind = (id, ms) =>
    cleo.collection('reminders').insert({ ...OF_CRANE, id, userId: 'cleo', at: new Date(Date.now() + ms) });
  await remind('later', DAY_MS);
  await remind('now', 0);
  await eventually(async () =>
    idsOf(await cleo.collection('reminders').find({ where: { sentAt: { $ne: null } } })),
  ).toEqual(['now']);
  await server.settle();
  expect(await ann.collection('reminders').find()).toEqual([]);
});

test('what has been deleted for over 30 days is purged, with what belongs to it', async () => {
  const { db } = (await tracker()).server;
  const all = async (name) => idsOf(await db.collection(name).find({ withDeleted: true }));
  await db.collection('issues').insert({ id: 'kept', workspaceId: 'dock', title: 'Kept' });
  await db.collection('issues').delete('crane');
  const runIn = async (days) => {
    const now = vi.spyOn(Date, 'now').mockReturnValueOnce(Date.now() + days * DAY_MS);
    await jobs.emptyBin.run({ db }).finally(() => now.mockRestore());
    return [await all('issues'), await all('comments')];
  };
  expect(await runIn(29)).toEqual([['crane', 'kept'], ['hello']]);
  expect(await runIn(31)).toEqual([['kept'], []]);
});

test('the generator makes the demo workspace, and goes on from where it was stopped', async () => {
  const server = await createTestServer(app());
  onTestFinished(() => server.close());
  for await (const made of fill(server, 1_000_000)) if (made > 60) break;
  const counts = [];
  for await (const made of fill(server, 2100)) counts.push(made);
  expect(counts).toEqual([2060, 2100]);
  expect(await server.db.collection('issues').count()).toBe(2100);
});

const any = async (db, name, pick) => pick(await db.collection(name).find());
const partOf = ({ workspaceId, id }, user) => ({ workspaceId, issueId: id, userId: user.id });

const simulated = () => ({
  ...app(),
  users: ['ann', 'bob', 'cleo', 'dee'].map((id) => ({ id })),
  async setUp(db) {
    await setUp(db);
    await db.collection('members').update('bob', { role: 'admin' });
    await db.collection('invitations').insert(invitation('secret', 'ann'));
  },
  steps: {
    createWorkspace: (db) => db.mutate.createWorkspace({ name: 'Mine', prefix: 'MY' }),
    join: (db) => db.mutate.acceptInvitation('secret', { online: true }),
    setRole: async (db, { pick }) =>
      db.collection('members').update((await any(db, 'members', pick)).id, { role: pick(ROLES) }),
    stepDown: (db, { user }) => db.collection('members').updateMany({ userId: user.id }, { role: 'editor' }),
    remove: async (db, { pick }) => db.collection('members').delete((await any(db, 'members', pick)).id),
    add: async (db, { pick }) =>
      db.collection('issues').insert({ workspaceId: (await any(db, 'workspaces', pick)).id, title: 'Rope' }),
    async drag(db, { pick }) {
      const { id } = await any(db, 'issues', pick);
      await move(db, 'issues', id, { first: true, set: { status: pick(STATUSES) } });
    },
    async deleteAndUndo(db, { pick }) {
      const undo = createUndo(db);
      await db.collection('issues').delete((await any(db, 'issues', pick)).id);
      if (pick([true, false])) await undo.undo();
      undo.close();
    },
    async describe(db, { pick, user }) {
      const open = createDocuments(db).open('issues', (await any(db, 'issues', pick)).id, 'description');
      await open.ready;
      open.doc.getText('notes').insert(0, `${user.id} was here. `);
      await open.close();
    },
    comment: async (db, { pick, user }) =>
      db.collection('comments').insert({ ...partOf(await any(db, 'issues', pick), user), text: 'Yes' }),
    remind: async (db, { pick, user }) =>
      db
        .collection('reminders')
        .insert({ ...partOf(await any(db, 'issues', pick), user), at: new Date(Date.now() + 1000) }),
  },
  invariants: {
    async eachWorkspaceHasAnAdmin(db) {
      expect(
        await db.collection('workspaces').find({ where: { members: { $none: { role: 'admin' } } } }),
      ).toEqual([]);
    },
    async numbersAreUnique(db) {
      const issues = await db.collection('issues').find({ withDeleted: true });
      expect(new Set(issues.map(({ workspaceId, number }) => `${workspaceId} ${number}`)).size).toBe(
        issues.length,
      );
    },
    async noReminderIsEarly(db) {
      const sent = await db.collection('reminders').find({ where: { sentAt: { $ne: null } } });
      expect(sent.filter(({ at, sentAt }) => sentAt < at)).toEqual([]);
    },
  },
});

test('the tracker keeps its invariants under simulated faults', async () => {
  const options = simulated();
  const { steps, writes } = await simulate({ ...options, seeds: scaled({ quick: 10, full: 30 }) });
  expect(Object.keys(options.steps).filter((name) => !(steps[name]?.ran > steps[name]?.threw))).toEqual([]);
  expect(writes.made).toBeGreaterThan(writes.rejected);
});

test('without its trigger, the simulation finds a workspace that has lost its last admin', async () => {
  const error = await failureOf(simulate({ ...simulated(), triggers: { ...triggers, members: {} } }));
  expect(error.message).toMatch(/^The invariant eachWorkspaceHasAnAdmin is broken/);
});
