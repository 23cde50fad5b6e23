import { describe, expect, test } from 'vitest';
import { increment, memoryStorage } from '../../src/index.ts';
import { quiet } from '../sync/rig.ts';
import { pause, settle, todo } from './conformance-rig.ts';
import { cuttableStorage } from './cuttable-storage.ts';
import { fullPush, isPush, rigWithMilk } from './direct-rig.ts';

const sendsLast = ({ changes }) => changes?.some(({ json }) => json?.title === 'last');

describe.each([true, false])('a push that is taken up again, where marks are kept: %s', (keepsMarks) => {
  const begin = (options) => rigWithMilk(keepsMarks, options);

  /** Writes that leave their row as it was; then a write of the same row, and what that leaves. */
  const unsent = {
    'an insert and its deletion': [
      (rows) => Promise.all([rows.insert(todo('jam')), rows.delete('jam')]),
      (rows) => rows.insert(todo('jam', { title: 'last' })),
      'jam',
    ],
    'edits that change nothing': [
      (rows) => Promise.all([rows.update('milk', { title: 'milk' }), rows.update('milk', { done: false })]),
      (rows) => rows.update('milk', { title: 'last' }),
      'milk',
    ],
    'an edit and its undoing': [
      (rows) => Promise.all(['typo', 'milk'].map((title) => rows.update('milk', { title }))),
      (rows) => rows.update('milk', { title: 'last' }),
      'milk',
    ],
  };

  test.each(Object.keys(unsent))('%s are not sent after a later write of their row', async (name) => {
    const [first, second, id] = unsent[name];
    const net = await begin();
    pause(net.db);
    await first(net.db.rows);
    // A conflict shows the row as it is, so that an edit which changes nothing need not be sent.
    net.put(todo('milk'));
    await net.restart();
    await net.db.rows.insert(todo('tea'));
    await second(net.db.rows);
    net.breakAt(sendsLast, { arrives: true });
    net.db.sync.resume();
    await net.restart();
    expect(net.stored(id).title).toBe('last');
    await settle(net.db);
    expect([net.stored(id)?.title, await net.db.sync.rejected()]).toEqual(['last', []]);
  });

  test('increments of more openings than a mark names count once after a lost answer', async () => {
    const net = await begin();
    for (let i = 0; i < 12; i++) {
      await net.restart();
      await net.db.rows.update('milk', { votes: increment(1) });
    }
    net.breakAt(isPush, { arrives: true });
    net.db.sync.resume();
    await net.restart();
    expect(net.stored('milk').votes).toBe(12);
    await settle(net.db);
    expect(net.stored('milk').votes).toBe(12);
  });

  test('a push that is taken up in smaller batches repeats no write, and forgets no refusal', async () => {
    const net = await begin({ sync: { batchSize: 200 } });
    pause(net.db);
    await Promise.all([net.db.rows.insert(todo('jam')), net.db.rows.delete('jam')]);
    await net.restart();
    const { rows } = net.db;
    await rows.insertMany(fullPush());
    await rows.update('milk', { title: 'refused' });
    await rows.insert(todo('jam', { title: 'last' }));
    await rows.update('milk', { done: true });
    net.breakAt(({ changes }) => changes?.some(({ json }) => json?.done), { arrives: true });
    net.db.sync.resume();
    await net.restart({ sync: { batchSize: 10 } });
    await settle(net.db);
    expect(net.stored('jam')?.title).toBe('last');
    expect(await net.db.sync.rejected()).toMatchObject([{ operations: [{ values: { title: 'refused' } }] }]);
  });

  test("a tab that has heard nothing sends no write after another tab's later one", async () => {
    const storage = memoryStorage();
    const net = await begin({ storage: { open: (name) => storage.open(name, () => {}) } });
    const deaf = net.db;
    net.breakAt(isPush);
    await Promise.all([deaf.rows.update('milk', { title: 'milk' }), deaf.rows.insert(todo('tea'))]);
    await quiet(40);
    pause(deaf);

    net.put(todo('milk'));
    net.breakAt(sendsLast, { arrives: true });
    const other = net.device({ storage });
    pause(other);
    await other.rows.update('milk', { title: 'last' });
    other.sync.resume();
    await quiet(40);
    await other.close();
    expect(net.stored('milk').title).toBe('last');

    net.mend();
    await settle(deaf);
    expect([net.stored('milk').title, await deaf.sync.rejected()]).toEqual(['last', []]);
  });

  test('a refusal is not passed off as applied after a power cut', async () => {
    const storage = cuttableStorage();
    const net = await begin({ storage });
    pause(net.db);
    await net.db.rows.update('milk', { title: 'refused' });
    await net.restart();
    await net.db.rows.insert(todo('tea'));
    await net.db.rows.update('milk', { done: true });
    net.breakAt(({ changes }) => changes?.[0].json.done, { arrives: true });
    net.db.sync.resume();
    await quiet(40);
    await net.restart({ storage: await storage.afterCut() });
    await settle(net.db);
    expect(await net.db.sync.rejected()).toMatchObject([{ operations: [{ values: { title: 'refused' } }] }]);
  });

  test('an increment counts once, though a power cut takes its outcome', async () => {
    const storage = cuttableStorage();
    const net = await begin({ storage });
    await net.db.rows.update('milk', { votes: increment(1) }).confirmed;
    await net.restart({ storage: await storage.afterCut() });
    expect(await net.db.sync.pending()).toHaveLength(1);
    await settle(net.db);
    expect(net.stored('milk').votes).toBe(1);
  });

  test('a request that arrives late does not bring back an edit that was undone', async () => {
    const net = await begin();
    net.put(todo('milk', { done: true }));
    let arrive = null;
    net.around = (call, run) =>
      call.changes?.[0].base.version === 2 ? new Promise(() => (arrive = run)) : run();
    await net.db.rows.update('milk', { title: 'typo' });
    await net.restart();
    await net.db.rows.update('milk', { title: 'milk' });
    await settle(net.db);
    await arrive();
    expect(net.stored('milk').title).toBe('milk');
  });
});

test.each([
  ['another field', { votes: 1 }, 50],
  ['that field', { votes: 7 }, 7],
])(
  'of an unanswered increment, an edit over it and a later change elsewhere of %s, the right one stands',
  async (_, theirs, votes) => {
    const net = await rigWithMilk(true);
    net.breakAt(isPush, { arrives: true });
    await net.db.rows.update('milk', { votes: increment(1) });
    await net.restart();
    await net.db.rows.update('milk', { votes: 50 });
    await net.clock.advance(1000);
    net.put(todo('milk', { ...theirs, done: true }));
    await settle(net.db);
    expect(net.stored('milk')).toMatchObject({ votes, done: true });
  },
);

test.each([7, 20])(
  'without marks, an increment whose answer was lost counts once after %i offline openings that add to it',
  async (openings) => {
    const net = await rigWithMilk(false);
    net.breakAt(isPush, { arrives: true });
    await net.db.rows.update('milk', { votes: increment(1) });
    for (let i = 0; i < openings; i++) {
      await net.restart({ mends: false });
      await net.db.rows.update('milk', { votes: increment(1) });
      net.db.sync.resume();
    }
    await net.restart();
    expect(net.stored('milk').votes).toBe(1);
    await settle(net.db);
    expect(net.stored('milk').votes).toBe(openings + 1);
  },
);

test.each([true, false])(
  'a write that was reported as rejected is not applied after a power cut, where marks are kept: %s',
  async (keepsMarks) => {
    const storage = cuttableStorage();
    const net = await rigWithMilk(keepsMarks, { storage });
    net.around = (call, run) =>
      isPush(call) ? [{ status: 'rejected', error: { code: 'forbidden', message: 'Locked.' } }] : run();
    const write = net.db.rows.update('milk', { votes: increment(1) });
    expect(await write.confirmed).toMatchObject({ status: 'rejected' });
    await net.restart({ storage: await storage.afterCut() });
    await settle(net.db);
    expect([net.stored('milk').votes, (await net.db.sync.rejected()).length]).toEqual([0, 1]);
  },
);

test('a write that the mark names is not rejected, though its row no longer fits the schema', async () => {
  const net = await rigWithMilk(true);
  net.breakAt(isPush, { arrives: true });
  await net.db.rows.update('milk', { votes: increment(1) });
  await net.restart();
  net.put({ id: 'milk', ...net.stored('milk'), title: null });
  await settle(net.db);
  expect([net.stored('milk').votes, await net.db.sync.rejected()]).toEqual([1, []]);
});
