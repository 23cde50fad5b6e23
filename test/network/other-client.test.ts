import { on, once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import WebSocket from 'ws';
import { hashText } from '../../src/hash.ts';
import { memberRules, seedLists } from '../app.ts';
import { startServer } from '../setup.ts';
import { manyTodos } from '../sync/rig.ts';

// A client written from docs/protocol.md. Of the source it uses only the hash function that the page names.

function textOf(value) {
  if (typeof value !== 'object') return JSON.stringify(value);
  if ('$date' in value) return `d${value.$date}`;
  const keys = Object.keys(value).filter((key) => value[key] !== null);
  return `{${keys.sort().map((key) => `"${key}":${textOf(value[key])}`)}}`;
}

const BUCKETS = 16;
const bucketOf = (id) => Math.floor((hashText(id, 0)[0] * BUCKETS) / 2 ** 32);

function sumsOf(rows, salt) {
  const sums = Array.from({ length: BUCKETS }, () => [0, 0]);
  for (const row of rows.values()) {
    const hash = hashText(textOf(row), salt);
    sums[bucketOf(row.id)] = sums[bucketOf(row.id)].map((sum, half) => (sum + hash[half]) % 2 ** 32);
  }
  return sums.map((halves) => halves.map((half) => half.toString(36)).join('.'));
}

/** Connects, pushes the writes, and leaves once it has all that the server holds. */
async function sync(url, state, writes = []) {
  const socket = new WebSocket(`${url.replace('http', 'ws')}/sync`);
  onTestFinished(() => socket.terminate());
  await once(socket, 'open');
  const send = (message) => socket.send(JSON.stringify(message));
  const heard = { downloaded: 0, streams: {}, notices: [] };
  const take = ({ collection, put, update = [], delete: gone = [] }) => {
    if (collection !== 'todos') return;
    for (const [id, ...values] of put?.rows ?? [])
      state.todos.set(id, { id, ...Object.fromEntries(put.fields.map((field, i) => [field, values[i]])) });
    for (const fields of update) Object.assign(state.todos.get(fields.id), fields);
    for (const id of gone) state.todos.delete(id);
  };
  const { cursor, scopes } = state;
  send({
    type: 'hello',
    protocol: 1,
    device: 'other',
    token: 'u1',
    schema: { version: 1, fingerprint: 'a' },
    cursor,
    scopes,
    filters: {},
    queries: {},
  });
  for await (const [data] of on(socket, 'message')) {
    const message = JSON.parse(data);
    if (message.type === 'error') throw new Error(message.message);
    if (message.type === 'synced') return heard;
    if (message.type === 'welcome') {
      if (writes.length > 0)
        send({ type: 'push', stream: 's', floor: writes[0].seq, now: Date.now(), writes });
      send({ type: 'sync', id: 1 });
    } else if (message.type === 'compare') {
      send({ type: 'digests', digests: { todos: sumsOf(state.todos, message.salt) } });
    } else if (message.type === 'differs') {
      for (const id of state.todos.keys())
        if (message.buckets.todos.includes(bucketOf(id))) state.todos.delete(id);
      heard.downloaded = message.rows;
    } else if (message.type === 'patch') {
      message.chunks.forEach(take);
      Object.assign(state, { cursor: message.cursor, scopes: message.scopes ?? state.scopes });
      Object.assign(heard.streams, message.streams);
      heard.notices.push(...(message.notices ?? []));
    } else take(message);
  }
}

test('a client written from the protocol page downloads, writes once, hears of a rejection, and catches up by digests', async () => {
  const server = await startServer({ rules: memberRules });
  await seedLists(server.db);
  await server.db.collection('todos').insertMany(manyTodos(200, { due: new Date(7) }));
  const state = { cursor: null, scopes: {}, todos: new Map() };
  expect((await sync(server.url, state)).downloaded).toBe(201);

  const write = (seq, op) => ({
    seq,
    id: `w${seq}`,
    time: Date.now(),
    seen: state.cursor.version,
    ops: [{ collection: 'todos', ...op }],
  });
  const writes = [
    write(1, { kind: 'update', id: 'milk', add: { votes: 1 } }),
    write(2, { kind: 'insert', id: 'x', row: { listId: 'work', title: 'No' } }),
  ];
  expect(await sync(server.url, state, writes)).toMatchObject({
    streams: { s: 2 },
    notices: [{ kind: 'rejected', seq: 2, code: 'forbidden' }],
  });
  expect((await sync(server.url, state, writes)).streams).toEqual({ s: 2 });
  expect(state.todos.get('milk').votes).toBe(1);

  await server.db.collection('todos').delete('t000005');
  const { downloaded } = await sync(server.url, Object.assign(state, { cursor: null }));
  expect([downloaded > 0, downloaded < 40, state.todos.size, state.todos.has('t000005')]).toEqual([
    true,
    true,
    200,
    false,
  ]);
});
