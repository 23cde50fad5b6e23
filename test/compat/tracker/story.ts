// What the devices and the server did before the fixtures were taken. The fixtures hold the result, so only add to it.
import { createActions } from '../../../src/actions/index.ts';
import { increment } from '../../../src/index.ts';
import { compactStorage } from '../../../src/maintenance/index.ts';
import { move } from '../../../src/order/index.ts';
import { createPush } from '../../../src/push/index.ts';
import { createUndo } from '../../../src/undo/index.ts';
import { append, HOUR, START, until } from './app.ts';

export const USERS = ['plain', 'paged', 'exported'];
/** Longer than an excerpt. */
export const LONG_TEXT = `${'Tide '.repeat(420)}zeppelin`;
export const ARGS = { on: new Date(0), raw: new Uint8Array([0, 255]), $date: 'no date' };
/** When the second half of the story takes place. */
export const LATER = START + 60_000;

const TITLES = {
  long: 'Crème brûlée',
  fresh: 'Cream and more cream',
  voted: 'Slow',
  deleted: 'Deleted when online',
  dropped: 'Deleted when offline',
  purged: 'Purged',
};
export const FILLERS = Array.from({ length: 20 }, (_, i) => `${10 + i}`);
export const targetOf = (user) => ({ service: 'expo', token: `phone of ${user}` });

/** At `START`: rows in an order, and a document of two updates. */
export async function begin(db, team) {
  db.sync.resume();
  await db.sync.flush();
  const titles = [...Object.entries(TITLES), ...FILLERS.map((name) => [name, 'Other'])];
  await db.issues.insertMany(titles.map(([name, title]) => ({ id: `${team} ${name}`, team, title })));
  await move(db, 'issues', `${team} voted`, { before: `${team} fresh` });
  for (const name of ['long', 'fresh']) await db.documents.preload('issues', `${team} ${name}`, 'body');
  await append(db, `${team} long`, LONG_TEXT.slice(0, -8));
  await append(db, `${team} long`, LONG_TEXT.slice(-8));
  await db.sync.flush();
}

/** At `LATER`, by when the server compacts that document. Leaves a second one that it has not, and unsent writes. */
export async function goOn(db, team) {
  const id = (name) => `${team} ${name}`;
  const long = { issues: { where: { id: id('long') } } };
  (await until(db, long, ({ data }) => data.issues[0].body !== '')).stop();
  await append(db, id('fresh'), 'One, ');
  await append(db, id('fresh'), 'two, ');
  await db.issues.update(id('voted'), { title: 'Sync is slow' });
  // The third is past the rate.
  for (const name of ['deleted', 'dropped', 'long'])
    await db.collection('comments').insert({ id: id(name), team, issueId: id(name), text: name }).confirmed;
  await createPush(db).subscribe(targetOf(team));
  await createActions(db).charge(ARGS, { idempotencyKey: 'order' });
  await createActions(db).count(2, { idempotencyKey: 'order' });

  const undo = createUndo(db);
  await db.issues.update(id('voted'), { votes: increment(5) });
  await db.issues.update(id('voted'), { title: 'Undone' });
  await db.issues.delete(id('deleted'));
  await db.sync.flush();
  await compactStorage(db);
  db.sync.pause();
  // The server has kept what these need.
  for (let i = 0; i < 3; i++) await undo.undo();
  // This one works only if the stored delete still asks the server to keep its rows.
  await db.issues.delete(id('dropped'));
  await undo.undo();
  await move(db, 'issues', id('fresh'), { first: true });
  await db.issues.purge(id('purged'));
  await append(db, id('fresh'), 'three.');
}

/** At `START`: jobs that wait, one that has failed, and a space that is deleted. */
export async function schedule(server) {
  const at = new Date(START + 2 * HOUR);
  await server.db.transact(async (tx) => {
    await tx.schedule('remind', ARGS, { at });
    await tx.schedule('remind', 'keyed', { at, key: 'key' });
    await tx.schedule('fragile', 'again');
  });
  await (await server.openSpace('Acme')).db.transact((tx) => tx.schedule('remind', 'tenant', { at }));
  await (await server.openSpace('Gone')).db.collection('issues').insert({ team: 'gone', title: 'Gone' });
  await server.deleteSpace('Gone');
}
