import { expect, test } from 'vitest';
import { extensionOf } from '../../src/client/extension.ts';
import { eventually } from '../eventually.ts';
import { memoryStore } from '../nodes/memory-store.ts';
import { failureOf, startServer } from '../setup.ts';

async function get(server, path, token?) {
  const response = await fetch(server.url + path, token && { headers: { authorization: `Bearer ${token}` } });
  return { code: response.status, ...(await response.json()) };
}

test('a full disk shows in the health routes and the metrics, until there is room again', async () => {
  const server = await startServer();
  const { db } = extensionOf(server.db).host.space.replica;
  db.exec('PRAGMA max_page_count = 1');
  const error = await failureOf(server.db.collection('tags').insert({ name: 'x'.repeat(200_000) }));
  expect(error.code).toBe('storage_full');
  const reason = "The server's disk is full.";
  expect(await get(server, '/ready')).toEqual({ code: 503, status: 'failing', store: 'none', reason });
  expect(await get(server, '/health')).toEqual({ code: 200, status: 'ok', reason });
  expect(await server.metrics()).toMatch(/^tidewater_disk_writable 0$/m);

  // No write comes to a node that a load balancer has taken out, so it has to find out by itself.
  db.exec('PRAGMA max_page_count = 100000');
  await eventually(() => get(server, '/ready')).toEqual({ code: 200, status: 'ok', store: 'none' });
  expect(await server.metrics()).toMatch(/^tidewater_disk_writable 1$/m);
});

test('stopped collections show there too, and only an operator sees those of named spaces in full', async () => {
  const metricsToken = 'a-secret-of-some-length';
  const checkTables = () => [{ collection: 'lists', reason: 'its table is gone.' }];
  const server = await startServer({ store: memoryStore({ more: { checkTables } }), metricsToken });
  await server.openSpace('acme');
  const entry = { space: null, collection: 'lists', reason: 'its table is gone.' };
  await eventually(() => get(server, '/ready', metricsToken)).toEqual({
    code: 200,
    status: 'ok',
    store: 'up',
    stopped: [entry, { ...entry, space: 'acme' }],
  });
  for (const path of ['/ready', '/health']) {
    const { stopped } = await get(server, path);
    expect([stopped[0], stopped.length, JSON.stringify(stopped).includes('acme')]).toEqual([entry, 2, false]);
  }
  expect(await server.metrics()).toMatch(/^tidewater_stopped_collections 2$/m);
});

test("a store's refusal at the start is not blamed on the server's own file", async () => {
  const around = (name, call) => (name === 'head' ? Promise.reject(new Error('permission denied')) : call());
  const { message } = await failureOf(startServer({ store: memoryStore({ around }) }));
  expect(message).toBe('The store could not be opened: permission denied');
});
