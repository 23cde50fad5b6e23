// A progressive download that stopped half-way.
import { tap } from '../exchange.ts';
import { openTracker, until } from './app.ts';

export const DOWNLOADERS = ['new plain', 'new paged'];
export const FIRST_SCREEN = { issues: { orderBy: { votes: 'desc' }, limit: 2 } };

export const rowsOf = (team) =>
  Array.from({ length: 40 }, (_, i) => ({ id: `${team} ${10 + i}`, team, title: `Issue ${i}`, votes: i }));

/** How many issues a message of a download has. */
export const issuesIn = ({ type, collection, put }) =>
  type === 'rows' && collection === 'issues' ? put.rows.length : 0;

/** Leaves the first screen, 30 staged rows and an unsent write. */
export async function stopHalfWay(server, team, storage, clock) {
  let [seen, isStopped] = [0, false];
  const line = await tap(server.url, ([connection, , message]) => {
    // The first connection is the one in front.
    if (connection > 0) seen += issuesIn(message);
    isStopped ||= seen > 30;
    return !isStopped;
  });
  const db = openTracker(line.url, team, storage, clock, { progressive: true });
  const shown = until(db, FIRST_SCREEN, ({ complete }) => complete);
  const staged = new Promise((resolve) => db.sync.on('progress', ({ done }) => done >= 30 && resolve()));
  db.sync.resume();
  await Promise.all([shown, staged]);
  db.sync.pause();
  await db.issues.update(`${team} 49`, { title: 'Unsent' });
  await db.close();
  line.close();
}
