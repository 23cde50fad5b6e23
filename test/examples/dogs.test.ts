import { expect, onTestFinished, test, vi } from 'vitest';
import serverOptions, { purgeRemovedDogs } from '../../examples/dogs/server.ts';
import { weeksAround } from '../../examples/dogs/src/days.ts';
import { openDevice } from '../../examples/dogs/src/db.ts';
import * as writes from '../../examples/dogs/src/writes.ts';
import { isDay } from '../../examples/shared/days.ts';
import { memoryStorage } from '../../src/index.ts';
import { createServer } from '../../src/server/index.ts';
import { eventually } from '../eventually.ts';
import { failureOf, temporaryDir, untilStatus } from '../setup.ts';

const password = 'correct horse';
const meal = { kind: 'meal', day: '2027-03-27', time: '18:00', note: '', days: 1 };
const photo = () => new File(['a picture'], 'rex.jpg', { type: 'image/jpeg' });

async function start() {
  const options = serverOptions({ dataDir: temporaryDir() });
  const server = await createServer({ ...options, log: { level: 'silent' } });
  onTestFinished(() => server.close());
  const { url } = await server.listen();

  /** With no name, it has no account. */
  async function device(name?: string) {
    const opened = openDevice(memoryStorage(), url);
    const { db, auth } = opened;
    onTestFinished(() => db.close());
    await auth.ready;
    if (name) await auth.signInWithToken({ token: await options.accounts.createToken({ id: name, name }) });
    const synced = (collection) => db.sync.flush().then(() => db.collection(collection).find());
    return {
      ...opened,
      synced,
      names: async (collection) => (await synced(collection)).map((row) => row.name).sort(),
      code: async () => (await synced('households'))[0].code,
    };
  }

  /** Ann's dog and its meal, in a household that Bob has joined. */
  async function household() {
    const [ann, bob, eve] = await Promise.all(['ann', 'bob', 'eve'].map(device));
    const dogId = await writes.saveDog(ann, { name: 'Rex', breed: '', photo: photo() });
    const [event] = await writes.plan(ann, { ...meal, dogId });
    await writes.saveDog(bob, { name: 'Fido', breed: '' });
    await Promise.all([bob.db.sync.flush(), eve.db.sync.flush()]);
    await writes.joinHousehold(bob, await ann.code());
    await bob.db.sync.flush();
    await eventually(() => ann.files.uploads.get()).toEqual([]);
    return { ann, bob, eve, dogId, eventId: event.id };
  }
  return { server, device, household };
}

const outcomeOf = async (write) => (await write.confirmed).error?.code ?? 'applied';

test('with no account nothing leaves the device, and signing up keeps the dog, its photo and its calendar', async () => {
  const { server, device } = await start();
  const first = await device();
  const dogId = await writes.saveDog(first, { name: 'Rex', breed: 'Pug', photo: photo() });
  const [event] = await writes.plan(first, { ...meal, dogId, days: 7 });
  await writes.markDone(first, event.id, true);
  await first.db.sync.flush();
  expect(await server.db.collection('dogs').count()).toBe(0);

  const { id } = await writes.enter(first, { name: 'Ann', email: 'ann@example.com', password });
  await first.db.sync.flush();
  expect(await first.db.sync.rejected()).toEqual([]);

  const second = await device();
  await writes.saveDog(second, { name: 'Fido', breed: '' });
  await writes.enter(second, { email: 'ann@example.com', password });
  expect(await second.names('dogs')).toEqual(['Fido', 'Rex']);
  const events = await second.synced('events');
  expect(events.map((each) => each.doneById)).toEqual([id, ...Array(6).fill(null)]);
  const rex = await second.db.collection('dogs').get(dogId);
  await eventually(async () => (await second.files.read(rex.photo)).text()).toBe('a picture');
});

test('a household shares its dogs, and an outsider can read and change nothing of it', async () => {
  const { server, device, household } = await start();
  const { ann, bob, eve, dogId, eventId } = await household();
  expect([await ann.names('dogs'), await bob.names('dogs')]).toEqual(Array(2).fill(['Fido', 'Rex']));
  const rex = await bob.db.collection('dogs').get(dogId);
  await eventually(async () => (await bob.files.read(rex.photo)).text()).toBe('a picture');

  for (const outsider of [eve, await device()]) {
    expect([await outsider.synced('dogs'), await outsider.synced('events')]).toEqual([[], []]);
    expect(await failureOf(outsider.files.read(rex.photo))).toMatchObject({ code: 'not_found' });
  }
  expect(await eve.names('people')).toEqual(['eve']);
  expect(await eve.synced('households')).toMatchObject([{ founderId: 'eve' }]);
  const { householdId } = await server.db.collection('people').get('ann');
  expect(await outcomeOf(eve.db.collection('people').update('eve', { householdId }))).toBe('forbidden');
  expect(await outcomeOf(eve.db.collection('dogs').insert({ name: 'Cuckoo', ownerId: 'ann' }))).toBe(
    'forbidden',
  );
  expect(await outcomeOf(writes.plan(eve, { ...meal, dogId }))).toBe('forbidden');
  for (const [attempt, message] of [
    [() => eve.db.mutate.markDone({ id: eventId, done: true }, { online: true }), 'has been removed'],
    [() => writes.joinHousehold(eve, 'AAAA-AAAA-AAAA'), 'No household has that code'],
    [() => writes.moveOut(eve, 'bob'), 'not in your household'],
  ])
    await expect(attempt()).rejects.toThrow(message);
});

test('a housemate can edit a dog, but not take it, remove it, tick in another’s name or remove the founder', async () => {
  const { bob, dogId, eventId } = await (await start()).household();
  const dogs = bob.db.collection('dogs');
  expect(await outcomeOf(dogs.update(dogId, { breed: 'Pug' }))).toBe('applied');
  expect(await outcomeOf(dogs.update(dogId, { ownerId: 'bob' }))).toBe('forbidden');
  expect(await outcomeOf(writes.removeDog(bob, dogId))).toBe('forbidden');
  const events = bob.db.collection('events');
  expect(await outcomeOf(events.update(eventId, { done: true, doneById: 'ann' }))).toBe('forbidden');
  expect(await outcomeOf(events.update(eventId, { done: true }))).toBe('forbidden');
  const forged = { dogId, kind: 'walk', at: new Date(), done: true, doneById: 'ann' };
  expect(await outcomeOf(events.insert(forged))).toBe('forbidden');
  await expect(writes.moveOut(bob, 'ann')).rejects.toThrow('Only the founder');
});

test('of two who tick one meal offline, the second is told who was first', async () => {
  const { ann, bob, eventId } = await (await start()).household();
  bob.db.sync.pause();
  await untilStatus(bob.db, ({ connection }) => connection === 'paused');
  const late = writes.markDone(bob, eventId, true);
  await late;
  await writes.markDone(ann, eventId, true).confirmed;
  bob.db.sync.resume();
  expect((await late.confirmed).error.message).toBe('ann had already ticked off Rex’s meal.');
  expect(await bob.synced('events')).toMatchObject([{ done: true, doneById: 'ann' }]);
});

test('a removed person keeps their own dog, loses the others, and cannot return with the old code', async () => {
  const { ann, bob } = await (await start()).household();
  const code = await bob.code();
  await writes.moveOut(ann, 'bob');
  expect([await ann.names('dogs'), await bob.names('dogs')]).toEqual([['Rex'], ['Fido']]);
  expect(await bob.synced('events')).toEqual([]);
  await expect(writes.joinHousehold(bob, code)).rejects.toThrow('No household has that code');
});

test('a founder who leaves hands the household on', async () => {
  const { ann, bob } = await (await start()).household();
  await writes.moveOut(ann, 'ann');
  expect(await bob.synced('households')).toMatchObject([{ founderId: 'bob' }]);
});

test('a daily plan keeps its time of day when the clocks change', async () => {
  vi.stubEnv('TZ', 'Europe/Berlin');
  onTestFinished(() => void vi.unstubAllEnvs());
  const events = await writes.plan(await (await start()).device(), { ...meal, dogId: 'rex', days: 2 });
  expect(events.map(({ at }) => at.toISOString())).toEqual([
    '2027-03-27T17:00:00.000Z',
    '2027-03-28T16:00:00.000Z',
  ]);
});

test('a month is shown in whole weeks, and only a real date is a day', () => {
  const ends = (day) => [weeksAround(day)[0], weeksAround(day).at(-1)];
  expect(ends('2027-02-14')).toEqual(['2027-02-01', '2027-02-28']);
  expect(ends('2027-08-31')).toEqual(['2027-07-26', '2027-09-05']);
  expect(['2028-02-29', '2027-02-29', 'soon', 'NaN-NaN-NaN', undefined].filter((day) => isDay(day))).toEqual([
    '2028-02-29',
  ]);
});

test("an untick takes away a housemate's tick only if it was seen", async () => {
  const { ann, bob, eventId } = await (await start()).household();
  bob.db.sync.pause();
  await untilStatus(bob.db, ({ connection }) => connection === 'paused');
  await writes.markDone(bob, eventId, true);
  await writes.markDone(bob, eventId, false, 'bob');
  await writes.markDone(ann, eventId, true).confirmed;
  bob.db.sync.resume();
  expect(await bob.synced('events')).toMatchObject([{ done: true, doneById: 'ann' }]);
  expect(await outcomeOf(writes.markDone(bob, eventId, false, 'ann'))).toBe('applied');
});

test("a removed entry comes back with a housemate's tick", async () => {
  const { ann, bob, eventId } = await (await start()).household();
  await writes.markDone(bob, eventId, true).confirmed;
  await ann.db.sync.flush();
  await writes.removeEvent(ann, eventId);
  await ann.db.sync.flush();
  await ann.deletions.notice().undo();
  await ann.db.sync.flush();
  expect(await bob.synced('events')).toMatchObject([{ done: true, doneById: 'bob' }]);
});

test('signing up with a taken address offers no password reset', async () => {
  const { device } = await start();
  const given = { name: 'Ann', email: 'ann@example.com', password };
  await writes.enter(await device(), given);
  await expect(writes.enter(await device(), given)).rejects.toThrow('Choose “I have an account”');
});

test('a removed dog comes back for its owner alone, with its photo and its calendar', async () => {
  const { device, household } = await start();
  const { ann, bob, dogId } = await household();
  const { photo: file } = await ann.db.collection('dogs').get(dogId);
  await eventually(async () => (await bob.files.read(file)).text()).toBe('a picture');
  await writes.removeDog(ann, dogId).confirmed;
  expect([await bob.names('dogs'), await bob.synced('events')]).toEqual([['Fido'], []]);
  expect(await bob.db.collection('dogs').find({ withDeleted: true })).toHaveLength(1);

  await ann.deletions.notice().undo();
  expect([await ann.synced('events'), await bob.synced('events')]).toMatchObject([[{ dogId }], [{ dogId }]]);
  const fresh = await device('bob');
  await fresh.db.sync.flush();
  expect(await (await fresh.files.read(file)).text()).toBe('a picture');
});

test('a dog that was removed with no account stays removed at sign-up, and nothing is refused', async () => {
  const first = await (await start()).device();
  const dogId = await writes.saveDog(first, { name: 'Rex', breed: '', photo: photo() });
  await writes.plan(first, { ...meal, dogId });
  await writes.removeDog(first, dogId);
  await writes.enter(first, { name: 'Ann', email: 'ann@example.com', password });
  expect([await first.synced('dogs'), await first.synced('events')]).toEqual([[], []]);
  expect(await first.db.sync.rejected()).toEqual([]);
});

test('a removed dog and its calendar leave the server after 30 days', async () => {
  const { server, household } = await start();
  const { ann, dogId } = await household();
  await writes.removeDog(ann, dogId).confirmed;
  async function countsAfter(days) {
    await purgeRemovedDogs(server.db, Date.now() + days * 86_400_000);
    const { dogs, events } = await server.db.query({ dogs: { withDeleted: true }, events: {} });
    return [dogs.length, events.length];
  }
  expect([...(await countsAfter(29)), ...(await countsAfter(31))]).toEqual([2, 1, 1, 0]);
});
