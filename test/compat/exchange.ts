import { once } from 'node:events';
import { createServer } from 'node:http';
import WebSocket, { WebSocketServer } from 'ws';
import { createDatabase, increment, memoryStorage, syncServer } from '../../src/index.ts';
import { joinRoom } from '../../src/presence/index.ts';
import { EVERY_TYPE, mutators, schema } from './app.ts';

/** One message: on which connection, from which side, and what. */
export type Said = [connection: number, from: 'device' | 'server', message: object];

export async function seed(server) {
  await server.db.collection('notes').insertMany([
    { id: 'first', owner: 'u1', ...EVERY_TYPE },
    { id: 'hidden', owner: 'u2', title: 'Hidden' },
  ]);
}

/** Uses each kind of message, one step at a time so that their order is always the same. Gives what the app saw. */
export async function converse(url) {
  const open = (options?) =>
    createDatabase({
      name: 'app',
      schema,
      mutators,
      storage: memoryStorage(),
      remote: syncServer({ url, transport: 'websocket', ...options }),
      user: { id: 'u1', token: 'u1' },
      log: { level: 'silent' },
    });
  const db = open();
  const notes = db.collection('notes');
  await new Promise((resolve) => db.watch({ notes: {} }, ({ complete }) => complete && resolve()));
  const outcomes = [];
  for (const write of [
    () => notes.insert({ id: 'second', owner: 'u1', title: 'Second' }),
    () => notes.update('first', { level: 'low', votes: increment(1) }),
    () => notes.merge('first', { extra: { more: true } }),
    () =>
      notes.upsert({ id: 'other', owner: 'u1', title: 'Second', pinned: false }, { on: ['owner', 'title'] }),
    () => notes.insert({ id: 'third', owner: 'u1', title: 'refused' }),
    () => db.mutate.vote({ id: 'first', by: 10 }, { online: true, idempotencyKey: 'once' }),
    () => notes.purge('second'),
  ])
    outcomes.push((await write().confirmed).status);
  db.sync.pause();
  db.sync.resume();
  await new Promise((resolve) => db.sync.onStatus(({ connection }) => connection === 'online' && resolve()));
  await db.sync.flush();
  const rows = await notes.find();

  const room = joinRoom(db, 'kitchen', { typing: true });
  await new Promise((resolve) => room.onStatus(({ connection }) => connection === 'joined' && resolve()));
  await db.close();

  const partial = open({ collections: { notes: 'on-demand' } });
  await new Promise((resolve) => partial.sync.onStatus(({ lastSyncedAt }) => lastSyncedAt && resolve()));
  const { notes: page } = await partial.query(
    { notes: { orderBy: { due: 'desc' }, limit: 1 } },
    { complete: true },
  );
  await partial.close();
  return { outcomes, rows, page };
}

/** Listens on loopback, and hands each socket over with its number. */
export async function listen(connected, requested?) {
  const server = createServer(requested).listen(0, '127.0.0.1');
  let count = 0;
  new WebSocketServer({ server }).on('connection', (socket) => connected(socket, count++));
  await once(server, 'listening');
  return { url: `http://127.0.0.1:${server.address().port}`, close: () => void server.close() };
}

export const socketTo = (url) => new WebSocket(`${url.replace('http', 'ws')}/sync`);

/** Stands between devices and a server, and hands on each message that `passes`. */
export function tap(url, passes: (said: Said) => unknown, requested?) {
  return listen((device, connection) => {
    const server = socketTo(url);
    const opened = once(server, 'open');
    const pass = (from, to) => async (data) => {
      if (!passes([connection, from, JSON.parse(data)])) return;
      await opened;
      to.send(String(data));
    };
    device.on('message', pass('device', server)).on('close', () => opened.then(() => server.close()));
    server.on('message', pass('server', device));
  }, requested);
}

/** Runs `talk` against a server, and gives every message, connection by connection. */
export async function record(url, talk = converse): Promise<Said[]> {
  const said: Said[] = [];
  const line = await tap(url, (each) => said.push(each));
  await talk(line.url).finally(line.close);
  return said.sort(([a], [b]) => a - b);
}

export const toLines = (said) => said.map((line) => `${JSON.stringify(line)}\n`).join('');
