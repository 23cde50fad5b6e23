import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import type { Store } from '../../../src/stores/index.ts';
import { EVERY_TYPE } from '../../compat/app.ts';
import { FIXTURES, releases } from '../../compat/server.ts';
import { longCommit, recordedDevice, SEEDED, STORE_FILES, serveStore } from '../../compat/store-story.ts';
import { temporaryDir } from '../../setup.ts';
import { unfold } from './dumps/text.ts';
import { newPrefix } from './shared.ts';

const UNSET = {
  ...Object.fromEntries(
    [...Object.keys(EVERY_TYPE), 'file', 'draft', 'deletedAt'].map((field) => [field, null]),
  ),
  votes: 0,
};

/** `load` puts a dump into an empty part of the database, with the driver alone, and gives the store on it. */
export function testFixtures(
  name: keyof typeof STORE_FILES,
  load: (text: string, prefix: string) => Promise<Store>,
) {
  test.each(releases())('what release %s stored opens whole, and takes each write once', async (release) => {
    const text = unfold(readFileSync(`${FIXTURES}${release}/stores/${STORE_FILES[name]}`, 'utf8'));
    const store = await load(text, newPrefix());
    const start = async () => {
      const server = await serveStore(store, temporaryDir());
      onTestFinished(() => server.close());
      const spaces = [server, await server.openSpace('Acme')].map(({ db }) => db.collection('notes'));
      const rows = async () =>
        (await Promise.all(spaces.map((notes) => notes.find()))).map((found) => found.map(measured));
      return { url: server.url, spaces, rows };
    };
    const extra = { ...EVERY_TYPE.extra, more: true };
    const first = { ...UNSET, id: 'first', owner: 'u1', ...EVERY_TYPE, level: 'low', votes: 11, extra };
    const hidden = { ...UNSET, id: 'hidden', owner: 'u2', title: 'Hidden', votes: 64 };
    const [long, short] = longCommit(name).map((row) => measured({ ...UNSET, ...row }));
    const stored = [
      [first, hidden, long, short],
      [long, short],
    ];
    const { url, spaces, rows } = await start();
    expect(await rows()).toEqual(stored);

    // The device never heard what became of its writes, and sends them all again.
    const device = recordedDevice(release);
    const [{ stream }] = device.pushes;
    const patches = await device.send(url, device.pushes);
    expect(await rows()).toEqual(stored);
    expect(patches[0]).toMatchObject({
      streams: { [stream]: 7 },
      notices: expect.arrayContaining([
        expect.objectContaining({ kind: 'rejected', seq: 5, code: 'forbidden' }),
      ]),
    });

    // An old edit of another device loses only the field that has been edited since.
    const ops = [{ kind: 'update', collection: 'notes', id: 'first', set: { level: 'high', ratio: 2 } }];
    const writes = [{ id: 'late.1', seq: 1, time: 1000, seen: SEEDED, ops }];
    await device.send(url, [{ type: 'push', stream, now: Date.now(), writes }], {
      device: 'another-device-1',
    });
    await spaces[1].update('long', { extra: 'shortened' });
    expect(await (await start()).rows()).toEqual([
      [{ ...first, ratio: 2 }, hidden, long, short],
      [{ ...long, extra: 'shortened' }, short],
    ]);
  });
}

/** Keeps a failure's report short. */
function measured(row) {
  return typeof row.extra === 'string'
    ? { ...row, extra: row.extra.replace(/~+/, ({ length }) => length) }
    : row;
}
