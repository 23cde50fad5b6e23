import { describe, expect, test } from 'vitest';
import { increment, memoryStorage } from '../../src/index.ts';
import { quiet } from '../sync/rig.ts';
import { pause, settle, todo } from './conformance-rig.ts';
import { cuttableStorage } from './cuttable-storage.ts';
import { fullPush, isPush, rigWithMilk, todosOnly } from './direct-rig.ts';

test("an edit does not lose to another tab's increment that it came after", async () => {
  const storage = memoryStorage();
  const schema = todosOnly({ conflict: 'serverWins' });
  const net = await rigWithMilk(true, { storage, schema });
  net.breakAt(isPush);
  await net.db.rows.update('milk', { done: true });
  await quiet(40);
  pause(net.db);

  net.breakAt(isPush, { arrives: true });
  const other = net.device({ storage, schema });
  pause(other);
  await other.rows.update('milk', { votes: increment(1) });
  other.sync.resume();
  await quiet(40);
  await other.rows.update('milk', { votes: 50 });
  await other.close();
  expect(net.stored('milk').votes).toBe(1);

  net.mend();
  await settle(net.db);
  expect([net.stored('milk').votes, await net.db.sync.rejected()]).toEqual([50, []]);
});

describe.each(['latestField', 'serverWins'])('under %s', (conflict) => {
  const schema = todosOnly({ conflict });

  async function writeElsewhere(net) {
    await net.clock.advance(1000);
    const other = net.device({ schema });
    await settle(other);
    await other.rows.update('milk', { title: 'newer' }).confirmed;
    await other.close();
  }

  test.each([
    ['goes on', true, false],
    ['is taken up after a restart, without marks', false, true],
    ['is taken up after a restart, with marks', true, true],
  ])("an older edit loses to another device's when the push %s", async (_, keepsMarks, restarts) => {
    const net = await rigWithMilk(keepsMarks, { schema });
    pause(net.db);
    await net.db.rows.update('milk', { done: true });
    await net.db.rows.insert(todo('tea'));
    await net.clock.advance(1000);
    await net.db.rows.update('milk', { title: 'older' });
    await writeElsewhere(net);

    const sendsMerged = ({ changes }) => changes?.[0].json.done && changes[0].base.version === 2;
    if (restarts) net.breakAt(sendsMerged, { arrives: true });
    net.db.sync.resume();
    if (restarts) await net.restart();
    await settle(net.db);
    expect(net.stored('milk')).toMatchObject({ title: 'newer', done: true });
  });

  test("an older edit loses to another device's, though a power cut takes the pull that brought it", async () => {
    const storage = cuttableStorage();
    const net = await rigWithMilk(true, { schema, storage });
    pause(net.db);
    await net.db.rows.insertMany(fullPush());
    await net.db.rows.update('milk', { done: true });
    await net.db.rows.insert(todo('tea'));
    await net.db.rows.update('milk', { title: 'older' });
    await writeElsewhere(net);

    net.breakAt(({ changes }) => changes?.[0].json.done, { arrives: true });
    net.db.sync.resume();
    await quiet(40);
    expect(net.stored('milk')).toMatchObject({ title: 'newer', done: true });
    await net.restart({ storage: await storage.afterCut() });
    await settle(net.db);
    expect(net.stored('milk')).toMatchObject({ title: 'newer', done: true });
  });
});
