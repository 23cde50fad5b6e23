import { Redis } from 'ioredis';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { collection, s } from '../../../src/index.ts';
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
import { redisBus, redisStore } from '../../../src/stores/redis/index.ts';
import { failureOf, untilStatus } from '../../setup.ts';
import { freePort } from '../ports.ts';
import { launchRedis, launchValkey, startRedis } from '../servers/redis.ts';
import { loadRedis } from './dumps/redis.ts';
import { testFixtures } from './fixtures.ts';
import { newPrefix, testStore } from './shared.ts';
import { startNode } from './sql.ts';
import { startTcpProxy } from './tcp-proxy.ts';

const PATIENT = { timeout: 20_000, interval: 10 };
let server: Awaited<ReturnType<typeof startRedis>>;
beforeAll(async () => {
  server = await startRedis();
});
afterAll(() => server?.stop());

function clientOf(url = server.url) {
  const client = new Redis(url).on('error', () => {});
  onTestFinished(() => client.disconnect());
  return client;
}

async function open({ url = server.url, prefix = newPrefix(), space = '', ...options } = {}) {
  const warnings = [];
  const store = redisStore({ url, prefix, ...options });
  const connection = await store.connect({ log: (_, message) => warnings.push(message) });
  onTestFinished(() => connection.close());
  return { prefix, connection, warnings, log: await connection.space(space) };
}

/** For the tests that change a server's settings. */
async function ownServer(...settings) {
  const own = await launchRedis(...settings);
  onTestFinished(own.stop);
  return own;
}

testFixtures('redis', async (text, prefix) => {
  await loadRedis(clientOf(), prefix, text);
  return redisStore({ url: server.url, prefix });
});

testStore({
  module: new URL('../../../src/stores/redis/index.ts', import.meta.url).href,
  factory: 'redisStore',
  url: () => server.url,
  options: (url, prefix) => ({ url, prefix }),
  async afterUpgrade(prefix) {
    const client = clientOf();
    expect(JSON.parse(await client.hget(`{${prefix}}:tasks`, 'a'))).toEqual({
      id: 'a',
      title: 'Milk',
      stars: 3,
    });
    expect(await client.exists(`{${prefix}}:todos`)).toBe(0);
  },
});

test('rows show as plain JSON in a hash, under the hash tag of their space', async () => {
  const { log, prefix } = await open({ space: 'acme' });
  const data = JSON.stringify({ id: 'a', at: { $date: 0 }, file: { $bytes: 'AQI=' }, more: { $$x: 1 } });
  const first = await add(log, after(EMPTY, [{ ...note('a'), data }, note('b')]), NOTES);
  await add(log, after(first, [deletion('b'), { ...note('c'), collection: 'unlisted' }]), NOTES);
  const client = clientOf();
  expect(await client.hgetall(`{${prefix}/acme}:notes`)).toEqual({
    a: '{"id":"a","at":"1970-01-01T00:00:00.000Z","file":"AQI=","more":{"$x":1}}',
  });
  expect((await client.keys(`{${prefix}/acme}:*`)).map((key) => key.split(':')[1]).sort()).toEqual([
    '$head',
    '$log',
    '$records',
    'notes',
  ]);
});

test('versions keep every digit', async () => {
  const { log } = await open();
  const first = await add(log, after(EMPTY, [], 2 ** 53 - 4));
  expect(await log.append(after({ ...first, version: first.version - 1 }, []), NOTES)).toBe(false);
  const second = await add(log, after(first, [note('a')]));
  expect(await log.head()).toEqual(headOf(second));
  expect(await log.read(first.version)).toEqual([second]);
});

test('a commit that meets a key of another type stores nothing, and stops that collection alone', async () => {
  const { log, prefix } = await open();
  const client = clientOf();
  await client.set(`{${prefix}}:notes`, 'text');
  const commit = after(EMPTY, [note('a')]);
  expect((await failureOf(log.append(commit, NOTES))).stopped).toEqual({
    collection: 'notes',
    reason: expect.stringContaining(`{${prefix}}:notes is a string`),
  });
  expect(await log.read(0)).toEqual([]);
  await holds(log, []);
  await client.del(`{${prefix}}:notes`);
  await add(log, commit, NOTES);
});

test("a device's write waits for a stopped collection and says why, while another device's goes on", async () => {
  const [prefix, client, titled] = [newPrefix(), clientOf(), collection({ title: s.string() })];
  const node = await startNode(redisStore({ url: server.url, prefix }), {
    collections: { notes: titled, todos: titled },
  });
  const [one, other] = [await node.device(), await node.device()];
  await client.set(`{${prefix}}:notes`, 'text');
  const held = one.collection('notes').insert({ title: 'Held' }).confirmed;
  expect(await untilStatus(one, ({ error }) => error)).toMatchObject({
    connection: 'online',
    error: { code: 'collection_stopped', message: expect.stringContaining('is a string') },
  });
  expect(await other.collection('todos').insert({ title: 'Tea' }).confirmed).toEqual({ status: 'applied' });
  await client.del(`{${prefix}}:notes`);
  expect(await held).toEqual({ status: 'applied' });
});

test('a commit that the user may write only in part stores nothing', async () => {
  const { url } = await ownServer();
  await clientOf(url).acl('SETUSER', 'app', 'on', '>secret', '~*', '&*', '+@all', '-hdel', '-config');
  const { log } = await open({ url: url.replace('//', '//app:secret@') });
  const first = await add(log, after(EMPTY, [note('a')]), NOTES);
  const error = await failureOf(log.append(after(first, [note('b'), deletion('a')]), NOTES));
  expect(error).toMatchObject({
    code: 'storage_failed',
    message: expect.stringContaining('may not run HDEL'),
  });
  expect(await log.head()).toEqual(headOf(first));
  await holds(log, [note('a')]);
});

test.each([
  ['Redis', launchRedis],
  ['Valkey', launchValkey],
])(
  '%s: a denied key stops its collection, a value past a limit is refused, and a cluster is too',
  async (_, launch) => {
    const [{ url, stop }, cluster] = [
      await launch('--proto-max-bulk-len', '1mb'),
      await launch('--cluster-enabled', 'yes', '--cluster-port', `${await freePort()}`),
    ];
    onTestFinished(() => Promise.all([stop(), cluster.stop()]));
    expect((await failureOf(open({ url: cluster.url }))).message).toContain('in cluster mode');
    await clientOf(url).acl('SETUSER', 'app', 'on', '>secret', '~*:$*', '~*:notes', '&*', '+@all');
    const { log } = await open({ url: url.replace('//', '//app:secret@') });
    const offer = (record) => failureOf(log.append(after(EMPTY, [note('a'), record]), { tables: undefined }));
    expect((await offer({ ...note('b'), collection: 'memos' })).stopped?.collection).toBe('memos');
    // Several times, since the driver may see either Redis's error or the end of the connection first.
    for (let i = 0; i < 40; i++)
      expect((await offer(note('large', 'x'.repeat(2 ** 21)))).record?.id).toBe('large');
    await add(log, after(EMPTY, [note('a')]), NOTES);
  },
);

test('as the memory fills, each commit is stored whole or not at all, and reads go on', async () => {
  const { url } = await ownServer('--maxmemory', '4mb');
  const { log } = await open({ url });
  const stored = [];
  let [head, error] = [EMPTY, undefined];
  while (head.version < 100) {
    const records = Array.from({ length: 50 }, (_, i) => note(`${head.version} ${i}`, 'x'.repeat(1000)));
    const commit = after(head, [deletion('none'), ...records]);
    error = await log.append(commit, NOTES).then(
      () => undefined,
      (cause) => cause,
    );
    if (error) break;
    head = commit;
    stored.push(...records);
  }
  expect([error?.code, head.version > 0]).toEqual(['storage_full', true]);
  const client = clientOf(url);
  await client.config('SET', 'maxmemory', '1');
  await holds(log, stored);
  await client.config('SET', 'maxmemory', '0');
  await add(log, after(head, [note('late')]), NOTES);
});

test('an append whose answer is lost fails, and is not sent again', async () => {
  const proxy = await startTcpProxy(server.url);
  const { log } = await open({ url: proxy.url });
  const first = await add(log, after(EMPTY, []));
  const second = after(first, [note('a')]);
  proxy.mode = 'lose-answer';
  expect((await failureOf(log.append(second, NOTES))).code).toBe('storage_failed');
  expect(await log.read(1)).toEqual([second]);
});

test('calls end on a silent connection, notifications come back, and closing leaves no connection', async () => {
  const proxy = await startTcpProxy(server.url);
  const { log, prefix, connection, warnings } = await open({ url: proxy.url, timeoutMs: 1000 });
  let calls = 0;
  log.watch(() => calls++);
  await expect.poll(() => calls, PATIENT).toBe(1);
  proxy.mode = 'silent';
  expect((await failureOf(log.head())).message).toContain('did not answer');
  await expect.poll(() => warnings.join(), PATIENT).toContain('interrupted');
  const other = await open({ prefix });
  const first = await add(other.log, after(EMPTY, []));
  proxy.mode = 'pass';
  await expect.poll(() => calls, PATIENT).toBe(2);
  await add(log, after(first, []));
  await expect.poll(() => calls, PATIENT).toBe(3);
  await connection.close();
  expect((await failureOf(log.head())).code).toBe('closed');
  await expect.poll(proxy.connections, PATIENT).toBe(0);
});

test('commits outlive a crash of Redis, and the same connection goes on', async () => {
  const own = await ownServer();
  const { log, warnings } = await open({ url: own.url });
  const first = await add(log, after(EMPTY, [note('a')]), NOTES);
  await own.crashAndRestart();
  await expect.poll(() => log.head(), PATIENT).toEqual(headOf(first));
  await add(log, after(first, [note('b')]), NOTES);
  await holds(log, [note('a'), note('b')]);
  expect(warnings).toEqual([]);
});

test('a primary that has been demoted gives no head', async () => {
  const [own, next] = [await ownServer(), await ownServer()];
  const { log } = await open({ url: own.url });
  await add(log, after(EMPTY, []));
  await clientOf(own.url).replicaof('127.0.0.1', new URL(next.url).port);
  expect((await failureOf(log.head())).message).toContain('READONLY');
});

test('settings that can lose writes are warned of', async () => {
  const { url } = await ownServer('--appendfsync', 'everysec', '--maxmemory-policy', 'allkeys-lru');
  expect((await open({ url })).warnings).toEqual([
    expect.stringContaining('appendfsync everysec'),
    expect.stringContaining('maxmemory-policy allkeys-lru'),
  ]);
});

test('a wrong password or database number fails to connect, and the password is not shown', async () => {
  const { url } = await ownServer('--requirepass', 'right');
  const error = await failureOf(open({ url: url.replace('//', '//:hunter2@') }));
  expect([error.message, error.cause]).toEqual([expect.stringContaining('WRONGPASS'), undefined]);
  expect(error.message).not.toContain('hunter2');
  expect((await failureOf(open({ url: `${url.replace('//', '//:right@')}/99` }))).message).toContain(
    'out of range',
  );
});

test('data of a later format is neither read nor written', async () => {
  const { log, prefix } = await open();
  const first = await add(log, after(EMPTY, []));
  await clientOf().hset(`{${prefix}}:$head`, 'format', '2');
  expect(await log.append(after(first, []), NOTES)).toBe(false);
  expect((await failureOf(log.head())).code).toBe('unsupported_version');
});

test('a bus keeps to its prefix and database, and goes on after a restart', async () => {
  const own = await ownServer();
  const join = async (options) => {
    const heard = [];
    const bus = await redisBus({ url: own.url, ...options }).connect((text) => heard.push(text), {
      log() {},
    });
    onTestFinished(() => bus.close());
    return { heard, bus };
  };
  const members = await Promise.all([{}, { prefix: 'other' }, { url: `${own.url}/1` }].map(join));
  await own.crashAndRestart();
  const allHeard = () => {
    for (const [i, { bus }] of members.entries()) bus.publish(`${i}`);
    return members.every(({ heard }) => heard.length > 3);
  };
  await expect.poll(allHeard, PATIENT).toBe(true);
  expect(members.map(({ heard }) => [...new Set(heard)])).toEqual([['0'], ['1'], ['2']]);
});

test('bad options are refused', () => {
  const { url } = server;
  const bad = [
    { url: undefined },
    { url: 'host:1' },
    { url: `${url}?keyPrefix=a` },
    { prefix: '{a}' },
    { timeoutMs: 0 },
    { prefx: 'a' },
  ];
  for (const options of bad)
    expect(() => redisStore({ url, ...options })).toThrow(
      expect.objectContaining({ code: 'invalid_option' }),
    );
});
