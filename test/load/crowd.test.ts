import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import WebSocket from 'ws';
import { GREETINGS_PER_TURN } from '../../src/server/node/greetings.ts';
import { startServer } from '../setup.ts';
import { app, many } from './rig.ts';

const DEVICES = 5 * GREETINGS_PER_TURN;
const hello = (device) =>
  JSON.stringify({
    type: 'hello',
    protocol: 1,
    device,
    token: device,
    schema: { version: 1, fingerprint: '' },
    cursor: null,
    scopes: {},
    filters: {},
    queries: {},
  });

test('a crowd that says hello in one instant is greeted over several turns, each socket in its own order', async () => {
  let [inTurn, most] = [0, 0];
  const server = await startServer({
    ...app,
    authenticate(id) {
      if (inTurn++ === 0) setImmediate(() => (inTurn = 0));
      most = Math.max(most, inTurn);
      return { id };
    },
  });
  const sockets = many(DEVICES, () => new WebSocket(`${server.url.replace('http', 'ws')}/sync`));
  onTestFinished(() => {
    for (const socket of sockets) socket.terminate();
  });
  await Promise.all(sockets.map((socket) => once(socket, 'open')));

  const answers = sockets.map((socket) => once(socket, 'message').then(([data]) => JSON.parse(data)));
  for (const [i, socket] of sockets.entries()) socket.send(hello(`d${i}`));
  sockets.at(-1).send(hello('again'));
  const [last, ...others] = (await Promise.all(answers)).reverse();
  expect(new Set(others.map(({ type }) => type))).toEqual(new Set(['welcome']));
  expect(last.message).toContain('A second hello');
  // The first turn has two batches: one as the messages are read, and one after.
  expect(most).toBeLessThanOrEqual(2 * GREETINGS_PER_TURN + 1);
});
