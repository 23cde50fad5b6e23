import { expect, onTestFinished, test } from 'vitest';
import { increment } from '../../../src/index.ts';
import { add, after, EMPTY, headOf } from '../../../src/stores/conformance/checks.ts';
import { mongodbStore } from '../../../src/stores/mongodb/index.ts';
import { connect, failureOf, idsOf, startServer } from '../../setup.ts';
import { launchReplicaSet } from '../servers/mongodb.ts';
import { app, rules } from './counters.ts';
import { clientOf, openMongodb } from './mongodb-client.ts';
import { PATIENT } from './open-log.ts';

/** Devices write through two nodes while each fault happens in turn. Every write must then be there once. */
async function writeThrough(size, faults) {
  const set = await launchReplicaSet(size);
  onTestFinished(set.stop);
  const startNode = () => startServer({ ...app, rules, store: mongodbStore({ url: set.url }) });
  const nodes = await Promise.all([startNode(), startNode()]);
  await nodes[0].db.collection('counters').insert({ id: 'a', count: 0 });
  const devices = nodes.map(({ url }, i) => connect(url, { ...app, user: `u${i}` }));
  await Promise.all(devices.map((db) => db.sync.flush()));

  const ids = [];
  const confirmed = devices.map(() => 0);
  let isWriting = true;
  const write = async (db, device) => {
    while (isWriting) {
      const id = `m${String(ids.length).padStart(6, '0')}`;
      ids.push(id);
      const outcome = await db.transact(async (tx) => {
        await tx.collection('counters').update('a', { count: increment(1) });
        await tx.collection('marks').insert({ id, counter: 'a' });
      }).confirmed;
      if (outcome.status !== 'applied') return outcome;
      confirmed[device]++;
    }
  };
  const writers = Promise.all(devices.flatMap((db, i) => [write(db, i), write(db, i)]));
  for (const fault of [() => {}, ...faults]) {
    await fault(set);
    const before = [...confirmed];
    await expect.poll(() => confirmed.every((count, i) => count >= before[i] + 6), PATIENT).toBe(true);
  }
  isWriting = false;
  expect((await writers).filter(Boolean)).toEqual([]);

  await Promise.all(devices.map((db) => db.sync.flush()));
  for (const db of [...devices, (await startNode()).db]) {
    expect(await db.collection('counters').find()).toEqual([{ id: 'a', count: ids.length }]);
    expect(idsOf(await db.collection('marks').find())).toEqual(ids);
  }
  const documents = clientOf(set.url).db('tidewater');
  expect(await documents.collection('counters').findOne()).toEqual({ _id: 'a', count: ids.length });
  expect(await documents.collection('marks').distinct('_id')).toEqual(ids);
}

async function crashAll({ members }) {
  await Promise.all(members.map((member) => member.kill()));
  await Promise.all(members.map((member) => member.start()));
}

test('every confirmed write counts once though the only member is killed and started again', async () => {
  await writeThrough(1, [crashAll]);
}, 180_000);

test('every confirmed write counts once though the primary steps down, and the next is killed', async () => {
  await writeThrough(3, [
    async (set) => {
      const old = await set.primary();
      await old.command({ replSetStepDown: 20 });
      expect(await set.primary()).not.toBe(old);
    },
    async (set) => (await set.primary()).kill(),
  ]);
}, 180_000);

test('a primary that no majority follows gives no head, since another may have taken over', async () => {
  const set = await launchReplicaSet(2);
  onTestFinished(set.stop);
  const { log: patient, database } = await openMongodb({ url: set.url });
  const commit = await add(patient, after(EMPTY, []));
  const { log } = await openMongodb({ url: set.url, database, timeoutMs: 2000 });
  expect(await log.head()).toEqual(headOf(commit));
  const primary = await set.primary();
  const secondary = set.members.find((member) => member !== primary);
  await secondary.command({ fsync: 1, lock: true });
  expect((await failureOf(log.head())).code).toBe('storage_failed');
  await secondary.command({ fsyncUnlock: 1 });
  await expect.poll(() => log.head(), PATIENT).toEqual(headOf(commit));
});
