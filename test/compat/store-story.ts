// What a server did before its store was dumped. The fixtures hold the result, so only add to it.
import { on, once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from '../../src/server/index.ts';
import { mutators, rules, schema } from './app.ts';
import { seed, socketTo } from './exchange.ts';
import { FIXTURES } from './server.ts';

export const STORE_FILES = {
  postgres: 'postgres.sql',
  'postgres-adopted': 'postgres-adopted.sql',
  mysql: 'mysql.sql',
  mariadb: 'mariadb.sql',
  redis: 'redis.jsonl',
  mongodb: 'mongodb.jsonl',
  dynamodb: 'dynamodb.jsonl',
  cassandra: 'cassandra.jsonl',
};

/** The version at which `seed` inserted its rows. */
export const SEEDED = 2;
/** The chunked stores trim 64 commits at a time. */
const LAST = 64;

/** The first is long enough that its commit is stored in parts, or its record in chunks. */
export const longCommit = (name) => [
  { id: 'long', owner: 'u2', title: 'Long', extra: '~'.repeat(name === 'mongodb' ? 2_100_000 : 530_000) },
  { id: 'short', owner: 'u2', title: 'Short' },
];

export async function serveStore(store, dataDir) {
  const authenticate = (id) => ({ id });
  const log = { level: 'silent' };
  const server = await createServer({
    schema,
    rules,
    mutators,
    store,
    dataDir,
    authenticate,
    spaces: () => true,
    log,
  });
  return { ...server, ...(await server.listen()) };
}

/** The first device of a release's recorded exchange: its pushes, and a way to send some. It acknowledges nothing. */
export function recordedDevice(release) {
  const lines = readFileSync(`${FIXTURES}${release}/exchange.jsonl`, 'utf8').trimEnd().split('\n');
  const said = lines.map((line) => JSON.parse(line)).filter(([n, from]) => n === 0 && from === 'device');
  const all = (type) => said.map(([, , message]) => message).filter((message) => message.type === type);
  /** Gives the server's patches, once it has dealt with the pushes. */
  async function send(url, pushes, hello = {}) {
    const socket = socketTo(url);
    const say = (message) => socket.send(JSON.stringify(message));
    const patches = [];
    await once(socket, 'open');
    say({ ...all('hello')[0], ...hello });
    try {
      for await (const [data] of on(socket, 'message')) {
        const message = JSON.parse(data);
        if (message.type === 'error') throw new Error(message.message);
        if (message.type === 'synced') return patches;
        if (message.type === 'compare') say(all('digests')[0]);
        if (message.type === 'patch' && patches.push(message) === 1)
          for (const each of [...pushes, { type: 'sync', id: 1 }]) say(each);
      }
    } finally {
      socket.close();
    }
  }
  return { pushes: all('push'), send };
}

/** Leaves a space whose log is trimmed, so that a new node reads its records, and one whose log is replayed. */
export async function tell(release, name, store, dataDir) {
  const server = await serveStore(store, dataDir);
  const connection = await store.connect({ log() {} });
  const log = await connection.space('');
  const notes = server.db.collection('notes');
  await seed(server);
  const device = recordedDevice(release);
  for (const push of device.pushes) await device.send(server.url, [push]);
  await notes.insertMany(longCommit(name));
  await (await server.openSpace('Acme')).db.collection('notes').insertMany(longCommit(name));
  for (let { version } = await log.head(); version < LAST; version++)
    await notes.update('hidden', { votes: version + 1 });
  // Closing brings the records of a chunked store up to its log, which it does not trim any further than those.
  await server.close();
  await log.trim(LAST);
  await connection.close();
}
