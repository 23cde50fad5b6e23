import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { createActions } from '../../../src/actions/index.ts';
import { readHistory, readVersion } from '../../../src/history/index.ts';
import { memoryStorage } from '../../../src/index.ts';
import { copyData } from '../../../src/server/index.ts';
import { eventually } from '../../eventually.ts';
import { idsOf, temporaryDir } from '../../setup.ts';
import { closing } from '../closing.ts';
import { copyOf, FIXTURES, releases } from '../server.ts';
import { ADMIN_TOKEN, HOUR, openTracker, START, serveTracker, textOf } from './app.ts';
import { send } from './requests.ts';
import { ARGS, LATER, LONG_TEXT, targetOf } from './story.ts';

describe.each(releases('tracker'))("the tracker's server of release %s", (release) => {
  const copy = () => copyOf(release, 'tracker/server', temporaryDir());
  const start = async (now = LATER + HOUR, dataDir = copy()) => closing(await serveTracker(dataDir, { now }));
  async function newDevice(server) {
    const db = closing(openTracker(server.url, 'plain', memoryStorage(), { now: LATER + HOUR }));
    db.sync.resume();
    await db.sync.flush();
    return db;
  }

  test('its search index finds and ranks rows, and follows a change', async () => {
    const issues = (await start()).db.collection('issues');
    const find = async (search) => idsOf(await issues.find({ search, where: { team: 'plain' }, limit: 5 }));
    expect([await find('cre'), await find('zepp')]).toEqual([['plain fresh', 'plain long'], ['plain long']]);
    await issues.update('plain fresh', { title: 'Butter' });
    expect([await find('cre'), await find('butt')]).toEqual([['plain long'], ['plain fresh']]);
  });

  test('its documents reach a new device, and one that waited to be compacted gets its excerpt', async () => {
    const db = await newDevice(await start());
    expect([await textOf(db, 'plain long'), await textOf(db, 'plain fresh')]).toEqual([
      LONG_TEXT,
      'One, two, ',
    ]);
    await eventually(async () => (await db.issues.get('plain fresh')).body.trim()).toBe('One, two,');
  });

  test.each(['as it is', 'copied'])(
    'its history (%s) has each change and version, and goes on',
    async (how) => {
      const dataDir = how === 'copied' ? temporaryDir() : copy();
      if (how === 'copied') await copyData({ from: { dataDir: copy() }, to: { dataDir } });
      const { db } = await start(LATER + HOUR, dataDir);
      await db.collection('issues').update('plain voted', { votes: 6 });
      const entries = await readHistory(db, 'issues', 'plain voted');
      const edit = (at, changes) => ({ type: 'update', userId: 'plain', at: new Date(at), changes });
      expect(entries).toMatchObject([
        { userId: null, changes: { votes: { from: 5, to: 6 } } },
        edit(LATER, { title: { from: 'Sync is slow', to: 'Undone' } }),
        edit(LATER, { votes: { from: 0, to: 5 } }),
        edit(LATER, { title: { from: 'Slow', to: 'Sync is slow' } }),
        edit(START, { position: {} }),
        { type: 'insert', changes: { title: { from: null, to: 'Slow' } } },
      ]);
      expect(await readVersion(db, 'issues', 'plain voted', entries[2])).toMatchObject({
        title: 'Sync is slow',
        votes: 5,
      });
      const [deletion] = await readHistory(db, 'issues', 'plain deleted');
      expect([deletion.type, (await readVersion(db, 'issues', 'plain deleted', deletion)).title]).toEqual([
        'delete',
        'Deleted when online',
      ]);
    },
  );

  test('its jobs run when they are due, also in a space that nobody opens, and so does a missed cron time', async () => {
    const { ran } = await start(START + 15 * HOUR);
    await eventually(() => ran.length).toBe(4);
    expect(ran).toEqual(
      expect.arrayContaining([
        ['remind', null, ARGS],
        ['remind', null, 'keyed'],
        ['remind', 'Acme', 'tenant'],
        ['nightly', null, undefined],
      ]),
    );
  });

  test('a job is removed by its key, and one that had failed is listed and retried', async () => {
    const { db, url, ran } = await start();
    const headers = { authorization: `Bearer ${ADMIN_TOKEN}` };
    const list = async () => (await fetch(`${url}/admin/jobs`, { headers })).text();
    await db.transact((tx) => tx.unschedule('key'));
    expect((await list()).match(/"remind"|Not yet/g).sort()).toEqual(['"remind"', 'Not yet']);
    await send(url, { path: '/admin/jobs/retry', headers, body: { failed: true } });
    await eventually(() => ran).toEqual([['fragile', null, 'again']]);
  });

  test("an action's key gives the first call's result or parts, and runs nothing", async () => {
    const server = await start();
    const call = createActions(await newDevice(server));
    const once = { idempotencyKey: 'order' };
    expect(await call.charge(null, once)).toEqual({ args: ARGS, at: new Date(LATER) });
    expect([await call.count(5, once), server.ran]).toEqual([[1, 2], []]);
  });

  test('a rate that was used up stays so', async () => {
    const comments = (await newDevice(await start())).collection('comments');
    const { error } = await comments.insert({ team: 'plain', issueId: 'plain long', text: '' }).confirmed;
    expect(error).toMatchObject({ code: 'rate_limited', retryAt: new Date(LATER + 24 * HOUR) });
  });

  test('its push subscriptions are notified, and its VAPID key is the same', async () => {
    const { push, pushed, url } = await start();
    await push.notify('paged', { title: 'Hello' });
    expect(pushed).toEqual([[targetOf('paged'), 'Hello']]);
    const key = readFileSync(`${FIXTURES}${release}/tracker/push-key.txt`, 'utf8');
    expect((await send(url, { path: '/push/key', headers: {}, body: {} })).lines).toEqual([{ key }]);
  });

  test('a deleted space stays closed to devices', async () => {
    const { url } = await start();
    const statusIn = async (space) => {
      const headers = { authorization: 'Bearer plain', 'tidewater-space': space };
      return (await send(url, { path: '/query', headers, body: { issues: {} } })).status;
    };
    expect([await statusIn('Acme'), await statusIn('Gone')]).toEqual([200, 403]);
  });
});
