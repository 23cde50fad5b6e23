import { createServer } from 'node:http';
import { expect, test } from 'vitest';
import { systemRuntime } from '../../src/runtime.ts';
import { connect, record, startServer, untilStatus } from '../setup.ts';
import { manyTodos } from '../sync/rig.ts';
import { listening, startProxy } from './proxy.ts';

const list = { name: 'Home' };

test.each(['refuse', 'ignore'])(
  'where the network would %s a WebSocket, a device polls, and goes back when it can',
  async (upgrades) => {
    const server = await startServer();
    const proxy = Object.assign(await startProxy(server.port), { upgrades });
    let probe = null;
    const after = (ms, task, idle) => {
      if (ms === 30_000) probe = task;
      return systemRuntime.after(ms, task, idle);
    };
    const db = connect(proxy.url, {
      runtime: { ...systemRuntime, after },
      sync: { timeoutMs: upgrades === 'ignore' ? 2000 : 20_000 },
    });
    const watched = record(db, { lists: {} });
    expect(await db.collection('lists').insert(list).confirmed).toEqual({ status: 'applied' });
    await server.db.collection('lists').insert(list);
    await watched.until(({ data }) => data.lists.length === 2);
    expect(proxy.requests.some((request) => request.startsWith('POST /poll'))).toBe(true);

    proxy.upgrades = 'pass';
    const switched = untilStatus(db, ({ connection }) => connection === 'connecting');
    probe();
    await switched;
    await db.sync.flush();
    expect(proxy.requests.at(-1)).toMatch(/^GET \/sync/);
    expect(db.sync.status).toMatchObject({ connection: 'online', error: null });
  },
);

test('a captive portal that answers 200 with HTML is offline, and rejects nothing', async () => {
  const server = await startServer();
  const portal = createServer((_, response) =>
    response.writeHead(200, { 'content-type': 'text/html' }).end('<h1>Sign in to the Wi-Fi</h1>'),
  );
  const proxy = await startProxy(Number(new URL(await listening(portal.listen(0, '127.0.0.1'))).port));
  const db = connect(proxy.url);
  const seen = new Set();
  db.sync.onStatus(({ connection }) => seen.add(connection));
  const write = db.collection('lists').insert(list);
  const { error } = await untilStatus(db, ({ connection }) => connection === 'offline');
  expect(error).toMatchObject({
    code: 'offline',
    message: expect.stringContaining('something other than the server answered'),
  });
  expect(seen.has('online')).toBe(false);
  proxy.port = server.port;
  proxy.cutAll();
  expect([await write.confirmed, await db.sync.rejected()]).toEqual([{ status: 'applied' }, []]);
});

test.each(['websocket', 'polling'])(
  'over %s, headers reach authenticate, and large messages are compressed both ways',
  async (transport) => {
    const tenants = [];
    const server = await startServer({
      authenticate: (id, { headers }) => tenants.push(headers['x-tenant']) && { id },
    });
    const db = connect(server.url, { sync: { transport, headers: async () => ({ 'x-tenant': 'acme' }) } });
    const rows = manyTodos(2000, { title: 'A title that repeats itself. '.repeat(10) });
    await db.collection('todos').insertMany(rows).confirmed;
    const { bytesSent, bytesReceived } = db.sync.counters;
    for (const bytes of [bytesSent, bytesReceived])
      expect([bytes > 1000, bytes < JSON.stringify(rows).length / 10]).toEqual([true, true]);
    expect([tenants, await server.db.collection('todos').count()]).toEqual([['acme'], 2000]);
  },
);

test.each(['websocket', 'polling'])(
  'over %s, the largest write that a device accepts arrives',
  async (transport) => {
    const server = await startServer();
    const db = connect(server.url, { sync: { transport } });
    const noise = () => Buffer.from(crypto.getRandomValues(new Uint8Array(48_000))).toString('base64');
    const rows = manyTodos(130).map((row) => ({ ...row, title: noise() }));
    const writes = [db.collection('todos').insertMany(rows), db.collection('lists').insert(list)];
    for (const write of writes) expect(await write.confirmed).toEqual({ status: 'applied' });
  },
);
