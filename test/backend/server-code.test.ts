import { serve } from '@hono/node-server';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createActions } from '../../src/actions/index.ts';
import { createFiles, fileField } from '../../src/files/index.ts';
import { serveFiles } from '../../src/files/server/index.ts';
import { createHttpClient } from '../../src/http/index.ts';
import { collection, defineSchema, increment, s } from '../../src/index.ts';
import { createSearch } from '../../src/search/index.ts';
import { memberRules, mutators, schema, seedLists } from '../app.ts';
import { listenOnLoopback } from '../auth/issuer.ts';
import { ADA, startAccounts } from '../auth/rig.ts';
import { eventually } from '../eventually.ts';
import { codeOf, connect, failureOf, idsOf, record, startServer } from '../setup.ts';
import { gate, untilAborted } from './rig.ts';

async function seeded(options = {}) {
  const server = await startServer({ rules: memberRules, ...options });
  await seedLists(server.db);
  return server;
}

/** The same calls, which must give the same through a device, `server.as` and an HTTP client. */
async function story(db) {
  const todos = db.collection('todos');
  const attempt = async (call) => {
    const write = call();
    const [result, outcome] = await Promise.all([write.catch(({ code }) => code), write.confirmed]);
    return outcome?.error?.code ?? result;
  };
  const results = [];
  for (const call of [
    () => todos.insert({ id: 'tea', listId: 'home', title: '$date', due: new Date(5) }),
    () => todos.insert({ id: 'spy', listId: 'work', title: 'x' }),
    () => todos.insert({ listId: 'home' }),
    () => todos.insertMany([{ id: 'a', listId: 'home', title: 'A', due: undefined }]),
    () => todos.update('tea', { votes: increment(2), due: null }),
    () => todos.update('report', { title: 'Mine' }),
    () => todos.merge('a', { votes: increment(-1) }),
    () => todos.upsert({ id: 'a', listId: 'home', title: 'B' }),
    () => todos.updateMany({ title: { $in: ['B', 'Secret report'] } }, { votes: increment(1) }),
    () => todos.updateMany(undefined, {}),
    () => db.mutate.claim({ id: 'milk' }),
    () => db.mutate.claim({ id: 'milk' }),
    () => todos.insert({ id: 'once', listId: 'home', title: 'First' }, { idempotencyKey: 'k' }),
    () => todos.insert({ id: 'twice', listId: 'home', title: 'Second' }, { idempotencyKey: 'k' }),
    () => todos.delete('once'),
    () => todos.deleteMany({ votes: { $gt: 100 } }),
    () => todos.get('report'),
    () => todos.getMany(['tea', 'report']),
    () => todos.count({ done: false, title: undefined }),
    () => todos.first({ orderBy: { votes: 'desc' }, select: ['title'] }),
    () => todos.find({ where: { titel: 'a' } }),
    () => db.collection('members').getBy({ listId: 'home', userId: 'u2' }),
    () =>
      db.query({
        lists: { include: { todos: { limit: 2 }, $count: { todos: true } } },
        sum: { from: 'todos', aggregate: { n: { $sum: 'votes' } } },
      }),
  ])
    results.push(await attempt(call));
  return results;
}

test('server.as and an HTTP client give what a device gives', async () => {
  const device = connect((await seeded()).url);
  await device.sync.flush();
  const expected = await story(device);
  expect(expected).toEqual(
    expect.arrayContaining(['forbidden', 'invalid_row', 'not_found', 'mutator_failed', 'invalid_query']),
  );
  expect(await story((await seeded()).as({ id: 'u1' }))).toEqual(expected);
  expect(
    await story(createHttpClient({ url: (await seeded()).url, schema, mutators, token: async () => 'u1' })),
  ).toEqual(expected);
});

describe('server.as', () => {
  const hidingDue = {
    ...memberRules,
    todos: { ...memberRules.todos, fields: { due: { read: () => ({ done: true }) } } },
  };

  test('applies the rules inside a transaction, and hides fields', async () => {
    const server = await seeded({ rules: hidingDue });
    await server.db.collection('todos').update('milk', { due: new Date(1) });
    const db = server.as({ id: 'u1', role: 'cook' });
    const look = async (tx) => [
      tx.user,
      idsOf(await tx.collection('todos').find()),
      await tx.trusted.collection('todos').count(),
    ];
    expect(await db.transact(look)).toEqual([{ id: 'u1', role: 'cook' }, ['milk'], 2]);
    expect(await db.collection('todos').update('milk', { title: 'Oat' })).toMatchObject({ due: null });
    expect(await server.as(null).collection('todos').find()).toEqual([]);
    for (const user of [undefined, 'u1', Promise.resolve({ id: 'u1' })])
      expect(() => server.as(user)).toThrow('The user of as');
    expect(() => createSearch(db, 'todos', { fields: ['title'] })).toThrow();
  });

  test('watches only what the user may read, as that changes', async () => {
    const server = await seeded({ rules: hidingDue });
    const db = server.as({ id: 'u1' });
    const [changes, rows] = [[], []];
    const { seen, until, stop } = record(db, { todos: { select: ['due'] } });
    db.collection('todos').onChange(({ type, after }) => changes.push([type, after.id, after.due]));
    db.collection('todos').watch('report', ({ data }) => rows.push(data?.title));
    await until();
    await server.db.collection('todos').updateMany({}, { due: new Date(1) });
    await server.db.collection('todos').update('milk', { done: true });
    await until(({ data }) => data.todos[0].due);
    await server.db.collection('members').insert({ listId: 'work', userId: 'u1' });
    await until(({ data }) => data.todos.length === 2);
    stop();
    await server.db.collection('todos').update('report', { done: true });
    await eventually(() => changes).toEqual([
      ['update', 'milk', new Date(1)],
      ['update', 'report', new Date(1)],
    ]);
    expect(seen.map(({ data }) => data.todos.map(({ due }) => due))).toEqual([
      [null],
      [new Date(1)],
      [new Date(1), null],
    ]);
    expect(rows.slice(0, 2)).toEqual([undefined, 'Secret report']);
  });

  test('in a space asks whether the user may enter, and keeps the order of calls', async () => {
    const server = await startServer({ spaces: async ({ user }) => user?.id === 'u1' });
    const { as } = await server.openSpace('team');
    const tags = as({ id: 'u1' }).collection('tags');
    tags.insert({ id: 'a', name: 'First' });
    tags.update('a', { name: 'Second' });
    expect(await tags.get('a')).toEqual({ id: 'a', name: 'Second' });
    const stranger = as({ id: 'u2' }).collection('tags');
    expect([await codeOf(stranger.find()), await codeOf(stranger.delete('a'))]).toEqual([
      'forbidden',
      'forbidden',
    ]);
  });
});

describe('server.fetch', () => {
  test("carries sync and actions behind a framework's route", async () => {
    const actions = {
      async *count({ db }) {
        yield await db.collection('todos').count();
      },
    };
    const server = await seeded({ actions });
    const app = await new Promise((resolve) => {
      const options = {
        fetch: (request) => server.fetch(request, { path: '/api/sync' }),
        hostname: '127.0.0.1',
        port: 0,
        overrideGlobalObjects: false,
      };
      const made = serve(options, () => resolve(made));
    });
    onTestFinished(() => app.close().closeAllConnections());
    const db = connect(`http://127.0.0.1:${app.address().port}/api/sync`);
    await db.collection('todos').insert({ listId: 'home', title: 'Tea' });
    expect(await createActions(db).count()).toEqual([2]);
    expect(await db.collection('todos').count()).toBe(2);
  });

  test('finds its routes, checks origins, and counts limits by the address that it is given', async () => {
    const server = await startAccounts(
      { limits: { signUpsPerAddress: 1 } },
      { origins: ['https://app.example'] },
    );
    const status = async (path, init, options) =>
      (await server.fetch(new Request(`https://app.example${path}`, init), options)).status;
    expect([
      await status('/health'),
      await status('/tidewater/health'),
      await status('/other/health'),
    ]).toEqual([200, 200, 404]);
    expect(await status('/health', { headers: { origin: 'https://other.example' } })).toBe(403);
    expect(await status('/admin/status')).toBe(404);
    const signUp = (email, address) =>
      status('/auth/v1/signUp', { method: 'POST', body: JSON.stringify({ ...ADA, email }) }, { address });
    expect([
      await signUp('a@example.com', '192.0.2.1'),
      await signUp('b@example.com', '192.0.2.1'),
      await signUp('c@example.com', '192.0.2.2'),
    ]).toEqual([200, 429, 200]);
    expect(await codeOf(server.fetch('/health'))).toBe('invalid_option');
    expect(await codeOf(status('/health', {}, { path: 'api' }))).toBe('invalid_option');
  });

  test('streams a long answer, and aborts an action whose request is aborted', async () => {
    const begun = gate();
    const server = await startServer({
      actions: { wait: ({ signal }) => begun.open({ signal }) ?? untilAborted(signal) },
    });
    await server.db
      .collection('tags')
      .insertMany(Array.from({ length: 300 }, () => ({ name: 'x'.repeat(10_000) })));
    const api = createHttpClient({ url: 'http://app.example', schema, fetch: server.fetch });
    expect(await api.collection('tags').find()).toHaveLength(300);
    const abort = new AbortController();
    const calling = failureOf(createActions(api).wait(undefined, { signal: abort.signal }));
    const { signal } = await begun.promise;
    abort.abort();
    await calling;
    await eventually(() => signal.aborted).toBe(true);
  });
});

describe('an HTTP client', () => {
  test('links rows, upserts by a unique key and names a space', async () => {
    const { url, openSpace } = await startServer({ spaces: () => true });
    const { db } = await openSpace('team');
    await seedLists(db);
    await db.collection('tags').insert({ id: 'g', name: 'G' });
    const api = createHttpClient({ url: `${url}/`, schema, space: 'team' });
    await api.collection('todos').link('milk', 'tags', 'g');
    expect(await db.collection('todoTags').count()).toBe(1);
    expect(
      await api.collection('members').upsert({ listId: 'home', userId: 'u1' }, { on: ['listId', 'userId'] }),
    ).toMatchObject({ id: 'home-u1' });
  });

  test('asks a function for its headers at each request', async () => {
    const server = await startServer();
    const seen = [];
    const api = createHttpClient({
      url: server.url,
      schema,
      headers: async () => ({ 'x-turn': String(seen.length) }),
      fetch(request) {
        seen.push(request.headers.get('x-turn'));
        return server.fetch(request);
      },
    });
    await api.collection('tags').find();
    await api.collection('tags').find();
    expect(seen).toEqual(['0', '1']);
  });

  test('gives offline, with the outcome pending, if something else answers or nothing does', async () => {
    const { http, url } = await listenOnLoopback();
    http.on('request', (_, response) => response.writeHead(502).end('<h1>Bad gateway</h1>'));
    const server = await startServer();
    await server.close();
    for (const address of [url, server.url]) {
      const tags = createHttpClient({ url: address, schema }).collection('tags');
      expect(await codeOf(tags.find())).toBe('offline');
      expect(await tags.insert({ name: 'a' }).confirmed).toEqual({ status: 'pending' });
    }
    expect(() => createHttpClient({ url: '/tidewater' })).toThrow('a whole url');
  });

  test.each([
    [{ collection: 'tags', method: 'find', args: [] }, 'protocol_error'],
    [{ collection: 'tags', method: 'constructor', args: [] }, 'protocol_error'],
    [{ collection: '$keys', method: 'deleteMany', args: [{}] }, 'invalid_row'],
    [{ collection: 'tags', method: 'insert', args: [{ name: { $increment: 1 } }] }, 'invalid_row'],
    [{ collection: 'tags', method: 'deleteMany', args: [] }, 'invalid_query'],
  ])('is checked again by the server: %j', async (call, code) => {
    const { url } = await startServer();
    const response = await fetch(`${url}/write`, { method: 'POST', body: JSON.stringify({ call }) });
    expect((await response.json()).error.code).toBe(code);
  });
});

describe('files', () => {
  const docs = collection({ ownerId: s.string(), file: fileField().optional() });
  const app = { schema: defineSchema({ version: 1, collections: { docs } }), mutators: undefined };
  const own = ({ user }) => user !== null && { ownerId: user.id };
  const start = async (options) => {
    const files = serveFiles(options);
    const server = await startServer({
      ...app,
      rules: { docs: { read: own, write: own } },
      files,
      spaces: () => true,
    });
    return { files, server };
  };

  test('that server code adds reach devices, and those of devices reach server code, in any space', async () => {
    const { files, server } = await start({ maxBytes: 10 });
    const { db } = await server.openSpace('team');
    const bytes = Uint8Array.from({ length: 2.5 * 2 ** 20 }, (_, i) => i % 251);
    const file = await files.add(db, 'docs', 'a', new File([bytes], 'a.bin'));
    await db.collection('docs').insert({ id: 'a', ownerId: 'u1', file });
    const device = connect(server.url, { ...app, sync: { space: 'team' } });
    await device.sync.flush();
    const onDevice = createFiles(device);
    expect(Buffer.from(await (await onDevice.read(file)).arrayBuffer()).equals(bytes)).toBe(true);
    expect(await codeOf(files.read(server.db, file))).toBe('not_found');

    const sent = await onDevice.attach(
      'docs',
      'a',
      'file',
      new File(['Hello'], 'a.txt', { type: 'text/plain' }),
    );
    await eventually(() => new Response(files.stream(db, sent)).text().catch(() => '')).toBe('Hello');
    expect(await codeOf(files.read(device, sent))).toBe('invalid_option');
  });

  test("as a user are under that user's rules and limits, and a refused one takes no quota", async () => {
    const { files, server } = await start({ quota: 8 });
    await server.db.collection('docs').insertMany(['u1', 'u2'].map((id) => ({ id, ownerId: id })));
    const [ann, bob] = ['u1', 'u2'].map((id) => server.as({ id }));
    const attach = (id, text) => files.attach(ann, 'docs', id, 'file', new Blob([text]));
    expect([await codeOf(attach('u2', 'Hello')), await codeOf(attach('u1', 'Far too long'))]).toEqual([
      'not_found',
      'too_large',
    ]);
    await eventually(() =>
      attach('u1', 'Hello').then(
        () => true,
        () => false,
      ),
    ).toBe(true);
    const { file } = await ann.collection('docs').get('u1');
    expect([await (await files.read(ann, file)).text(), await codeOf(files.read(bob, file))]).toEqual([
      'Hello',
      'not_found',
    ]);
  });

  test('that no row takes are removed, and those that one does stay', async () => {
    const { files, server } = await start({ graceMs: 1000 });
    const [kept, unused] = [
      await files.add(server.db, 'docs', 'a', new Blob(['a'])),
      await files.add(server.db, 'docs', 'b', new Blob([])),
    ];
    await server.db.collection('docs').insert({ id: 'a', ownerId: 'u1', file: kept });
    await eventually(() => files.read(server.db, unused).catch(({ code }) => code)).toBe('not_found');
    expect(await (await files.read(server.as({ id: 'u1' }), kept)).text()).toBe('a');
  });
});

test("a user's onChange judges a row's earlier state by the rows as they were then", async () => {
  const server = await startServer({ rules: memberRules });
  await seedLists(server.db);
  const seen = [];
  server
    .as({ id: 'u1' })
    .collection('todos')
    .onChange(({ type, id, before }) => seen.push([type, id, before?.id]));
  await server.db.transact(async (tx) => {
    await tx.collection('todos').update('report', { title: 'Redacted' });
    await tx.collection('members').insert({ listId: 'work', userId: 'u1' });
  });
  await server.db.collection('lists').delete('home');
  await eventually(() => seen).toEqual([
    ['insert', 'report', undefined],
    ['delete', 'milk', 'milk'],
  ]);
});
