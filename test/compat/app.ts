// The app that the fixtures were made with. Add to it only what leaves their data readable.
import { createCache } from '../../src/cache/index.ts';
import { createFiles, fileField } from '../../src/files/index.ts';
import {
  collection,
  createDatabase,
  defineMutators,
  defineSchema,
  increment,
  s,
  syncServer,
} from '../../src/index.ts';

export const PASSPHRASE = 'correct horse battery staple';
export const ACCOUNT = { email: 'account@example.test', password: 'a password of some length' };

export const collections = {
  notes: collection(
    {
      owner: s.string(),
      title: s.string(),
      votes: s.integer().default(0),
      ratio: s.number().optional(),
      pinned: s.boolean().optional(),
      due: s.date().optional(),
      raw: s.bytes().optional(),
      level: s.enum(['low', 'high']).optional(),
      tags: s.array(s.string()).optional(),
      place: s.object({ city: s.string(), since: s.date() }).optional(),
      extra: s.json().optional(),
      file: fileField().optional(),
      draft: s.string().optional().local(),
    },
    { unique: [['owner', 'title']], indexes: [['owner', 'due']], softDelete: true },
  ),
};
export const schema = defineSchema({ version: 1, collections });

const own = ({ user }) => user !== null && { owner: user.id, title: { $ne: 'refused' } };
export const rules = { notes: { read: own, write: own } };

export const mutators = defineMutators(schema, {
  vote: (tx, { id, by }) => tx.collection('notes').update(id, { votes: increment(by) }),
});

export const EVERY_TYPE = {
  title: 'Grüße, 世界 🌊',
  ratio: 0.1,
  pinned: true,
  due: new Date('2026-03-04T05:06:07.089Z'),
  raw: new Uint8Array([0, 127, 255]),
  level: 'high',
  tags: ['a', ''],
  place: { city: 'Tromsø', since: new Date(0) },
  extra: { $date: 'no date', deep: [null, { n: -1 }] },
};

/** A paused device, whose user's id and token are `user`. */
export function open(url, user, storage?, options = {}) {
  const remote = syncServer({ url });
  const log = { level: 'silent' };
  const db = createDatabase({
    name: 'app',
    schema,
    mutators,
    remote,
    user: { id: user, token: user },
    storage,
    log,
    ...options,
  });
  db.sync.pause();
  return Object.assign(db, { notes: db.collection('notes'), files: createFiles(db), cache: createCache(db) });
}

/** Leaves a synced row, a rejected write, a cached answer, and unsent writes of each kind with a file. */
export async function use(db, user) {
  db.sync.resume();
  await db.notes.insert({ id: user, owner: user, draft: 'stays here', ...EVERY_TYPE });
  await db.notes.insert({ id: `${user} refused`, owner: user, title: 'refused' }).confirmed;
  await db.sync.flush();
  await db.cache.get('weather', () => ({ degrees: 12 }), { keepMs: Infinity });
  db.sync.pause();
  await db.notes.update(user, { votes: increment(1) });
  await db.mutate.vote({ id: user, by: 10 });
  await db.notes.insert({ id: `${user} unsent`, owner: user, title: 'Unsent' });
  await db.files.attach(
    'notes',
    `${user} unsent`,
    'file',
    new File(['Hello'], 'a.txt', { type: 'text/plain' }),
  );
}

/** What a device shows, in a form that can leave a browser. */
export async function describeDevice(db) {
  const [first, unsent] = await db.notes.find();
  return {
    first: { ...first, raw: [...first.raw] },
    unsent: [unsent.title, await (await db.files.read(unsent.file)).text()],
    pending: (await db.sync.pending()).length,
    rejected: (await db.sync.rejected()).map(({ error, operations }) => [
      error.code,
      operations[0].values.title,
    ]),
    cached: (await db.cache.get('weather', () => null, { strategy: 'cache-only', keepMs: Infinity })).data,
  };
}

/** What `describeDevice` must give after `use`. */
export const expected = (id, pending) => ({
  first: {
    id,
    owner: id,
    votes: 11,
    ...EVERY_TYPE,
    raw: [0, 127, 255],
    draft: 'stays here',
    file: null,
    deletedAt: null,
  },
  unsent: ['Unsent', 'Hello'],
  pending,
  rejected: [['forbidden', 'refused']],
  cached: { degrees: 12 },
});
