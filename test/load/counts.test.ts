import { expect, test } from 'vitest';
import { queryAs } from '../../src/server/index.ts';
import { record } from '../setup.ts';
import { manualClock } from '../sync/rig.ts';
import { loaded, smallTurns, TURN } from './rig.ts';

const CARDS = 12_000;
const counting = (where = {}) => ({ cards: { where, aggregate: { rows: { $count: true } } } });

async function twoTeams(options = {}) {
  const runtime = smallTurns(manualClock().runtime());
  const world = await loaded({
    runtime: { ...runtime, thresholds: { ...runtime.thresholds, countedEntries: 256 } },
    ...options,
  });
  await world.team('ours', ['ann'], CARDS);
  await world.team('theirs', ['bob'], 500);
  return world;
}

test('under a rule of membership, a count goes by the index, in turns, and past the limit of rows read', async () => {
  const world = await twoTeams({ limits: { rowsReadPerQuery: 1000 } });
  const count = async (where) => (await queryAs(world.db, { id: 'ann' }, counting(where))).cards.rows;
  for (const [where, rows] of [
    [{}, CARDS],
    [{ teamId: 'ours' }, CARDS],
    [{ teamId: 'theirs' }, 0],
    [{ board: 'a', teamId: { $in: ['ours', 'theirs'] } }, CARDS],
  ]) {
    const { rowsRead, longest } = await world.measure(async () => expect(await count(where)).toBe(rows));
    expect(rowsRead).toBeLessThan(CARDS / 100);
    expect(longest).toBeLessThan(2 * TURN);
  }
});

test('a condition that the index does not settle is tested on each row', async () => {
  const world = await twoTeams();
  await world.db.collection('cards').update('ours.999', { rank: 1 });
  const count = async (where) => (await queryAs(world.db, { id: 'ann' }, counting(where))).cards.rows;
  expect(await count({ teamId: 'ours', rank: 0 })).toBe(CARDS - 1);
  expect(await count({ teamId: 'ours', $or: [{ rank: 0 }, { teamId: 'theirs' }] })).toBe(CARDS - 1);
  expect(await count({ teamId: 'ours', $not: { rank: 0 } })).toBe(1);
});

test('an on-demand count is right though rows change while it is taken, and follows the rule afterwards', async () => {
  const world = await twoTeams();
  const [ann] = await world.online(['ann'], { sync: { collections: { cards: 'on-demand' } } });
  const cards = world.db.collection('cards');
  const live = record(ann, counting({ teamId: 'ours' }));
  let left = CARDS;
  const { rowsRead } = await world.measure(async () => {
    while (!live.seen.at(-1)?.complete) {
      await cards.delete(`ours.${(left-- * 7919) % CARDS}`);
      await new Promise(setImmediate);
    }
    await ann.sync.flush();
  });
  expect(left).toBeLessThan(CARDS - 2);
  expect(live.seen.at(-1).data.cards.rows).toBe(left);
  expect(rowsRead).toBeLessThan(CARDS / 10);
  await world.db.collection('members').deleteMany({ userId: 'ann' });
  await live.until(({ data }) => data.cards.rows === 0);
});
