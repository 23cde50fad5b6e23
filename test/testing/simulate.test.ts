import { expect, test } from 'vitest';
import { collection, defineMutators, defineSchema, increment, renameField, s } from '../../src/index.ts';
import { move, positionField } from '../../src/order/index.ts';
import { simulate } from '../../src/testing/index.ts';
import { failureOf } from '../setup.ts';

const schema = defineSchema({
  version: 1,
  collections: {
    seats: collection({
      number: s.integer(),
      userId: s.string(),
      at: s.date().optional(),
      position: positionField(),
    }),
    notes: collection(
      { ownerId: s.string(), views: s.integer().default(0), draft: s.string().optional().local() },
      { softDelete: true },
    ),
  },
});
const own = ({ user }) => user !== null && { ownerId: user.id };
const rules = { seats: { read: true, write: true }, notes: { read: own, write: own } };
const users = [{ id: 'ann' }, { id: 'bob' }];

async function take(db, number, userId, at = null) {
  if ((await db.collection('seats').count({ number })) > 0) throw new Error('That seat is taken.');
  return db.collection('seats').insert({ number, userId, at });
}
const mutatorsWith = (book) => defineMutators(schema, { book });
const mutators = mutatorsWith(async (tx, number) => {
  const { id } = await take(tx, number, tx.user.id, tx.now);
  await move(tx, 'seats', id, { first: true });
});
const book = (db, { pick }) => db.mutate.book(pick([1, 2, 3, 4, 5, 6]));
const invariants = {
  async oneEach(db) {
    const numbers = (await db.collection('seats').find()).map(({ number }) => number);
    if (new Set(numbers).size < numbers.length) throw new Error(`A seat is sold twice: ${numbers.sort()}`);
  },
};
const app = { schema, rules, mutators, users, invariants };
const noteSteps = {
  write: (db, { user }) => db.collection('notes').insert({ ownerId: user?.id ?? 'nobody', draft: 'Mine' }),
  view: (db) => db.collection('notes').updateMany({}, { views: increment() }),
  drop: async (db, { pick }) => db.collection('notes').delete(pick(await db.collection('notes').find()).id),
};

test('a sound app passes, and the report tells what ran', async () => {
  const { now, random } = { now: Date.now, random: Math.random };
  const report = await simulate({
    ...app,
    users: [...users, null],
    steps: { book, ...noteSteps },
    seeds: 15,
  });
  expect(report.seeds).toBe(15);
  expect(report.steps.book.threw).toBeGreaterThan(0);
  expect(report.steps.view).toEqual({ ran: expect.toSatisfy((ran) => ran > 20), threw: 0 });
  expect(report.writes.rejected).toBeGreaterThan(0);
  expect([Date.now, Math.random]).toEqual([now, random]);
});

test('a check that only the device makes is found, shrunk, told, and repeated from its seed', async () => {
  const faulty = {
    ...app,
    steps: { ...noteSteps, grab: (db, { pick, user }) => take(db, pick([1, 2, 3]), user.id) },
  };
  const error = await failureOf(simulate(faulty));
  expect(error.message).toMatch(/^The invariant oneEach is broken: A seat is sold twice/);
  expect(error.trace.match(/ does \w+/g)).toEqual([' does grab', ' does grab']);
  expect(error.trace).toMatch(/(ann|bob).* writes: insert into seats \{.*number: \d/);
  expect(error.trace.split('\n').length).toBeLessThan(9);
  expect(await failureOf(simulate({ ...faulty, seed: error.seed }))).toMatchObject({
    message: error.message,
  });
});

test('an invariant that breaks only between two commits is found', async () => {
  const steps = {
    async visit(db) {
      const { id } = await db.collection('seats').insert({ number: 0, userId: 'nobody' });
      await db.sync.flush();
      await db.collection('seats').delete(id);
    },
  };
  const empty = async (db) => expect(await db.collection('seats').count()).toBe(0);
  expect((await failureOf(simulate({ ...app, steps, invariants: { empty } }))).message).toMatch(
    /^The invariant empty/,
  );
});

const JUNE = Date.UTC(2030, 5);
function refuseIf(isRefused) {
  if (isRefused) throw new Error('No.');
}
let counter = 0;
test.each([
  ['the clock', (tx, number) => take(tx, number, 'x', new Date())],
  ['the day', (tx, number) => take(tx, number, new Date().toDateString())],
  ['Math.random', (tx, number) => Math.random() < 0.5 && take(tx, number, 'x')],
  ['a random id', (tx, number) => take(tx, number, crypto.randomUUID())],
  ['a variable', (tx, number) => take(tx.trusted, number, String(counter++))],
  ['chance to throw', (tx, number) => take(tx, number, 'x').then(() => refuseIf(Math.random() < 0.5))],
  ['the clock to throw', (tx, number) => take(tx, number, 'x').then(() => refuseIf(Date.now() > JUNE))],
  ['the clock to throw at first', (tx, number) => refuseIf(Date.now() < JUNE) ?? take(tx, number, 'x')],
])('a mutator that depends on %s is not deterministic', async (_, run) => {
  const error = await failureOf(simulate({ ...app, mutators: mutatorsWith(run), steps: { book } }));
  expect(error.message).toMatch(/^The mutator book is not deterministic/);
  expect(error.trace.match(/ does /g).length).toBeLessThan(4);
});

test('a mutator whose calls overlap, or that gives up as its rows say, is deterministic', async () => {
  const overlapping = mutatorsWith((tx, number) =>
    Promise.all(
      [0, 9].map(async (hops) => {
        for (let i = 0; i < hops; i++) await undefined;
        await take(tx, number * 10 + hops, tx.user.id);
      }),
    ),
  );
  const { writes } = await simulate({ ...app, mutators: overlapping, steps: { book }, seeds: 5 });
  expect(writes.made).toBeGreaterThan(10);
});

test('a mutator may change its time, its argument and what it reads in place', async () => {
  const inPlace = mutatorsWith(async (tx, { at, bytes }) => {
    const [first] = await tx.collection('seats').find();
    for (const date of [tx.now, at]) {
      date.setUTCDate(date.getUTCDate() + 7);
      await tx.collection('seats').insert({ number: ++bytes[0], userId: 'x', at: date });
    }
    // Throws, on each run alike, since rows are frozen.
    if (first) first.number++;
  });
  const steps = { book: (db) => db.mutate.book({ at: new Date(0), bytes: new Uint8Array(1) }) };
  const { writes } = await simulate({ ...app, invariants: {}, mutators: inPlace, steps, seeds: 3 });
  expect(writes.made).toBeGreaterThan(0);
});

test('an invariant that gives false is broken', async () => {
  const empty = async (db) => (await db.collection('seats').count()) === 0;
  const error = await failureOf(simulate({ ...app, steps: { book }, invariants: { empty }, seeds: 3 }));
  expect(error.message).toMatch(/^The invariant empty is broken: It gives false/);
});

const timer = () => new Promise((resolve) => setTimeout(resolve, 1));
test.each([
  ['The invariant slow', { invariants: { slow: timer } }],
  [
    'The invariant digest',
    { invariants: { digest: () => crypto.subtle.digest('SHA-256', new Uint8Array(1)) } },
  ],
  ['The step late', { steps: { late: (db, context) => timer().then(() => book(db, context)) } }],
  ['setUp', { setUp: timer }],
])('%s fails the run by awaiting something real', async (name, change) => {
  const { message } = await failureOf(simulate({ ...app, steps: { book }, seeds: 2, ...change }));
  expect(message).toMatch(new RegExp(`^${name} never ends: Only the database may be awaited`));
});

test.each([
  ['waits for its write through a crash', (db, context) => book(db, context).confirmed],
  [
    'waits for a row that never comes',
    (db) => new Promise(() => db.collection('seats').watch('none', () => {})),
  ],
  ['waits for a rejection that never comes', (db) => new Promise(() => db.sync.on('rejected', () => {}))],
  [
    'widens a watch',
    (db) => {
      const watching = db.watch({ seats: { limit: 1 } }, () => {});
      watching.update({ seats: { limit: 2 } });
      watching();
    },
  ],
  ['pauses syncing', (db) => db.sync.pause()],
  ['signs out', (db) => db.setUser(null)],
  ['closes the database', (db) => db.close()],
  ['narrows what is synced', (db) => db.sync.setCollections({ seats: 'on-demand' })],
])('a step that %s is no failure', async (_, step) => {
  const { steps } = await simulate({ ...app, steps: { book, write: noteSteps.write, step }, seeds: 6 });
  expect(steps.step.ran).toBeGreaterThan(steps.step.threw);
});

test('the limits on queries do not apply to the check of convergence', async () => {
  const limits = { rowsPerQuery: 2, rowsReadPerQuery: 2 };
  const { writes } = await simulate({ ...app, limits, steps: { write: noteSteps.write }, seeds: 2 });
  expect(writes.made).toBeGreaterThan(10);
});

const sellTwice = ({ db }) =>
  db.collection('seats').insertMany([0, 0].map((number) => ({ number, userId: 'x' })));
const inDays = (days) => ({
  notes: {
    during: (tx) => tx.schedule('sell', {}, { at: new Date(Date.now() + days * 86_400_000), key: 'k' }),
  },
});
test.each([
  ['a job that is due in a week', { triggers: inDays(7), jobs: { sell: sellTwice } }],
  ['a nightly job', { jobs: { sell: { cron: '0 3 * * *', run: sellTwice } } }],
  [
    'a monthly job beside one for each minute',
    { jobs: { tick: { cron: '* * * * *', run() {} }, sell: { cron: '0 0 1 * *', run: sellTwice } } },
  ],
])('%s runs, under the invariants', async (_, change) => {
  const error = await failureOf(simulate({ ...app, steps: { write: noteSteps.write }, seeds: 1, ...change }));
  expect(error.message).toMatch(/^The invariant oneEach is broken/);
  expect(error.trace).toMatch(/Time passes/);
});

test('a job past the horizon does not run, and devices converge on what the others write', async () => {
  const view = ({ db }) => db.collection('notes').updateMany({}, { views: increment() });
  const jobs = { sell: sellTwice, view: { cron: '* * * * * *', run: view } };
  const report = await simulate({ ...app, steps: noteSteps, triggers: inDays(40), jobs, seeds: 2 });
  expect(report.failedJobs).toEqual([]);
});

test('a job that awaits something real meets its time limit', async () => {
  const jobs = { sell: { run: () => new Promise(() => {}), attempts: 1 } };
  const { failedJobs } = await simulate({ ...app, steps: noteSteps, triggers: inDays(1), jobs, seeds: 1 });
  expect(failedJobs).toMatchObject([{ name: 'sell', error: expect.stringContaining('ran for more than') }]);
});

test('the report names the jobs and after triggers that throw', async () => {
  const fail = () => refuseIf(true);
  const { failedJobs } = await simulate({
    ...app,
    steps: { write: noteSteps.write },
    triggers: { notes: { ...inDays(1).notes, after: fail } },
    jobs: { sell: { run: fail, attempts: 2 } },
    seeds: 1,
  });
  expect(failedJobs).toEqual([
    { kind: 'trigger', name: 'notes', threw: expect.any(Number), error: 'No.' },
    { kind: 'job', name: 'sell', threw: 2, error: 'No.' },
  ]);
});

test('a rule that reads the clock leaves a device with rows that it may no longer read', async () => {
  const recent = { read: () => ({ at: { $gt: new Date(Date.now() - 3000) } }), write: true };
  const error = await failureOf(
    simulate({ ...app, invariants: {}, rules: { seats: recent }, steps: { book } }),
  );
  expect(error.message).toMatch(/^The devices do not converge: .* holds seats/);
});

test('an older app runs beside the present one, and a migration that changes a meaning is found', async () => {
  const prices = (version, fields, migrations) =>
    defineSchema({ version, collections: { prices: collection(fields) }, migrations });
  const older = {
    schema: prices(1, { euros: s.number() }),
    steps: { setEuros: (db) => db.collection('prices').insert({ euros: 2.5 }) },
  };
  const options = {
    schema: prices(2, { cents: s.number() }, { 2: [renameField('prices', 'euros', 'cents')] }),
    rules: { prices: { read: true, write: true } },
    users,
    older,
    steps: { setCents: (db) => db.collection('prices').insert({ cents: 250 }) },
    seeds: 8,
  };
  expect(Object.keys((await simulate(options)).steps).sort()).toEqual(['setCents', 'setEuros']);
  const whole = async (db) => expect(await db.collection('prices').count({ cents: 2.5 })).toBe(0);
  const { trace } = await failureOf(simulate({ ...options, invariants: { whole } }));
  expect(trace).toMatch(/on the older app, does setEuros/);
});

test('two simulations at once each repeat their own result', async () => {
  const run = () => simulate({ ...app, steps: { book }, seeds: 3 });
  const alone = await run();
  expect(await Promise.all([run(), run()])).toEqual([alone, alone]);
});

test.each([
  [{ steps: {} }, /one or more functions/],
  [{ users: [] }, /users of simulate/],
  [{ users: ['ann'] }, /string id/],
  [{ invariant: {} }, /Did you mean "invariants"/],
  [{ seeds: 0 }, /above 0/],
  [{ rules: { seat: {} } }, /no collection "seat"/],
  [{ setUp: (db) => db.collection('seats').insert({}) }, /seats.number is required/],
])('%o is refused', async (change, message) => {
  expect((await failureOf(simulate({ ...app, steps: { book }, ...change }))).message).toMatch(message);
});

test.each([
  [{ setUp: 5 }, /setUp of simulate is a function/],
  [{ older: true }, /older of simulate is like/],
  [{ older: {} }, /older of simulate is like/],
  [{ older: { schema: {} } }, /older of simulate is like/],
  [{ older: { schema: defineSchema({ version: 2, collections: {} }) } }, /version 2, which is later/],
  [{ seed: 3, seeds: 4 }, /seed or seeds/],
  [{ users: [{ id: 'ann', exp: Date.UTC(2029, 0) / 1000 }] }, /exp of the user "ann".*2030/],
])('%o is an invalid option', async (change, message) => {
  expect(await failureOf(simulate({ ...app, steps: { book }, seeds: 1, ...change }))).toMatchObject({
    code: 'invalid_option',
    message: expect.stringMatching(message),
  });
});
