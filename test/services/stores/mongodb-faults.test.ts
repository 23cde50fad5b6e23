// These change a server's settings or make its commands fail, so they never use the one in the environment.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import {
  add,
  after,
  deletion,
  EMPTY,
  headOf,
  holds,
  NOTES,
  note,
} from '../../../src/stores/conformance/checks.ts';
import { failureOf, temporaryDir } from '../../setup.ts';
import { launchMongod, launchReplicaSet } from '../servers/mongodb.ts';
import { clientOf, notes, openMongodb } from './mongodb-client.ts';
import { PATIENT } from './open-log.ts';

const [WRITE_CONFLICT, HISTORY_LOST] = [112, 286];
const [BAD_VALUE, UNAUTHORIZED, TIMED_OUT, OUT_OF_DISK] = [2, 13, 50, 14031];
let set: Awaited<ReturnType<typeof launchReplicaSet>>;
beforeAll(async () => {
  set = await launchReplicaSet(1);
});
afterAll(() => set?.stop());

const open = (options = {}) => openMongodb({ url: set.url, ...options });

/** Makes commands of the store on this database fail. The function that it gives ends that, and says how many did. */
async function failCommands(database, mode, data) {
  const configure = async (settings) =>
    (await set.members[0].command({ configureFailPoint: 'failCommand', ...settings })).count;
  const before = await configure({ mode, data: { appName: `tidewater:${database}`, ...data } });
  const end = async () => (await configure({ mode: 'off' })) - before;
  onTestFinished(async () => void (await end()));
  return end;
}

test.each(['reads the head', 'appends'])(
  'a large commit whose node fails half-way is whole, and is finished by one that %s',
  async (how) => {
    const one = await open();
    const cut = { failCommands: ['update'], namespace: `${one.database}.notes`, closeConnection: true };
    // The trial of the collection passes, and so does the first part.
    const heal = await failCommands(one.database, { skip: 2 }, cut);
    const large = after(EMPTY, notes(2001));
    await failureOf(one.log.append(large, NOTES));
    await one.connection.close();
    const { log, all } = await open({ database: one.database });
    await log.trim(5);
    expect((await log.snapshot()).from).toEqual(EMPTY);
    expect(await log.read(0)).toEqual([large]);
    expect(await all('notes')).toHaveLength(1000);
    await heal();
    if (how === 'appends') await add(log, after(large, [deletion('2000')]), NOTES);
    else expect(await log.head()).toEqual(headOf(large));
    const expected = notes(how === 'appends' ? 2000 : 2001);
    await expect.poll(() => all('notes'), PATIENT).toHaveLength(expected.length);
    await holds(log, expected);
  },
);

test.each([
  ['is cut off before it is made', { closeConnection: true }],
  ['is made but not confirmed by a majority', { writeConcernError: { code: 64, errmsg: 'timed out' } }],
])('a commit that %s fails, and is there once when it is offered again', async (_, fault) => {
  const { log, database, all } = await open();
  const commit = after(EMPTY, [note('a')]);
  const heal = await failCommands(database, 'alwaysOn', { failCommands: ['commitTransaction'], ...fault });
  expect((await failureOf(log.append(commit, NOTES))).code).toBe('storage_failed');
  await heal();
  await log.append(commit, NOTES);
  expect(await log.read(0)).toEqual([commit]);
  expect(await all('notes')).toEqual([{ _id: 'a', text: 'text' }]);
});

test.each(['update', 'commitTransaction'])('a conflict in %s runs the transaction again', async (command) => {
  const { log, database } = await open();
  const conflict = { failCommands: [command], errorCode: WRITE_CONFLICT };
  const namespace = command === 'update' ? { namespace: `${database}.notes` } : {};
  const heal = await failCommands(database, { times: 1 }, { ...conflict, ...namespace });
  const commit = await add(log, after(EMPTY, [note('a')]), NOTES);
  expect(await heal()).toBe(1);
  expect(await log.read(0)).toEqual([commit]);
});

test.each([
  ['a view', { viewOn: 'others', pipeline: [] }, 'is a view'],
  ['capped', { capped: true, size: 4096 }, 'capped'],
  ['a time series', { timeseries: { timeField: 'at' } }, 'time series'],
])('a collection that has become %s stops alone, also in a large commit', async (_, options, why) => {
  const { log, db, all } = await open();
  const first = await add(log, after(EMPTY, [note('a')]), NOTES);
  await db.dropCollection('notes');
  await db.createCollection('notes', options);
  for (const records of [[note('b')], [deletion('a')], notes(1001)])
    expect((await failureOf(log.append(after(first, records), NOTES))).stopped).toEqual({
      collection: 'notes',
      reason: expect.stringContaining(why),
    });
  const second = await add(log, after(first, [{ ...note('a'), collection: 'memos' }]), { tables: undefined });
  await db.dropCollection('notes');
  await add(log, after(second, [note('b')]), NOTES);
  expect(await all('notes')).toEqual([{ _id: 'b', text: 'text' }]);
});

test('a row that fails with an error that the store does not know is refused', async () => {
  const { log, db } = await open();
  // Such an index is meant for the buckets of a time series, and cannot read other documents.
  await db.collection('notes').createIndex({ 'data.at': '2dsphere_bucket' });
  const error = await failureOf(log.append(after(EMPTY, [deletion('a'), note('b')]), NOTES));
  expect(error).toMatchObject({ record: { id: 'b' }, message: expect.stringContaining('gave the error') });
});

test.each([
  [UNAUTHORIZED, 'collection_stopped'],
  [BAD_VALUE, 'collection_stopped'],
  [OUT_OF_DISK, 'storage_failed'],
  [TIMED_OUT, 'storage_failed'],
])("the error %i of a collection's command is taken as %s", async (errorCode, code) => {
  const { log, database } = await open();
  await failCommands(database, 'alwaysOn', {
    failCommands: ['update'],
    namespace: `${database}.notes`,
    errorCode,
  });
  expect((await failureOf(log.append(after(EMPTY, [note('a')]), NOTES))).code).toBe(code);
});

test('a collection that breaks in the middle of a large commit does not stop the space', async () => {
  const { log, database, warnings } = await open();
  const denied = { failCommands: ['update'], namespace: `${database}.notes`, errorCode: UNAUTHORIZED };
  await failCommands(database, { skip: 2 }, denied);
  const large = await add(log, after(EMPTY, notes(1001)), NOTES);
  expect(warnings).toEqual([expect.stringContaining('out of date')]);
  await add(log, after(large, []), NOTES);
  await holds(log, large.records);
});

test('a change stream that loses its resume point starts anew, and tells of what it missed', async () => {
  const { log, database, warnings } = await open({ timeoutMs: 2000 });
  let calls = 0;
  log.watch(() => calls++);
  await expect.poll(() => calls, PATIENT).toBe(1);
  const lost = { failCommands: ['getMore', 'aggregate'], errorCode: HISTORY_LOST };
  const heal = await failCommands(database, 'alwaysOn', lost);
  await expect.poll(() => warnings, PATIENT).toEqual([expect.stringContaining('interrupted')]);
  const missed = await add(log, after(EMPTY, []));
  expect(calls).toBe(1);
  await heal();
  await expect.poll(() => calls, PATIENT).toBeGreaterThan(1);
  calls = 0;
  await add(log, after(missed, []));
  await expect.poll(() => calls, PATIENT).toBeGreaterThan(0);
  expect(warnings).toHaveLength(1);
});

test.each([
  ['is in no replica set', []],
  ['has not been initiated', ['--replSet', 'rs0']],
])('a server that %s is refused with the remedy, however the URL names it', async (_, settings) => {
  const { host, stop } = await launchMongod(...settings);
  onTestFinished(stop);
  const errors = await Promise.all(
    ['', '?replicaSet=rs0', '?directConnection=true'].map((query) =>
      failureOf(open({ url: `mongodb://${host}/${query}`, timeoutMs: 2000 })),
    ),
  );
  for (const { message } of errors) expect(message).toMatch(/needs a replica set.*rs\.initiate/);
  await stop();
  const down = await failureOf(open({ url: `mongodb://${host}/?replicaSet=rs0`, timeoutMs: 200 }));
  expect(down.message).toContain('ECONNREFUSED');
});

test('a URL that names another set is refused with the remedy', async () => {
  const error = await failureOf(open({ url: set.url.replace('rs0', 'other'), timeoutMs: 1000 }));
  expect(error.message).toContain('the name of that set');
});

test('the readWrite role is enough, also to end the transaction of a node that died', async () => {
  const keyFile = join(temporaryDir(), 'key');
  writeFileSync(keyFile, 'sharedByTheMembers', { mode: 0o600 });
  const own = await launchReplicaSet(1, '--keyFile', keyFile);
  onTestFinished(own.stop);
  await own.members[0].command({ createUser: 'root', pwd: 'root', roles: ['root'] });
  const as = (user) => own.url.replace('//', `//${user}@`);
  await clientOf(as('root:root'))
    .db('admin')
    .command({ createUser: 'app', pwd: 'right', roles: [{ role: 'readWrite', db: 'app' }] });
  const { message } = await failureOf(open({ url: as('app:hunter2') }));
  expect([message.includes('Authentication failed'), message.includes('hunter2')]).toEqual([true, false]);

  const { log, connection, warnings } = await open({ url: as('app:right'), database: 'app' });
  let calls = 0;
  log.watch(() => calls++);
  const first = await add(log, after(EMPTY, [note('a')]), NOTES);
  const dead = clientOf(as('app:right'), { appName: 'tidewater:app' });
  const session = dead.startSession();
  session.startTransaction();
  const heads = dead.db('app').collection('tidewater.heads');
  await heads.updateOne({ _id: '' }, { $set: { tag: 'held' } }, { session });
  await add(log, after(first, [deletion('a'), note('b')]), NOTES);
  await log.trim(2);
  await holds(log, [note('b')]);
  await expect.poll(() => calls, PATIENT).toBeGreaterThan(0);
  expect([await connection.spaces(), warnings]).toEqual([[''], []]);
});
