import { expect, test } from 'vitest';
import { collection, defineSchema, increment, s } from '../../src/index.ts';
import { flushAll, ofType, rig } from './rig.ts';

const fields = {
  name: s.string().min(1),
  notes: s.string().optional(),
  salary: s.integer().optional(),
  banned: s.boolean().default(false),
};
const row = { id: 'p', name: 'P', notes: 'Kept', salary: 100 };
const isAdmin = ({ user }) => user.id === 'admin';

async function office(rules, options) {
  const schema = defineSchema({ version: 1, collections: { people: collection(fields, options) } });
  const world = await rig({ schema, rules: { people: { read: true, ...rules } } });
  await world.db.collection('people').insert(row);
  return Object.assign(world, { stored: () => world.db.collection('people').get('p') });
}

/** Sends each operation as a write of its own, as any client may, and gives the reason for each rejection. */
async function push(world, ops) {
  const { replies, say } = world.connect();
  const schema = { version: 1, fingerprint: '' };
  await say({
    type: 'hello',
    protocol: 1,
    device: 'd',
    token: 'u1',
    schema,
    cursor: null,
    scopes: {},
    filters: {},
    queries: {},
  });
  await say({ type: 'digests', digests: {} });
  const { now } = world.clock;
  const writes = ops.map((op, i) => ({
    seq: i + 1,
    id: `w${i}`,
    time: now,
    seen: 0,
    ops: [{ kind: 'update', collection: 'people', id: 'p', ...op }],
  }));
  await say({ type: 'push', stream: 's', floor: 1, now, writes });
  const { notices = [] } = ofType(replies, 'patch').at(-1);
  return writes.map(({ seq }) => notices.find((notice) => notice.seq === seq)?.message);
}

test.each([[{ write: false }], [{ write: true }]])(
  'whether an increment overflows tells nothing of a hidden number (%j)',
  async (rules) => {
    const world = await office({ ...rules, fields: { salary: { read: false } } });
    const [below, above] = await push(
      world,
      [50, 150].map((guess) => ({ add: { salary: Number.MAX_SAFE_INTEGER - guess } })),
    );
    expect([below, typeof below]).toEqual([above, 'string']);
  },
);

test('an upsert does not confirm a guess of a hidden field', async () => {
  const world = await office({ insert: true, fields: { salary: { read: false } } });
  const [right, wrong] = await push(
    world,
    [100, 101].map((salary) => ({ kind: 'upsert', row: { name: 'P', salary }, set: { salary } })),
  );
  expect([right, typeof right]).toEqual([wrong, 'string']);
});

test('the row that a device claims to have seen is checked before any of it is stored', async () => {
  const world = await office({ write: true }, { conflict: 'latestRow' });
  await world.clock.advance(1000);
  const reasons = await push(
    world,
    [{ name: null }, { name: '' }, { salary: 1.5 }].map((base) => ({ set: { notes: 'Mine' }, base })),
  );
  expect(reasons).toEqual(
    ['is required', 'at least 1', 'whole number'].map((reason) => expect.stringContaining(reason)),
  );
  expect(await world.stored()).toMatchObject(row);
});

test('an edit of the whole row leaves alone a field that its device left out, though it syncs it by now', async () => {
  const world = await office({ write: true }, { conflict: 'latestRow' });
  const db = world.device({ sync: { collections: { people: { omit: ['notes'] } } } });
  await db.sync.flush();
  db.sync.pause();
  await world.db.collection('people').update('p', { notes: 'Newer', salary: 1 });
  await world.clock.advance(1000);
  await db.collection('people').update('p', { name: 'Mine' });
  db.sync.setCollections({});
  await flushAll(db);
  expect(await world.stored()).toMatchObject({ name: 'Mine', notes: 'Newer', salary: 100 });
});

test('a form that saves a field unchanged does not override those who may set it', async () => {
  const world = await office({
    write: true,
    fields: { banned: { write: isAdmin }, salary: { write: isAdmin } },
  });
  const [admin, user] = [world.device({ user: 'admin' }), world.device()];
  await flushAll(admin, user);
  admin.sync.pause();
  await admin.collection('people').update('p', { banned: true });
  await world.clock.advance(1000);
  expect(await user.collection('people').update('p', { name: 'New', banned: false }).confirmed).toEqual({
    status: 'applied',
  });
  expect((await user.collection('people').update('p', { salary: increment(1) }).confirmed).error.code).toBe(
    'forbidden',
  );
  await flushAll(admin);
  expect(await world.stored()).toMatchObject({ name: 'New', banned: true });
});
