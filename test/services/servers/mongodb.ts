import { setTimeout as pause } from 'node:timers/promises';
import { type Document, MongoClient } from 'mongodb';
import { programFile } from '../programs.ts';
import { launchRestartable } from './restartable.ts';

const SET = 'rs0';

/**
 * The primary at `TIDEWATER_TEST_MONGODB_URL`, like `mongodb://127.0.0.1:27017/?directConnection=true`, or else
 * that of a replica set of one.
 */
export async function startMongodb() {
  const url = process.env.TIDEWATER_TEST_MONGODB_URL;
  if (url) return { url, stop: async () => {} };
  const { members, stop } = await launchReplicaSet(1);
  return { url: members[0].url, stop };
}

/** Its `url` leads to whichever member is the primary. `settings` are further arguments of each. */
export async function launchReplicaSet(size: number, ...settings: string[]) {
  const members: Awaited<ReturnType<typeof launchMongod>>[] = [];
  const stop = async () => void (await Promise.all(members.map((member) => member.stop())));
  /** Waits until a member takes writes. */
  const primary = async () => {
    for (const limit = Date.now() + 50_000; Date.now() < limit; await pause(50))
      for (const member of members)
        if (member.isRunning() && (await member.command({ hello: 1 })).isWritablePrimary) return member;
    throw new Error('MongoDB elected no primary.');
  };
  try {
    while (members.length < size) members.push(await launchMongod('--replSet', SET, ...settings));
    await members[0].command({
      replSetInitiate: {
        _id: SET,
        members: members.map(({ host }, _id) => ({ _id, host })),
        // By default an election waits ten seconds.
        settings: { electionTimeoutMillis: 2000, heartbeatIntervalMillis: 200 },
      },
    });
    await primary();
  } catch (error) {
    await stop();
    throw error;
  }
  return { url: `mongodb://${members.map(({ host }) => host)}/?replicaSet=${SET}`, members, primary, stop };
}

/** One server with its default durability, which takes fail points. */
export async function launchMongod(...settings: string[]) {
  const program = programFile('mongodb', 'bin/mongod');
  const place = (dir, port) => [
    '--bind_ip',
    '127.0.0.1',
    '--port',
    `${port}`,
    '--nounixsocket',
    '--dbpath',
    dir,
  ];
  const { port, ...server } = await launchRestartable({
    run: (dir, port) => [program, ...place(dir, port), '--setParameter', 'enableTestCommands=1', ...settings],
    ready: 'Waiting for connections',
    failure: 'MongoDB did not start.',
  });
  const host = `127.0.0.1:${port}`;
  const url = `mongodb://${host}/?directConnection=true`;
  const command = (document: Document) => {
    const client = new MongoClient(url);
    return client
      .db('admin')
      .command(document)
      .finally(() => client.close());
  };
  return { ...server, host, url, command };
}
