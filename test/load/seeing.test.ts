import { expect, test } from 'vitest';
import { belongsTo, collection, defineSchema, hasMany, s } from '../../src/index.ts';
import { queryAs } from '../../src/server/index.ts';
import { eventually } from '../eventually.ts';
import { startServer } from '../setup.ts';
import { app, loaded, many } from './rig.ts';

function logged() {
  const entries = [];
  const write = ({ component, details }) =>
    entries.push([component, details.collection, details.missingIndex]);
  return { entries, log: { level: 'warn', write } };
}

test('a slow query is logged once, with the index that it lacks and none of its values', async () => {
  const { entries, log } = logged();
  const world = await loaded({ log });
  await world.db.collection('posts').insertMany(many(6000, (i) => ({ rank: i })));
  const ask = (query) => queryAs(world.db, null, { posts: query });
  await ask({ limit: 10 });
  await ask({});
  expect(entries).toEqual([]);
  for (const text of ['one', 'two']) await ask({ where: { text }, orderBy: { rank: 'asc' }, limit: 5 });
  await world.db.collection('posts').find({ where: { rank: { $gt: 5990 } } });
  await ask({ where: { text: { $ilike: '%secret%' } } });
  expect(entries).toEqual([
    ['storage', 'posts', 'posts (text, rank)'],
    ['storage', 'posts', 'posts (rank)'],
    ['storage', 'posts', null],
  ]);
});

test('no index is advised for related rows that a unique key finds', async () => {
  const { entries, log } = logged();
  const read = ({ user }) => ({ team: { members: { $some: { userId: user.id, role: 'admin' } } } });
  const members = collection(
    { teamId: s.string(), userId: s.string(), role: s.string().default('admin') },
    { unique: [['teamId', 'userId']] },
  );
  const schema = defineSchema({
    version: 1,
    collections: {
      teams: collection({}),
      members,
      cards: collection({ teamId: s.string(), text: s.string().default('') }),
    },
    relations: {
      teams: { members: hasMany('members', 'teamId') },
      cards: { team: belongsTo('teams', 'teamId') },
    },
  });
  const world = await loaded({ schema, rules: { cards: { read } }, log });
  await world.team('team', ['ann'], 6000);
  await queryAs(world.db, { id: 'ann' }, { cards: { where: { teamId: 'team', text: { $ilike: '%x%' } } } });
  expect(entries).toEqual([['storage', 'cards', null]]);
});

test('a slow rule is logged too, for a download and for a write', async () => {
  const schema = defineSchema({
    version: 1,
    collections: {
      teams: collection({}),
      members: collection({ teamId: s.string(), userId: s.string() }),
      cards: collection({ teamId: s.string(), ownerId: s.string() }),
    },
    relations: {
      teams: { members: hasMany('members', 'teamId') },
      cards: { team: belongsTo('teams', 'teamId') },
    },
  });
  const cards = {
    read: ({ user }) => ({ ownerId: user.id }),
    write: ({ user }) => ({ team: { members: { $some: { userId: user.id } } } }),
  };
  const { entries, log } = logged();
  const world = await loaded({ schema, rules: { cards }, log });
  await world.team('team', [...many(6000, (i) => `u${i}`), 'ann'], 6000, { ownerId: 'bob' });
  const [ann] = await world.online(['ann']);
  await ann.collection('cards').insert({ teamId: 'team', ownerId: 'ann' }).confirmed;
  expect(entries).toEqual([
    ['rules', 'cards', 'cards (ownerId)'],
    ['rules', 'cards', 'members (teamId, userId)'],
  ]);
});

test('the metrics show a blocked event loop, the writes that wait, and refusals', async () => {
  const server = await startServer({ ...app, limits: { rowsPerQuery: 1 } });
  const metric = async (line) =>
    Number((await server.metrics()).split(`\ntidewater_${line} `)[1]?.split('\n')[0]);
  const longestDelay = () => metric('event_loop_delay_seconds{quantile="1"}');
  await eventually(longestDelay).toBeGreaterThan(0);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300);
  await eventually(longestDelay).toBeGreaterThan(0.25);

  const writes = many(3, () => server.db.collection('posts').insert({}));
  expect(await metric('queue_depth{queue="commits"}')).toBe(3);
  await Promise.all(writes);
  await queryAs(server.db, null, { posts: {} }).catch(() => {});
  expect([
    await metric('queue_depth{queue="commits"}'),
    await metric('refusals_total{limit="rowsPerQuery"}'),
  ]).toEqual([0, 1]);
});
