import fc from 'fast-check';
import { expect, test } from 'vitest';
import { belongsTo, collection, defineSchema, hasMany, hasOne, s } from '../../src/index.ts';
import { explainAccess } from '../../src/server/index.ts';
import { codeOf, connect, inProcessServer, startServer } from '../setup.ts';

const schema = defineSchema({
  version: 1,
  collections: {
    teams: collection({ isOpen: s.boolean().default(false) }),
    members: collection({ teamId: s.string(), userId: s.string(), role: s.string() }),
    issues: collection(
      { teamId: s.string(), authorId: s.string(), cost: s.integer().optional() },
      { softDelete: true },
    ),
  },
  relations: {
    teams: { members: hasMany('members', 'teamId') },
    issues: { team: belongsTo('teams', 'teamId') },
  },
});
const app = { schema, mutators: {} };
const member = (user, more) => ({ team: { members: { $some: { userId: user.id, ...more } } } });
const rules = {
  issues: {
    read: ({ user }) => user !== null && { $or: [{ 'team.isOpen': true }, member(user)] },
    write: ({ user }) => ({ authorId: user.id }),
    fields: { cost: { read: ({ user }) => member(user, { role: 'admin' }) } },
  },
};

async function seed({ db }) {
  await db.collection('teams').insertMany([{ id: 'core' }, { id: 'open', isOpen: true }]);
  await db.collection('members').insertMany([
    { id: 'm1', teamId: 'core', userId: 'ann', role: 'admin' },
    { id: 'm2', teamId: 'core', userId: 'bob', role: 'guest' },
  ]);
  await db.collection('issues').insertMany([
    { id: 'a', teamId: 'core', authorId: 'eve', cost: 5 },
    { id: 'b', teamId: 'open', authorId: 'bob' },
    { id: 'orphan', teamId: 'gone', authorId: 'ann' },
  ]);
}

test('it names the rule, and the condition or the missing row', async () => {
  const server = await inProcessServer({ ...app, rules });
  await seed(server);
  const explain = (user, id = 'a', name = 'issues') =>
    explainAccess(server.db, user && { id: user }, name, id);
  const no = (reason) => ({ allowed: false, reason: expect.stringContaining(reason) });

  expect(await explain('bob')).toEqual({
    read: { allowed: true, reason: expect.stringContaining('The row meets the rule issues.read') },
    update: no('The rule issues.write refuses: authorId of issues "a" is "eve", and must be "bob".'),
    delete: no('issues.write'),
    fields: {
      cost: {
        read: no(
          'issues.cost.read refuses: no row of members among the members of teams "core" matches { userId: "bob", role: "admin" }',
        ),
        update: no('issues.write'),
      },
    },
  });
  expect(await explain('eve')).toMatchObject({
    read: no(
      'none of its alternatives holds (isOpen of teams "core" is false, and must be true; no row of members',
    ),
    update: no('A row that cannot be read cannot be changed.'),
  });
  expect((await explain('ann', 'orphan')).read).toEqual(
    no('issues "orphan" has no team: no such row of teams exists'),
  );
  expect(await explain(null)).toMatchObject({
    read: no('gives false'),
    update: no('issues.write fails, and so refuses'),
  });
  expect((await explain('ann', 'core', 'teams')).read).toEqual(no('teams has no read rule'));
  expect([await codeOf(explain('ann', 'none')), await codeOf(explain('ann', 'a', 'isues'))]).toEqual([
    'not_found',
    'invalid_query',
  ]);
});

test('for any rule, it agrees with what the user gets, and a refusal has a whole reason', async () => {
  const ofMember = fc.constantFrom({}, { userId: 'ann' }, { role: 'guest' }, { role: { $ne: 'x' } });
  const ofTeam = fc.oneof(
    fc.record({ isOpen: fc.boolean() }),
    fc.record({
      members: fc.dictionary(fc.constantFrom('$some', '$none', '$every'), ofMember, { minKeys: 1 }),
    }),
  );
  const { where } = fc.letrec((tie) => ({
    where: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom({ authorId: 'ann' }, { cost: { $gt: 1 } }, { team: null }, { 'team.isOpen': false }),
      fc.record({ team: ofTeam }),
      fc.record({ $not: tie('where') }),
      fc.dictionary(fc.constantFrom('$and', '$or'), fc.array(tie('where'), { maxLength: 2 })),
    ),
  }));
  const server = await inProcessServer({ ...app, rules: { issues: { read: ({ user }) => user.rule } } });
  await seed(server);
  await fc.assert(
    fc.asyncProperty(where, fc.constantFrom('a', 'b', 'orphan'), async (rule, id) => {
      const user = { id: 'u', rule };
      const { allowed, reason } = (await explainAccess(server.db, user, 'issues', id)).read;
      expect(allowed).toBe((await server.as(user).collection('issues').get(id)) !== null);
      expect(reason).not.toMatch(/undefined|fails/);
    }),
    { seed: 11, numRuns: 400 },
  );
});

async function serveTasks(tasks) {
  const server = await inProcessServer({
    mutators: {},
    rules: { tasks: { read: true, write: true, ...tasks } },
    schema: defineSchema({
      version: 1,
      collections: {
        lists: collection({}, { softDelete: true }),
        tasks: collection(
          { listId: s.string(), size: s.integer(), number: s.serial() },
          { softDelete: true },
        ),
        bans: collection({ taskId: s.string(), who: s.string() }, { softDelete: true }),
      },
      relations: {
        tasks: {
          list: belongsTo('lists', 'listId'),
          ban: hasOne('bans', 'taskId'),
          bans: hasMany('bans', 'taskId'),
        },
      },
    }),
  });
  const { db } = server;
  await db.collection('lists').insert({ id: 'l' });
  await db.collection('tasks').insert({ id: 't', listId: 'l', size: 0 });
  await db.collection('bans').insertMany(['ann', 'bob'].map((who) => ({ id: who, taskId: 't', who })));
  return {
    db,
    tasks: server.as(null).collection('tasks'),
    explain: () => explainAccess(db, null, 'tasks', 't'),
  };
}

test.each([{ 'ban.who': { $ne: 'bob' } }, { 'ban.who': { $ne: 'ann' } }, { ban: { who: 'bob' } }])(
  'with two rows in a hasOne, it agrees with the server on %j',
  async (where) => {
    const { tasks, explain } = await serveTasks({ read: () => where });
    const { allowed, reason } = (await explain()).read;
    expect(allowed).toBe((await tasks.get('t')) !== null);
    expect(reason).not.toMatch(/undefined|fails/);
  },
);

test('a soft-deleted row can be read with withDeleted and be restored, but not be updated', async () => {
  const { db, tasks, explain } = await serveTasks();
  await db.collection('tasks').delete('t');
  expect(await explain()).toMatchObject({
    read: { allowed: true, reason: expect.stringContaining('only a query with withDeleted') },
    update: {
      allowed: false,
      reason: expect.stringContaining('must be restored first, which this user may do'),
    },
    delete: { allowed: true, reason: expect.stringContaining('purge') },
  });
  expect(await tasks.find({ withDeleted: true })).toHaveLength(1);
  expect(await codeOf(tasks.update('t', { size: 1 }))).toBe('not_found');
});

test('once a row is soft-deleted, its delete goes by the purge rule too', async () => {
  const { db, tasks, explain } = await serveTasks({ purge: false });
  expect((await explain()).delete.allowed).toBe(true);
  await db.collection('tasks').delete('t');
  expect((await explain()).delete).toEqual({
    allowed: false,
    reason: expect.stringContaining('tasks.purge'),
  });
  expect(await codeOf(tasks.purge('t'))).toBe('forbidden');
});

test.each([
  [{ list: { id: 'l' } }, 'lists', 'l'],
  [{ bans: { $some: { who: 'ann' } } }, 'bans', 'ann'],
])('it tells of the soft-deleted row that %j needs', async (where, name, id) => {
  const { db, explain } = await serveTasks({ read: () => where });
  await db.collection(name).delete(id);
  expect((await explain()).read.reason).toContain(`${name} "${id}" is soft-deleted`);
});

test('a field that the database sets cannot be updated', async () => {
  const { explain } = await serveTasks({ fields: { number: { read: true } } });
  expect((await explain()).fields.number.update).toEqual({
    allowed: false,
    reason: 'tasks.number is set by the database.',
  });
});

test('a read rule with too many conditions allows no read, though writes still go by it', async () => {
  const $or = Array.from({ length: 300 }, (_, size) => ({ size, listId: 'l' }));
  const { tasks, explain } = await serveTasks({ read: () => ({ $or }) });
  expect(await explain()).toMatchObject({
    read: { allowed: false, reason: expect.stringContaining('512 conditions') },
    update: { allowed: true },
  });
  expect(await codeOf(tasks.get('t'))).toBe('too_large');
  await tasks.update('t', { size: 1 });
});

test('only the server and an admin can ask', async () => {
  const adminToken = 'an admin token that is long enough';
  const server = await startServer({ ...app, rules, adminToken, spaces: () => false });
  await seed(server);
  const ask = (token, body = { user: { id: 'eve' }, collection: 'issues', id: 'a' }) =>
    fetch(`${server.url}/admin/explain`, {
      method: 'POST',
      headers: { authorization: `Bearer ${token}` },
      body: JSON.stringify(body),
    });
  expect((await (await ask(adminToken)).json()).read.allowed).toBe(false);
  expect([(await ask('eve')).status, (await ask(adminToken, { user: 'eve' })).status]).toEqual([401, 400]);
  for (const db of [connect(server.url, app), server.as({ id: 'eve' })])
    expect(await codeOf(explainAccess(db, { id: 'eve' }, 'issues', 'a'))).toBe('invalid_option');

  const space = await server.openSpace('acme');
  await seed(space);
  expect((await explainAccess(space.db, { id: 'ann' }, 'issues', 'a')).read.reason).toMatch(
    /may not enter the space/,
  );
});
