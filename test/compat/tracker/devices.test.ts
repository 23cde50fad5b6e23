import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { readDocument } from '../../../src/documents/server/index.ts';
import { readHistory } from '../../../src/history/index.ts';
import { memoryStorage } from '../../../src/index.ts';
import { checkStorage, importDatabase } from '../../../src/maintenance/index.ts';
import { move } from '../../../src/order/index.ts';
import { createPush } from '../../../src/push/index.ts';
import { sqliteStorage } from '../../../src/storage/adapters/sqlite.ts';
import { eventually } from '../../eventually.ts';
import { hasRuns } from '../../paged/rig.ts';
import { idsOf, temporaryDir } from '../../setup.ts';
import { closing } from '../closing.ts';
import { tap } from '../exchange.ts';
import { copyOf, FIXTURES, releases } from '../server.ts';
import { HOUR, openTracker, serveTracker, textOf, until } from './app.ts';
import { DOWNLOADERS, FIRST_SCREEN, issuesIn, rowsOf } from './download.ts';
import { FILLERS, LATER, LONG_TEXT, USERS } from './story.ts';

/** What a device or the server has of one team, with the team's name taken off the ids. */
async function describeTeam(db, team) {
  const names = async (name, query = {}) =>
    idsOf(await db.collection(name).find({ where: { team }, ...query })).map((id) =>
      id.slice(team.length + 1),
    );
  const { title, votes } = await db.collection('issues').get(`${team} voted`);
  return {
    order: await names('issues', { orderBy: { position: 'asc' } }),
    comments: await names('comments'),
    voted: [title, votes],
    found: [
      await names('issues', { search: 'cre', limit: 5 }),
      await names('issues', { search: 'zepp', limit: 5 }),
    ],
  };
}

/** With the unsent undos, move and purge. */
const TEAM = {
  order: ['fresh', 'long', 'voted', 'deleted', 'dropped', ...FILLERS],
  comments: ['deleted', 'dropped'],
  voted: ['Sync is slow', 0],
  found: [['fresh', 'long'], ['long']],
};

describe.each(releases('tracker'))("the tracker's devices of release %s", (release) => {
  const clock = { now: LATER + HOUR };
  const copy = (name) => copyOf(release, `tracker/${name.replace(' ', '-')}`, temporaryDir());
  const start = async () => closing(await serveTracker(copy('server'), clock));

  test.each(USERS)(
    'a device (%s) opens whole, and its unsent undos, move and edits are applied',
    async (team) => {
      const server = await start();
      const storage = team === 'exported' ? memoryStorage() : sqliteStorage({ dir: copy(team) });
      const db = closing(openTracker(server.url, team, storage, clock));
      if (team === 'exported')
        await importDatabase(db, readFileSync(`${FIXTURES}${release}/tracker/export.jsonl`));
      const shown = async () => ({
        ...(await describeTeam(db, team)),
        texts: [await textOf(db, `${team} long`), await textOf(db, `${team} fresh`)],
        pending: (await db.sync.pending()).length,
        rejected: (await db.sync.rejected()).map(({ error }) => [error.code, error.retryAt]),
      });
      const whole = {
        ...TEAM,
        texts: [LONG_TEXT, 'One, two, three.'],
        rejected: [['rate_limited', new Date(LATER + 24 * HOUR)]],
      };
      expect(await shown()).toEqual({ ...whole, pending: 8 });
      expect([(await checkStorage(db)).ok, await hasRuns(storage)]).toEqual([true, team === 'paged']);

      db.sync.resume();
      await db.sync.flush();
      expect(await shown()).toEqual({ ...whole, pending: 0 });
      expect(await describeTeam(server.db, team)).toEqual(TEAM);
      const fresh = await readDocument(server.db, 'issues', `${team} fresh`, 'body');
      expect(fresh.getText('text').toString()).toBe('One, two, three.');
      expect(await readHistory(server.db, 'issues', `${team} purged`)).toEqual([]);
    },
  );

  test("today's positions sort among the stored ones", async () => {
    const db = closing(
      openTracker('http://127.0.0.1', 'plain', sqliteStorage({ dir: copy('plain') }), clock),
    );
    await db.issues.insertMany(
      ['between', 'last'].map((name) => ({ id: `plain ${name}`, team: 'plain', title: '' })),
    );
    await move(db, 'issues', 'plain between', { after: 'plain long' });
    expect((await describeTeam(db, 'plain')).order).toEqual([
      ...TEAM.order.toSpliced(2, 0, 'between'),
      'last',
    ]);
  });

  test('a device knows its push subscription, and can end it', async () => {
    const server = await start();
    const db = closing(openTracker(server.url, 'plain', sqliteStorage({ dir: copy('plain') }), clock));
    const push = createPush(db);
    await eventually(() => push.status).toBe('on');
    await push.unsubscribe();
    expect(await server.push.notify('plain', { title: 'Hello' })).toMatchObject({ sent: 0 });
  });

  test.each(DOWNLOADERS)('a progressive download (%s) shows its first screen, and goes on', async (team) => {
    const server = await start();
    let downloaded = 0;
    const count = ([connection, , message]) => {
      // The first connection is the one in front.
      if (connection > 0) downloaded += issuesIn(message);
      return true;
    };
    const { url } = closing(await tap(server.url, count));
    const db = closing(
      openTracker(url, team, sqliteStorage({ dir: copy(team) }), clock, { progressive: true }),
    );
    expect(await until(db, FIRST_SCREEN, () => true)).toMatchObject({
      data: { issues: [{ title: 'Unsent' }, { title: 'Issue 38' }] },
      complete: true,
    });
    expect(await db.issues.count()).toBe(2);

    db.sync.resume();
    await db.sync.flush();
    const rows = rowsOf(team).map((row) => (row.votes === 39 ? { ...row, title: 'Unsent' } : row));
    expect(await db.issues.find()).toMatchObject(rows);
    expect(await server.db.collection('issues').find({ where: { team } })).toMatchObject(rows);
    expect(downloaded).toBe(10);
  });
});
