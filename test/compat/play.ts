// Plays a recorded exchange against today's server or today's device.
import { on, once } from 'node:events';
import { readFileSync } from 'node:fs';
import { expect, onTestFinished } from 'vitest';
import { listen, type Said, socketTo } from './exchange.ts';
import { FIXTURES } from './server.ts';

export const readLines = (file) =>
  readFileSync(FIXTURES + file, 'utf8')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));

/** Random names and hashes, which have 16 characters, and the id of a device's update to a document at the tracker's `START`. */
const NAME = /(?<=["\]])[\w-]{16}(?=["[.])|(?<=")0mmbziio[\w-]{7}(?=")/g;

/** Without what differs from run to run. A name becomes its number, so that it still shows where one comes again. */
export function steady(text, numbers = new Map()) {
  return text
    .replace(/("stream":"[^"]+",)"now":\d+,/g, '$1')
    .replace(/"(now|time|salt)":\d+/g, '"$1":0')
    .replace(NAME, (name) => `<${numbers.get(name) ?? numbers.set(name, numbers.size + 1).size}>`);
}

/** The same for a value. */
export const steadied = (value) => JSON.parse(steady(JSON.stringify(value)));

/** Plays one side of a recorded connection. The other side may add keys. `names` has its name for each recorded one. */
async function play(said, side, socket, names) {
  const heard = on(socket, 'message');
  for (const [, from, message] of said) {
    const text = JSON.stringify(message);
    if (from === side) socket.send(text.replace(NAME, (name) => names.get(name) ?? name));
    else {
      const actual = String((await heard.next()).value[0]);
      expect(JSON.parse(steady(actual))).toMatchObject(JSON.parse(steady(text)));
      const theirs = actual.match(NAME);
      for (const [i, name] of (text.match(NAME) ?? []).entries()) names.set(name, theirs[i]);
    }
  }
}

const of = (said: Said[], connection) => said.filter(([number]) => number === connection);

/** Says what the recorded device said to the server at `url`, and checks the answers. */
export async function playDevice(said: Said[], url) {
  const names = new Map();
  for (const connection of new Set(said.map(([number]) => number))) {
    const socket = socketTo(url);
    await once(socket, 'open');
    await play(of(said, connection), 'device', socket, names);
    socket.close();
  }
}

/** Answers the devices of `talk` as the recorded server did, and checks what they say. Gives the result of `talk`. */
export async function playServer(said: Said[], talk) {
  const names = new Map();
  let fail: (error) => void;
  const failed = new Promise((_, reject) => {
    fail = reject;
  });
  const server = await listen((socket, connection) =>
    play(of(said, connection), 'server', socket, names).catch(fail),
  );
  onTestFinished(server.close);
  return Promise.race([talk(server.url), failed]);
}
