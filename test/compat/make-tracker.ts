// Makes the fixtures of the optional parts with the present code: npx tsx test/compat/make-tracker.ts <name>
// Run it when a release changes one of their formats. Never make a folder again: it stands for data that users have.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { memoryStorage } from '../../src/index.ts';
import { exportDatabase } from '../../src/maintenance/index.ts';
import { sqliteStorage } from '../../src/storage/adapters/sqlite.ts';
import { toLines } from './exchange.ts';
import { newFolder } from './server.ts';
import { openTracker, START, serveTracker } from './tracker/app.ts';
import { DOWNLOADERS, rowsOf, stopHalfWay } from './tracker/download.ts';
import { recordCursor, recordSync, seed } from './tracker/exchange.ts';
import { recordRequests } from './tracker/requests.ts';
import { begin, goOn, LATER, schedule, USERS } from './tracker/story.ts';

const out = newFolder('tracker');
const clock = { now: START };
const server = await serveTracker(join(out, 'server'), clock);
const onDisk = (user) => sqliteStorage({ dir: join(out, user.replace(' ', '-')) });

await schedule(server);
const devices = USERS.map((user) => [
  openTracker(server.url, user, user === 'exported' ? memoryStorage() : onDisk(user), clock),
  user,
]);
for (const [db, user] of devices) await begin(db, user);
clock.now = LATER;
for (const [db, user] of devices) {
  await goOn(db, user);
  let text = '';
  if (user === 'exported') for await (const line of exportDatabase(db)) text += line;
  if (text) writeFileSync(join(out, 'export.jsonl'), text);
  await db.close();
}
for (const user of DOWNLOADERS) {
  await server.db.collection('issues').insertMany(rowsOf(user));
  await stopHalfWay(server, user, onDisk(user), clock);
}
const answer = await fetch(`${server.url}/push/key`, { method: 'POST' });
writeFileSync(join(out, 'push-key.txt'), (await answer.json()).key);
await server.close();

const recordings = {
  'exchange.jsonl': recordSync,
  'cursor.jsonl': recordCursor,
  'requests.jsonl': recordRequests,
};
for (const [file, run] of Object.entries(recordings)) {
  const scratch = mkdtempSync(join(tmpdir(), 'tidewater-'));
  const empty = await serveTracker(scratch, { now: START });
  await seed(empty);
  writeFileSync(join(out, file), toLines(await run(empty.url)));
  await empty.close();
  rmSync(scratch, { recursive: true });
}
