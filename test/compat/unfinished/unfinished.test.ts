import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { decrypt } from '../../backend/rig.ts';
import { eventually } from '../../eventually.ts';
import { idsOf, temporaryDir } from '../../setup.ts';
import { closing } from '../closing.ts';
import { playDevice, playServer, readLines, steadied } from '../play.ts';
import { copyOf, releases } from '../server.ts';
import { send } from '../tracker/requests.ts';
import { NOTES, START, serve, subscriber } from './app.ts';
import { callAndCancel, order, serveEndless, serveStopping } from './exchange.ts';

describe.each(releases('unfinished'))('a server of release %s that was killed at work', (release) => {
  async function start(after = () => {}) {
    const dataDir = copyOf(release, 'unfinished/server', temporaryDir());
    return closing(await serve({ dataDir, now: START + 60_000, triggers: { orders: { after } } }));
  }

  test('its half-built search index is finished, and has each row once', async () => {
    const server = await start();
    await eventually(() => server.metrics()).toMatch(/unbuilt_search_indexes 0/);
    const find = async (search) =>
      idsOf(await server.db.collection('notes').find({ search, limit: 500 })).sort();
    expect([await find('w7x'), await find('every')]).toEqual([
      ['n107', 'n207', 'n307', 'n407'],
      idsOf(NOTES),
    ]);
  });

  test('its after triggers run: one that had failed, and those that had not ended', async () => {
    const ran = [];
    await start(({ id, before, after }, { attempt }) => void ran.push([id, before?.total, after, attempt]));
    await eventually(() => ran.length).toBe(3);
    const row = (id, total) => ({ id, total, due: new Date(0) });
    expect(ran).toEqual(
      expect.arrayContaining([
        ['failing', undefined, row('failing', 1), 2],
        ['hanging', undefined, row('hanging', 2), 1],
        ['hanging', 2, row('hanging', 3), 1],
      ]),
    );
  });

  test("its browser's subscription gets a message that the browser can read", async () => {
    const { push } = await start();
    const fetched = vi.spyOn(globalThis, 'fetch').mockResolvedValue(new Response(null, { status: 201 }));
    onTestFinished(() => fetched.mockRestore());
    await push.notify('u1', { title: 'Hello' });
    const { ecdh, secret, target } = subscriber();
    expect(fetched.mock.calls.map(([url, { body }]) => [url, decrypt(body, ecdh, secret)])).toEqual([
      [target.endpoint, { title: 'Hello' }],
    ]);
  });
});

describe.each(releases('unfinished'))('a write that waits, as recorded with release %s', (release) => {
  const said = readLines(`${release}/unfinished/waiting.jsonl`);

  test("its device gets the same answers from today's server", async () => {
    await playDevice(said, closing(await serveStopping(temporaryDir())).url);
  });

  test("its server tells today's device why, and that it is over", async () => {
    expect(await playServer(said, order)).toEqual({
      status: 'applied',
      errors: [null, 'collection_stopped', null],
    });
  });
});

describe.each(releases('unfinished'))('a cancelled action, as recorded with release %s', (release) => {
  const said = readLines(`${release}/unfinished/cancel.jsonl`);

  test("its device's cancel ends the call on today's server", async () => {
    const { url, started, aborted } = closing(await serveEndless(temporaryDir()));
    const call = send(url, said[0]);
    await started;
    expect(await send(url, said[1])).toEqual({ status: 200, lines: [{}] });
    await aborted;
    expect((await call).lines).toMatchObject([{ error: { code: 'closed' } }]);
  });

  test("today's device makes the same requests", async () => {
    const asked = await callAndCancel(closing(await serveEndless(temporaryDir())).url);
    expect(steadied(asked)).toMatchObject(steadied(said));
  });
});
