import { createDatabase, memoryStorage, syncServer } from '../dist/server/tidewater.js';
import { settle } from '../measure.js';
import { check } from '../model.js';
import { makeIssues } from '../rows.js';
import { median } from '../table.js';
import { schema } from './app.js';
import { crowdFor, writersFor } from './catalog.js';
import { connectAll } from './sockets.js';

const WRITES = 2000;
const WARM_UP_MS = 2000;
const MEASURE_MS = 4000;

function open(url, user, storage = memoryStorage()) {
  return createDatabase({
    name: 'bench',
    schema,
    storage,
    remote: syncServer({ url }),
    user: { id: user, token: user },
  });
}

const downloaders = {
  async tidewater(url) {
    const db = open(url, 'admin');
    await db.sync.flush();
    return () => db.collection('issues').find({ select: Object.keys(makeIssues(100)[0]) });
  },
  async rxdb(url, { issues, all }, { replicateWithWebsocketServer }) {
    const state = await replicateWithWebsocketServer({
      collection: issues,
      url,
      replicationIdentifier: 'bench',
      batchSize: 10_000,
    });
    await state.awaitInitialReplication();
    return all;
  },
};

/** The second device's download is timed, so that the server's code is warm, as a running server's is. */
async function timeDownload({ library, start }, rows) {
  const { url } = await start({ rows });
  const peer = library === 'rxdb' && [
    await import('../libraries/rxdb.js'),
    await import('rxdb/plugins/replication-websocket'),
  ];
  let time;
  for (const name of ['first', 'second']) {
    const made = peer ? [await peer[0].createIssues(undefined, name), peer[1]] : [];
    await settle();
    const began = performance.now();
    const all = await downloaders[library](url, ...made);
    time = performance.now() - began;
    const held = new Map((await all()).map((row) => [row.id, row]));
    check('the number of rows', held.size, rows);
    for (const row of makeIssues(rows)) check(row.id, held.get(row.id), row);
  }
  return { time };
}

export const download = (job) => timeDownload(job, job.rows / 10);
export const downloadAll = (job) => timeDownload(job, job.rows);

/** The median time from one device's edit until another has it, in milliseconds. */
async function timeEdits(edit, listen) {
  const times = [];
  for (let i = 0; i < WRITES; i++) {
    const title = `Title ${i}`;
    const arrived = new Promise((resolve) =>
      listen((heard) => heard === title && resolve(performance.now())),
    );
    const began = performance.now();
    const [at] = await Promise.all([arrived, edit(title)]);
    times.push(at - began);
  }
  return median(times);
}

const timeSockets = ([writer, reader]) =>
  timeEdits(writer.edit, (onTitle) => Object.assign(reader, { onTitle }));

export async function latency({ library, start }) {
  const { url } = await start({ devices: 2, teamSize: 2 });
  if (library === 'relay') return { time: await timeSockets(await connectAll(library, url, 0, 2, 2)) };
  const [writer, reader] = [open(url, 'user-0'), open(url, 'user-1')];
  await Promise.all([writer.sync.flush(), reader.sync.flush()]);
  let listener = () => {};
  reader.collection('issues').watch('issue-0', ({ data }) => listener(data.title));
  const edit = (title) => writer.collection('issues').update('issue-0', { title }).confirmed;
  const listen = (next) => {
    listener = next;
  };
  return { time: await timeEdits(edit, listen) };
}

/** Each device makes its next write when the last is confirmed. */
async function measureRate({ library, start, rows }, nodes) {
  const count = writersFor(rows);
  const urls = [(await start({ devices: count, teamSize: 10 })).url];
  while (urls.length < nodes) urls.push((await start({})).url);
  const devices = await connectAll(library, urls, 0, count, 10);
  let [confirmed, counted, heard] = [0, 0, 0];
  const from = performance.now() + WARM_UP_MS;
  const write = async (device) => {
    device.onTitle = () => heard++;
    for (let i = 0; performance.now() < from + MEASURE_MS; i++) {
      await device.edit(`Title ${i}`);
      confirmed++;
      if (performance.now() >= from) counted++;
    }
  };
  await Promise.all(devices.map(write));
  const rate = (1000 * counted) / (performance.now() - from);
  for (let waited = 0; heard < 10 * confirmed && waited < 500; waited++)
    await new Promise((resolve) => setTimeout(resolve, 20));
  check('the titles that the teams heard', heard, 10 * confirmed);
  return { rate };
}

export const throughput = (job) => measureRate(job, 1);
export const twoNodes = (job) => measureRate(job, 2);

/** One writer, so each write is a commit of its own. */
export async function commits({ library, start }) {
  const [device] = await connectAll(library, (await start({ devices: 1 })).url, 0, 1, 1);
  const from = performance.now() + WARM_UP_MS;
  let count = 0;
  for (let i = 0; performance.now() < from + MEASURE_MS; i++) {
    await device.edit(`Title ${i}`);
    if (performance.now() >= from) count++;
  }
  return { rate: (1000 * count) / (performance.now() - from) };
}

export async function crowd({ library, start, rows }) {
  const count = crowdFor(rows);
  const { url, memory } = await start({ devices: count, teamSize: 2 });
  const first = await connectAll(library, url, 0, 50, 2);
  await timeSockets(first);
  const [few, before] = [await timeSockets(first), await memory()];
  await connectAll(library, url, 50, count, 2);
  const after = await memory();
  return { few, many: await timeSockets(first), kilobytes: (after - before) / (count - 50) / 1000 };
}

export async function bytes({ start, rows }) {
  const notes = Array.from({ length: 400 }, (_, i) => (i * 2654435761).toString(36).slice(-5)).join('');
  const { url } = await start({ rows: rows / 10, devices: 2, teamSize: 2, notes });
  const [writer, reader, storage] = [open(url, 'user-0'), open(url, 'user-1'), memoryStorage()];
  await Promise.all([writer.sync.flush(), reader.sync.flush()]);
  const issues = writer.collection('issues');
  const [sent, received] = [writer.sync.counters.bytesSent, reader.sync.counters.bytesReceived];
  const arrived = new Promise((resolve) =>
    reader.collection('issues').watch('issue-0', ({ data }) => data.status === 'seen' && resolve()),
  );
  await Promise.all([issues.update('issue-0', { status: 'seen' }).confirmed, arrived]);
  const figures = {
    row: JSON.stringify(await issues.get('issue-0')).length,
    up: writer.sync.counters.bytesSent - sent,
    down: reader.sync.counters.bytesReceived - received,
  };
  for (const _ of [1, 2]) {
    const db = open(url, 'admin', storage);
    await db.sync.flush();
    check('the number of rows', await db.collection('issues').count(), rows / 10);
    figures.reconnect = db.sync.counters.bytesSent + db.sync.counters.bytesReceived;
    await db.close();
  }
  return figures;
}
