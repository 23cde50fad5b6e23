import { describe, expect, test } from 'vitest';
import { increment, s } from '../../src/index.ts';
import { quiet } from '../sync/rig.ts';
import { pause, settle, todo } from './conformance-rig.ts';
import { cuttableStorage } from './cuttable-storage.ts';
import { fullPush, isPush, rigWithMilk, todosOnly } from './direct-rig.ts';

const withStock = todosOnly({}, { stock: s.integer().default(0).merge('sum') });

/** Makes writes that take several pushes, and sends them. Then a power cut takes their outcomes. */
async function afterLostOutcomes(write, schema = withStock) {
  const storage = cuttableStorage();
  const net = await rigWithMilk(true, { storage, schema });
  pause(net.db);
  await write(net.db.rows);
  await settle(net.db);
  await net.restart({ storage: await storage.afterCut() });
  expect(await net.db.sync.pending()).not.toEqual([]);
  return net;
}

/** Each value that a field shows while the device syncs. */
async function valuesShown({ db }, id, field) {
  const values = [];
  db.rows.watch(id, ({ data }) => data && data[field] !== values.at(-1) && values.push(data[field]));
  await quiet(40);
  await settle(db);
  return values;
}

describe('a write that the backend has, and that is still pending, shows once', () => {
  test('when a conflict brings it, and an earlier push ends', async () => {
    const net = await afterLostOutcomes(async (rows) => {
      for (let i = 0; i < 250; i++) await rows.update('milk', { votes: increment(1) });
    });
    expect(await valuesShown(net, 'milk', 'votes')).toEqual([250]);
  });

  test.each([
    ['votes', increment(3)],
    ['stock', 3],
  ])('when a pull brings its change of %s', async (field, value) => {
    const net = await afterLostOutcomes(async (rows) => {
      await rows.insertMany(fullPush());
      await rows.update('milk', { [field]: value });
    });
    expect(await valuesShown(net, 'milk', field)).toEqual([3]);
  });

  test('when a pending upsert has made the row', async () => {
    const net = await afterLostOutcomes(async (rows) => {
      await rows.insertMany(fullPush());
      await rows.upsert({ id: 'jam', listId: 'home', title: 'jam' });
      await rows.update('jam', { votes: increment(3) });
    });
    expect(await valuesShown(net, 'jam', 'votes')).toEqual([3]);
  });

  test("and another device's change of the row is not lost", async () => {
    const net = await afterLostOutcomes(async (rows) => {
      await rows.insertMany(fullPush());
      await rows.update('milk', { votes: increment(3) });
    });
    net.put({ id: 'milk', ...net.stored('milk'), title: 'theirs', votes: 13 });
    expect(await valuesShown(net, 'milk', 'votes')).toEqual([3, 13]);
    expect(await net.db.rows.get('milk')).toMatchObject({ title: 'theirs', votes: 13 });
  });
});

test("another's change of a counter shows beside a pending increment that has arrived", async () => {
  const net = await afterLostOutcomes(
    async (rows) => {
      await rows.insertMany(fullPush());
      await rows.update('milk', { votes: increment(3) });
      await rows.insert(todo('tea'));
    },
    todosOnly({ conflict: 'serverWins' }),
  );
  net.put({ id: 'milk', ...net.stored('milk'), title: 'theirs', votes: 13 });
  await net.db.rows.insert(todo('jam'));

  net.breakAt((call) => isPush(call) && call.changes.some(({ id }) => id === 'jam'));
  net.db.sync.resume();
  await quiet(80);
  const shown = await net.db.rows.get('milk');
  expect(shown).toMatchObject({ title: 'theirs', votes: 13 });
  await net.db.rows.update('milk', { votes: 14 });
  net.mend();
  pause(net.db);
  await settle(net.db);
  expect(net.stored('milk').votes).toBe(14);
});
