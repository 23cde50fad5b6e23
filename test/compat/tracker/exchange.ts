import { pagedStorage } from '../../../src/client/paged/index.ts';
import { editDocument } from '../../../src/documents/server/index.ts';
import { increment, memoryStorage } from '../../../src/index.ts';
import { move } from '../../../src/order/index.ts';
import { createUndo } from '../../../src/undo/index.ts';
import { record, type Said, tap } from '../exchange.ts';
import { openTracker, START, until } from './app.ts';

export async function seed(server) {
  const titles = { a: 'Crème brûlée', b: 'Cream', c: 'Other' };
  for (const [id, title] of Object.entries(titles))
    await server.db.collection('issues').insert({ id, team: 'u1', title });
  await server.db.collection('comments').insert({ id: 'on c', team: 'u1', issueId: 'c', text: 'Hello' });
  await editDocument(server.db, 'issues', 'a', 'body', (doc) => {
    // Yjs draws this at random, and each update has it.
    doc.clientID = 1;
    doc.getText('text').insert(0, 'One, ');
  });
}

/** Uses the messages of the optional parts, one step at a time. Gives what the app saw. */
export async function converse(url) {
  // Only a paged device acknowledges the messages of a download.
  const db = openTracker(url, 'u1', pagedStorage(memoryStorage()), { now: START }, { progressive: true });
  const first = until(
    db,
    { issues: { search: 'cre', where: { team: 'u1' }, limit: 5 } },
    ({ complete }) => complete,
  );
  db.sync.resume();
  const found = (await first).data.issues.map(({ id }) => id);
  await db.sync.flush();

  const outcomes = [];
  const confirm = async ({ confirmed }) => outcomes.push((await confirmed).status);
  const undo = createUndo(db);
  for (const write of [
    () => db.issues.update('a', { title: 'Undone', votes: increment(2) }),
    () => db.issues.delete('c'),
    () => db.issues.insert({ id: 'd', team: 'u1', title: 'Undone' }),
  ]) {
    await confirm(write());
    await confirm(await undo.undo());
  }
  undo.close();
  await confirm(move(db, 'issues', 'c', { before: 'b' }));
  const rows = await db.issues.find({ orderBy: { position: 'asc' }, select: ['title', 'votes'] });
  await confirm(db.issues.purge('b'));
  const comments = ['x', 'y', 'z'].map((id) => ({ id, team: 'u1', issueId: 'a', text: id }));
  await confirm(db.collection('comments').insertMany(comments.slice(0, 2)));
  const { error } = await db.collection('comments').insert(comments[2]).confirmed;

  const body = db.documents.open('issues', 'a', 'body');
  body.doc.clientID = 2;
  await body.ready;
  body.doc.getText('text').insert(5, 'two.');
  await body.saved();
  await db.sync.flush();
  const text = body.doc.getText('text').toString();
  await db.close();
  return { found, outcomes, rows, retryAt: error.retryAt, text };
}

/** The first three connections sync. A fourth, for the document's cursors, may or may not open before the device closes. */
export const recordSync = async (url) =>
  (await record(url, converse)).filter(([connection]) => connection < 3);

/** Opens the document of `seed` on a new device. */
export async function openBody(url) {
  const db = openTracker(url, 'u1', memoryStorage(), { now: START });
  db.sync.resume();
  await db.sync.flush();
  return { body: db.documents.open('issues', 'a', 'body'), close: () => db.close() };
}

/** What a device says on its presence connection, up to where it has shown its cursor in that document. */
export async function recordCursor(url) {
  const said: Said[] = [];
  let joined: () => void;
  const line = await tap(url, ([connection, from, message]) => {
    if (connection === 1 && from === 'device') said.push([0, from, message]);
    if (message.type === 'joined') joined();
    return true;
  });
  const { body, close } = await openBody(line.url);
  body.awareness.setLocalState({ name: 'Ann' });
  await new Promise((resolve) => {
    joined = resolve;
  });
  const shown = [...said];
  await close();
  line.close();
  return shown;
}
