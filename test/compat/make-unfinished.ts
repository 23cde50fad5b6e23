// Makes the fixtures of work that is under way with the present code: npx tsx test/compat/make-unfinished.ts <name>
// Run it when a release changes one of their formats. Never make a folder again: it stands for data that users have.
import { cpSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import Sqlite from 'better-sqlite3';
import { gate } from '../backend/rig.ts';
import { record, toLines } from './exchange.ts';
import { newFolder } from './server.ts';
import { send } from './tracker/requests.ts';
import { NOTES, serve, subscriber, unindexed } from './unfinished/app.ts';
import { callAndCancel, order, serveEndless, serveStopping } from './unfinished/exchange.ts';

const out = newFolder('unfinished');
const scratch = mkdtempSync(join(tmpdir(), 'tidewater-'));
const dataDir = join(scratch, 'server');

// The trigger fails for one order, and hangs for the other.
const failed = gate();
const after = ({ id }) => (id === 'failing' ? Promise.reject(new Error('Not yet')) : new Promise(() => {}));
const triggers = { orders: { after } };
const first = await serve({ dataDir, schema: unindexed, triggers, log: { write: failed.open } });
await first.db.collection('notes').insertMany(NOTES);
const headers = { authorization: 'Bearer u1' };
await send(first.url, { path: '/push/subscribe', headers, body: { target: subscriber().target } });
const orders = first.db.collection('orders');
await orders.insert({ id: 'failing', total: 1, due: new Date(0) });
await failed.promise;
await orders.insert({ id: 'hanging', total: 2, due: new Date(0) });
await orders.update('hanging', { total: 3 });
await first.close();

// The file as a crash would leave it: the index is built to the second segment's end, and has a part of the third.
const second = await serve({ dataDir, triggers });
const PROGRESS = `SELECT definition ->> 1 AS builtTo, (SELECT count(*) FROM entries WHERE idx = i.number) AS size
  FROM indexes i WHERE definition LIKE '%search%'`;
async function copyWhen(isReached) {
  for (; ; await setImmediate()) {
    // The server has its file locked. Closing the copy takes its write-ahead log in.
    cpSync(dataDir, join(out, 'server'), { recursive: true });
    const copy = new Sqlite(join(out, 'server/tidewater.sqlite'));
    const progress = copy.prepare(PROGRESS).get();
    copy.close();
    if (isReached(progress)) return progress;
    if (progress.builtTo === null) throw new Error('The index was whole before it could be copied.');
  }
}
const { size } = await copyWhen(({ builtTo }) => builtTo === 199);
await copyWhen((now) => now.builtTo === 199 && now.size > size);
await second.close();
// It has the socket's path and the token of the server that was running.
rmSync(join(out, 'server/control.json'));

const stopping = await serveStopping(join(scratch, 'stopping'));
writeFileSync(join(out, 'waiting.jsonl'), toLines(await record(stopping.url, order)));
await stopping.close();

const endless = await serveEndless(join(scratch, 'endless'));
writeFileSync(join(out, 'cancel.jsonl'), toLines(await callAndCancel(endless.url)));
await endless.close();
rmSync(scratch, { recursive: true });
