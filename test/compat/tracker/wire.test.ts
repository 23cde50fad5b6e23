import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { eventually } from '../../eventually.ts';
import { temporaryDir } from '../../setup.ts';
import { closing } from '../closing.ts';
import { socketTo } from '../exchange.ts';
import { playDevice, playServer, readLines, steadied } from '../play.ts';
import { releases } from '../server.ts';
import { HOUR, START, serveTracker } from './app.ts';
import { converse, openBody, seed } from './exchange.ts';
import { ask, send } from './requests.ts';
import { ARGS } from './story.ts';

/** The id of a history entry. */
const ENTRY = /[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}/g;

async function seededServer() {
  const server = closing(await serveTracker(temporaryDir(), { now: START }));
  await seed(server);
  return server;
}

describe.each(releases('tracker'))(
  'progressive sync, search, undo and documents of release %s',
  (release) => {
    const said = readLines(`${release}/tracker/exchange.jsonl`);

    test("its device gets the same answers from today's server", async () => {
      await playDevice(said, (await seededServer()).url);
    });

    test("its server takes today's device to the same rows", async () => {
      expect(await playServer(said, converse)).toEqual({
        found: ['b', 'a'],
        outcomes: Array(9).fill('applied'),
        rows: [
          { id: 'a', title: 'Crème brûlée', votes: 0 },
          { id: 'c', title: 'Other', votes: 0 },
          { id: 'b', title: 'Cream', votes: 0 },
        ],
        retryAt: new Date(START + 24 * HOUR),
        text: 'One, two.',
      });
    });
  },
);

describe.each(releases('tracker'))(
  'the requests for writes, actions, history and push of release %s',
  (release) => {
    const said = readLines(`${release}/tracker/requests.jsonl`);

    test("its device gets the same answers from today's server", async () => {
      const server = await seededServer();
      const ids = new Map();
      const renamed = (value) => JSON.parse(JSON.stringify(value).replace(ENTRY, (id) => ids.get(id)));
      const idsIn = (value) => JSON.stringify(value).match(ENTRY) ?? [];
      for (const [request, answer] of said) {
        const actual = await send(server.url, renamed(request));
        for (const [i, id] of idsIn(answer).entries()) ids.set(id, idsIn(actual)[i]);
        expect(actual).toMatchObject(renamed(answer));
      }
    });

    test("its server gives today's device the same results", async () => {
      const asked = [];
      const seen = await ask((await seededServer()).url, (request) => said[asked.push(request) - 1][1]);
      expect(steadied(asked)).toMatchObject(steadied(said.map(([request]) => request)));
      expect(seen).toMatchObject({
        votes: 1,
        charged: { args: ARGS, at: new Date(START) },
        counted: [1, 2],
        refused: 'forbidden',
        latest: {
          userId: 'u1',
          at: new Date(START),
          changes: { title: { from: 'Cream', to: 'Sour cream' } },
        },
        title: 'Cream',
        status: 'on',
      });
    });
  },
);

test.each(releases('tracker'))(
  "the cursor of a device of release %s shows in today's document",
  async (release) => {
    const { url } = await seededServer();
    const [visit, ...rest] = readLines(`${release}/tracker/cursor.jsonl`).map(([, , message]) =>
      JSON.stringify(message),
    );
    const socket = closing(socketTo(url));
    await once(socket, 'open');
    socket.send(visit);
    await once(socket, 'message');
    for (const text of rest) socket.send(text);
    const { awareness } = closing(await openBody(url)).body;
    await eventually(() => [...awareness.getStates().values()]).toContainEqual({ name: 'Ann' });
  },
);
