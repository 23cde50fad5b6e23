import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import {
  belongsTo,
  belongsToMany,
  collection,
  defineSchema,
  hasMany,
  hasOne,
  manyToMany,
  memoryStorage,
  s,
} from '../../src/index.ts';
import { sqliteStorage } from '../../src/storage/sqlite.ts';
import {
  connect,
  failureOf,
  idsOf,
  inProcessServer,
  openDatabase,
  record,
  startServer,
  temporaryDir,
} from '../setup.ts';

const define = (collections, relations = {}) => defineSchema({ version: 1, collections, relations });
const open = (schema, options = {}) => openDatabase({ schema, ...options });
const allowAll = (schema) =>
  Object.fromEntries([...schema.model.collections.keys()].map((name) => [name, { read: true, write: true }]));
const serve = (schema, options = {}) => inProcessServer({ schema, rules: allowAll(schema), ...options });
const codeOf = async (promise) => (await failureOf(promise)).code;

describe('unique keys', () => {
  const schema = define({
    users: collection(
      {
        email: s.string().optional(),
        name: s.string().default(''),
        phones: s.array(s.string()).default([]),
        address: s.object({ code: s.string() }).optional(),
      },
      { unique: [{ fields: ['email'], caseInsensitive: true }, 'phones', 'address.code'] },
    ),
  });

  test('hold in any case, on array elements and on nested paths, but not on null', async () => {
    const users = open(schema).collection('users');
    await users.insertMany([
      { id: 'a', email: 'Éva@x.org', phones: ['1', '2'], address: { code: 'A' } },
      {},
      {},
    ]);
    for (const clash of [{ email: 'éVA@X.ORG' }, { phones: ['3', '2'] }, { address: { code: 'A' } }]) {
      expect(await codeOf(users.insert(clash))).toBe('unique_violation');
    }
    await users.update('a', { phones: ['2', '4'] });
    await users.insert({ phones: ['1'] });
    expect(await users.count()).toBe(4);
  });

  test('find a row, and upsert one', async () => {
    const users = open(schema).collection('users');
    const row = await users.upsert({ email: 'a_b@x.org', phones: ['1'] }, { on: 'email' });
    expect(await users.upsert({ email: 'A_B@x.org', name: 'A' }, { on: 'email' })).toEqual({
      ...row,
      email: 'A_B@x.org',
      name: 'A',
    });
    expect((await users.getBy({ email: 'a_b@X.org' })).id).toBe(row.id);
    expect((await users.getBy({ phones: '1' })).id).toBe(row.id);
    expect(await users.getBy({ email: 'a%' })).toBeNull();
    expect((await failureOf(users.getBy({ name: 'A' }))).message).toContain('has no unique key on (name)');
  });

  test('are enforced finally by the server, where two upserts by one key make one row', async () => {
    const server = await serve(schema);
    const [a, b] = [server.device({ online: false }), server.device({ online: false })];
    const inserts = [a, b].map((db) => db.collection('users').insert({ email: 'same@x.org' }));
    await Promise.all(
      [a, b].map((db, i) =>
        db.collection('users').upsert({ phones: ['7'], name: `n${i}` }, { on: 'phones' }),
      ),
    );
    for (const db of [a, b]) {
      db.setOnline(true);
      await server.settle();
    }
    expect(await Promise.all(inserts.map(({ confirmed }) => confirmed))).toMatchObject([
      { status: 'applied' },
      { error: { code: 'unique_violation' } },
    ]);
    expect(await b.collection('users').find()).toEqual(await server.db.collection('users').find());
    expect(await b.collection('users').count()).toBe(2);
  });
});

describe('relations', () => {
  const schema = define(
    {
      folders: collection({ parentId: s.string().optional() }),
      notes: collection({
        folderId: s.string(),
        coverId: s.string().optional(),
        tagIds: s.array(s.string()).default([]),
      }),
      locks: collection({ noteId: s.string() }),
      images: collection({}),
      tags: collection({}),
      people: collection({}),
      follows: collection({ from: s.string(), to: s.string() }),
    },
    {
      folders: { children: hasMany('folders', 'parentId', { onDelete: 'cascade' }) },
      notes: {
        folder: belongsTo('folders', 'folderId', { onDelete: 'cascade', mustExist: true }),
        cover: belongsTo('images', 'coverId', { onDelete: 'setNull' }),
        tags: belongsToMany('tags', 'tagIds', { onDelete: 'setNull' }),
        lock: hasOne('locks', 'noteId', { onDelete: 'restrict' }),
      },
      people: {
        following: manyToMany('people', { through: 'follows', from: 'from', to: 'to', onDelete: 'cascade' }),
        followers: manyToMany('people', { through: 'follows', from: 'to', to: 'from' }),
      },
    },
  );
  async function seed(db) {
    await db
      .collection('folders')
      .insertMany([
        { id: 'a', parentId: 'c' },
        { id: 'b', parentId: 'a' },
        { id: 'c', parentId: 'b' },
        { id: 'other' },
      ]);
    await db.collection('images').insert({ id: 'i' });
    await db.collection('tags').insertMany([{ id: 'x' }, { id: 'y' }]);
    await db.collection('notes').insert({ id: 'n', folderId: 'c', coverId: 'i', tagIds: ['x', 'y'] });
    return db;
  }

  test('a cascade goes round a cycle once', async () => {
    const db = await seed(open(schema));
    await db.collection('folders').delete('a');
    expect(await db.query({ folders: { select: [] }, notes: {} })).toEqual({
      folders: [{ id: 'other' }],
      notes: [],
    });
  });

  test('setNull clears a field, and takes an id out of an array', async () => {
    const db = await seed(open(schema));
    await Promise.all([db.collection('images').delete('i'), db.collection('tags').delete('x')]);
    expect(await db.collection('notes').get('n')).toMatchObject({ coverId: null, tagIds: ['y'] });
  });

  test('restrict stops a whole cascade', async () => {
    const db = await seed(open(schema));
    await db.collection('locks').insert({ noteId: 'n' });
    const error = await failureOf(db.collection('folders').delete('a'));
    expect(error).toMatchObject({
      code: 'reference_violation',
      message: expect.stringContaining('locks.noteId'),
    });
    expect(await db.collection('folders').count()).toBe(4);
  });

  test('a reference that must exist is checked at the end of the write', async () => {
    const db = open(schema);
    expect(await codeOf(db.collection('notes').insert({ folderId: 'new' }))).toBe('reference_violation');
    await db.transact(async (tx) => {
      await tx.collection('notes').insert({ folderId: 'new' });
      await tx.collection('folders').insert({ id: 'new' });
    });
    expect(await db.collection('notes').count()).toBe(1);
  });

  test('the server cascades to rows that the device never had, and refuses a reference to a deleted row', async () => {
    const server = await serve(schema);
    await seed(server.db);
    const [partial, away] = [server.device({ collections: { notes: 'on-demand' } }), server.device()];
    await server.settle();
    away.setOnline(false);
    const late = away.collection('notes').insert({ folderId: 'b' });
    expect(await partial.collection('notes').count()).toBe(0);
    await partial.collection('folders').delete('a').confirmed;
    away.setOnline(true);
    expect((await late.confirmed).error.code).toBe('reference_violation');
    expect([await server.db.collection('notes').count(), await away.collection('notes').count()]).toEqual([
      0, 0,
    ]);
  });

  test('two devices that make the same link, from either side, make one', async () => {
    const server = await serve(schema, {
      rules: { people: { read: true, delete: true }, follows: { read: true, insert: true, delete: true } },
    });
    await server.db.collection('people').insertMany([{ id: 'p' }, { id: 'q' }]);
    const [a, b] = [server.device(), server.device()];
    await server.settle();
    const links = [
      a.collection('people').link('p', 'following', 'q'),
      b.collection('people').link('q', 'followers', 'p'),
    ];
    for (const link of links) expect(await link.confirmed).toEqual({ status: 'applied' });
    await server.settle();
    expect(await server.db.collection('follows').find()).toMatchObject([{ from: 'p', to: 'q' }]);
    expect(idsOf((await b.collection('people').first({ include: { following: true } })).following)).toEqual([
      'q',
    ]);
    await b.collection('people').unlink('p', 'following', 'q').confirmed;
    expect(await server.db.collection('follows').count()).toBe(0);
    await a.collection('people').link('q', 'following', 'p');
    await a.collection('people').delete('p').confirmed;
    expect(await server.db.collection('follows').count()).toBe(0);
  });
});

describe('checks', () => {
  test.each([
    [s.number().min(1).max(5), 5, 6, 'must be at most 5'],
    [s.date().min(new Date(10)), new Date(10), new Date(9), 'must be at least 1970'],
    [s.string().min(2), 'ab', '😀', 'must have at least 2 characters'],
    [s.array(s.integer()).length(1), [1], [], 'must have exactly 1 elements'],
    [s.string().pattern(/^a/g), 'ab', 'ba', 'must match /^a/g'],
    [s.string().email(), 'a.b@c.example', 'a@b', 'must be an email address'],
    [s.string().url(), 'https://a.example/x', 'javascript:alert(1)', 'must be an http or https address'],
    [s.enum(['open', 'done']), 'done', 'dne', 'Did you mean "done"?'],
    [s.string().check((text) => text === text.trim() || 'has spaces'), 'a', ' a', 'has spaces'],
    [s.json().check(z.object({ n: z.number() })), { n: 1 }, { n: '1' }, 'expected number'],
    [
      s.object({ inner: s.array(s.string().min(1)) }),
      { inner: ['a'] },
      { inner: ['a', ''] },
      'things.value.inner[1]',
    ],
  ])('%# takes a good value and refuses a bad one by name', async (value, good, bad, message) => {
    const things = open(define({ things: collection({ value }) })).collection('things');
    const { id } = await things.insert({ value: good });
    await things.update(id, { value: good });
    const error = await failureOf(things.update(id, { value: bad }));
    expect([error.code, error.message]).toEqual(['invalid_row', expect.stringMatching(/^things\.value/)]);
    expect(error.message).toContain(message);
  });

  test('a value that contains itself is refused', async () => {
    const value = {};
    value.self = value;
    const error = await failureOf(open(undefined).collection('things').insert({ value }));
    expect(error.message).toContain('nests more than 64 levels deep');
  });

  test.each([
    [() => define({ a: collection({ id: s.string() }) }), 'a.id is added for you'],
    [() => define({ a: collection({ x: s.string }) }), 'a.x is not a field'],
    [() => define({ a: collection({ title: s.string() }, { indexes: ['titel'] }) }), 'Did you mean "title"?'],
    [() => define({ a: collection({ x: s.string().local() }) }), 'Make it optional()'],
    [
      () =>
        define(
          { a: collection({ b: s.string() }) },
          { a: { up: belongsTo('a', 'b', { onDelete: 'setNull' }) } },
        ),
      'make it optional()',
    ],
    [
      () => define({ a: collection({ b: s.string() }) }, { a: { b: belongsTo('a', 'b') } }),
      'has the name of a field',
    ],
    [() => s.boolean().min(1), 'min() is for'],
  ])('a wrong schema %# says what is wrong', (make, message) => expect(make).toThrow(message));
});

describe('managed and local fields', () => {
  const schema = define(
    {
      posts: collection(
        { slug: s.string(), number: s.serial(), seen: s.boolean().default(false).local() },
        { timestamps: true, softDelete: true, unique: ['slug'] },
      ),
      authors: collection({ postId: s.string() }),
      drafts: collection({ text: s.string() }, { local: true }),
    },
    { authors: { post: belongsTo('posts', 'postId') } },
  );

  test('timestamps follow the writes, and cannot be set', async () => {
    const posts = open(schema).collection('posts');
    const started = Date.now();
    const row = await posts.insert({ slug: 'a' });
    expect(+row.createdAt).toBeGreaterThanOrEqual(started);
    expect(row.updatedAt).toEqual(row.createdAt);
    while (Date.now() === +row.createdAt);
    expect((await posts.update(row.id, { seen: true })).updatedAt).toEqual(row.updatedAt);
    const edited = await posts.update(row.id, { slug: 'b' });
    expect([edited.createdAt, edited.updatedAt > row.updatedAt]).toEqual([row.createdAt, true]);
    expect((await failureOf(posts.insert({ slug: 'c', createdAt: new Date() }))).message).toContain(
      'posts.createdAt is set by Tidewater',
    );
  });

  test('a soft-deleted row is hidden everywhere and frees its key, until it is restored or purged', async () => {
    const server = await serve(schema);
    const db = server.device();
    const posts = db.collection('posts');
    await posts.insert({ id: 'p', slug: 'a' });
    await db.collection('authors').insert({ postId: 'p' });
    await posts.delete('p').confirmed;
    expect([
      await posts.get('p'),
      (await db.collection('authors').first({ include: { post: true } })).post,
    ]).toEqual([null, null]);
    expect(await server.db.collection('posts').find({ withDeleted: true })).toMatchObject([
      { deletedAt: expect.any(Date) },
    ]);
    expect(await codeOf(posts.update('p', { slug: 'b' }))).toBe('not_found');
    await posts.insert({ id: 'q', slug: 'a' });
    expect(await codeOf(posts.restore('p'))).toBe('unique_violation');
    await posts.purge('q');
    await posts.restore('p').confirmed;
    expect(await server.db.collection('posts').find({ withDeleted: true })).toMatchObject([
      { id: 'p', deletedAt: null },
    ]);
  });

  test('with no remote a serial number is set at once, and is never given twice', async () => {
    const storage = memoryStorage();
    const db = open(schema, { storage });
    const rows = await db.collection('posts').insertMany([{ slug: 'a' }, { slug: 'b' }]);
    await db.collection('posts').purge(rows[1].id);
    await db.close();
    const later = await open(schema, { storage }).collection('posts').insert({ slug: 'c' });
    expect([...rows, later].map(({ number }) => number)).toEqual([1, 2, 3]);
  });

  test('with a remote the server numbers rows as they arrive', async () => {
    const server = await serve(schema);
    await server.db.collection('posts').insert({ slug: 'first' });
    const posts = server.device().collection('posts');
    const write = posts.insert({ slug: 'second' });
    expect((await write).number).toBeNull();
    await write.confirmed;
    expect((await posts.getBy({ slug: 'second' })).number).toBe(2);
  });

  test('local fields and collections stay on the device, through patches and restarts', async () => {
    const server = await serve(schema);
    const storage = memoryStorage();
    const db = server.device({ storage });
    await db.collection('posts').insert({ id: 'p', slug: 'a', seen: true }).confirmed;
    await server.db.collection('posts').insert({ id: 'q', slug: 'b' });
    await server.db.collection('posts').update('p', { slug: 'c' });
    await server.settle();
    db.setOnline(false);
    for (const write of [
      db.collection('posts').update('q', { seen: true }),
      db.collection('drafts').insert({ text: 'Mine' }),
    ]) {
      expect(await write.confirmed).toEqual({ status: 'applied' });
    }
    expect(db.sync.status.pending).toBe(0);
    await db.close();

    const again = server.device({ storage });
    await server.settle();
    const everything = { posts: { select: ['slug', 'seen'] }, drafts: { select: ['text'] } };
    expect(await again.query(everything)).toMatchObject({
      posts: [{ slug: 'c', seen: true }, { seen: true }],
      drafts: [{ text: 'Mine' }],
    });
    expect(await server.db.query(everything)).toMatchObject({
      posts: [{ seen: false }, { seen: false }],
      drafts: [],
    });
  });
});

describe('values', () => {
  const odd = JSON.parse(
    '{"__proto__": {"polluted": true}, "constructor": 1, "$date": 5, "$$x": {"$bytes": "AA=="}}',
  );
  const schema = define({
    things: collection(
      {
        when: s.date(),
        data: s.bytes(),
        nested: s.object({ dates: s.array(s.date()), note: s.string().optional() }),
        any: s.json(),
        ['__proto__']: s.string(),
        constructor: s.integer().default(7),
      },
      { indexes: ['__proto__'] },
    ),
    constructor: collection({ name: s.string() }, { open: true }),
  });
  const thing = {
    id: '__proto__',
    when: new Date(-1),
    data: new Uint8Array([0, 255, 10]),
    nested: { dates: [new Date(0)], note: null },
    any: [odd, new Date(3), new Uint8Array(), 'a\0b\u2028😀', 1e308, null],
    ['__proto__']: 'own',
  };
  const loose = { id: 'toString', name: 'x', extra: { odd, when: new Date(1) }, ['__proto__']: 1 };
  const entries = (rows) =>
    rows.map((row) => [Object.getPrototypeOf(row) === Object.prototype, ...Object.entries(row).sort()]);

  test('come back from storage and sync as they went in, whatever their names', async () => {
    const server = await startServer({ schema, rules: allowAll(schema) });
    const storage = sqliteStorage({ dir: temporaryDir() });
    const writer = connect(server.url, { schema, storage });
    writer.sync.pause();
    await Promise.all([
      writer.collection('things').insert(thing),
      writer.collection('constructor').insert(loose),
    ]);
    await writer.close();
    const sender = connect(server.url, { schema, storage });
    await sender.sync.flush();
    await sender.close();
    const reader = connect(server.url, { schema });
    await reader.sync.flush();

    for (const db of [server.db, reader, open(schema, { storage, user: { id: 'u1' } })]) {
      expect(entries(await db.collection('things').find({ where: { ['__proto__']: 'own' } }))).toEqual(
        entries([{ ...thing, constructor: 7 }]),
      );
      expect(
        entries(
          await db.collection('constructor').find({ where: { 'extra.odd.constructor': 1, toString: null } }),
        ),
      ).toEqual(entries([loose]));
    }
    expect({}.polluted).toBeUndefined();
  });

  test('merge changes only the keys that it names, so two devices keep both edits', async () => {
    const settings = define({
      settings: collection({
        ui: s.object({ size: s.integer(), theme: s.string().optional() }),
        rest: s.json(),
      }),
    });
    const server = await serve(settings);
    await server.db
      .collection('settings')
      .insert({ id: 's', ui: { size: 1, theme: 'dark' }, rest: { a: { b: 1, c: 2 } } });
    const [a, b] = [server.device(), server.device()];
    await server.settle();
    a.collection('settings').merge('s', { ui: { size: 2 }, rest: { a: { b: null } } });
    b.collection('settings').merge('s', { ui: { theme: null }, rest: { d: [1] } });
    expect(await codeOf(a.collection('settings').merge('s', { ui: { size: 'big' } }))).toBe('invalid_row');
    await server.settle();
    expect(await a.collection('settings').get('s')).toEqual({
      id: 's',
      ui: { size: 2, theme: null },
      rest: { a: { c: 2 }, d: [1] },
    });
  });

  test('with no schema any collection takes any fields, and syncs', async () => {
    const server = await inProcessServer({
      schema: undefined,
      rules: { notes: { read: true, write: true } },
    });
    const [a, b] = [server.device(), server.device()];
    const watched = record(b, { notes: { where: { stars: { $gte: 2 } }, orderBy: { stars: 'desc' } } });
    await a.collection('notes').insertMany([
      { id: 'a', stars: 2 },
      { id: 'b', text: 'x' },
      { id: 'c', stars: 5, at: new Date(1) },
    ]);
    await a.collection('notes').update('a', { more: true });
    await server.settle();
    expect(watched.seen.at(-1)).toMatchObject({
      complete: true,
      data: {
        notes: [
          { id: 'c', at: new Date(1) },
          { id: 'a', more: true },
        ],
      },
    });
  });
});
