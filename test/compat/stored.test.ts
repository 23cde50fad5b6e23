import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { createAuth } from '../../src/auth/index.ts';
import { pagedStorage } from '../../src/client/paged/index.ts';
import { memoryStorage } from '../../src/index.ts';
import { checkStorage, compactStorage, importDatabase } from '../../src/maintenance/index.ts';
import { copyData } from '../../src/server/index.ts';
import { sqliteStorage } from '../../src/storage/adapters/sqlite.ts';
import { encryptedStorage } from '../../src/storage/encrypted/index.ts';
import { runtimeWith } from '../paged/app.ts';
import { hasRuns } from '../paged/rig.ts';
import { connect, idsOf, temporaryDir } from '../setup.ts';
import { ACCOUNT, describeDevice, EVERY_TYPE, expected, open, PASSPHRASE, schema } from './app.ts';
import { closing } from './closing.ts';
import { describePages, expectedPages, NEW_KEY, openPaged } from './paged-app.ts';
import { copyOf, FIXTURES, releases, serve } from './server.ts';

describe.each(releases())('data of release %s', (release) => {
  const copy = (name) => copyOf(release, name, temporaryDir());
  const storages = {
    sqlite: () => sqliteStorage({ dir: copy('sqlite') }),
    encrypted: () => encryptedStorage(sqliteStorage({ dir: copy('encrypted') }), { passphrase: PASSPHRASE }),
    exported: memoryStorage,
  };

  test.each(Object.keys(storages))(
    'a device (%s) opens whole, and its unsent writes count once',
    async (user) => {
      const server = closing(await serve(copy('server')));
      const db = closing(open(server.url, user, storages[user]()));
      if (user === 'exported') await importDatabase(db, readFileSync(`${FIXTURES}${release}/export.jsonl`));
      expect(await describeDevice(db)).toEqual(expected(user, 4));
      let restores = 0;
      db.sync.on('restored', () => restores++);
      db.sync.resume();
      await db.sync.flush();
      expect([await describeDevice(db), restores]).toEqual([expected(user, 0), 0]);
      expect((await server.db.collection('notes').get(user)).votes).toBe(11);
    },
  );

  test.each(['sqlite', 'encrypted'])('a device (%s) is converted to pages, and back', async (user) => {
    const [server, inner] = [closing(await serve(copy('server'))), storages[user]()];
    for (const format of ['paged', 'plain']) {
      const runtime = runtimeWith({ pagedSize: 1 });
      const db = closing(open(server.url, user, pagedStorage(inner, { format }), { runtime }));
      await compactStorage(db);
      expect([await describeDevice(db), await hasRuns(inner)]).toEqual([
        expected(user, 4),
        format === 'paged',
      ]);
      await db.close();
    }
    expect(await describeDevice(closing(open(server.url, user, inner)))).toEqual(expected(user, 4));
  });

  const folders = {
    'the server file': () => copy('server'),
    'a backup': () => copy('backup'),
    async 'a backup that is copied'() {
      const dataDir = temporaryDir();
      await copyData({ from: { dataDir: copy('backup') }, to: { dataDir } });
      return dataDir;
    },
  };
  test.each(Object.keys(folders))('%s has its rows, indexes, spaces and accounts', async (name) => {
    const server = closing(await serve(await folders[name]()));
    const notes = server.db.collection('notes');
    expect(idsOf(await notes.find())).toEqual([
      'encrypted',
      'exported',
      'indexeddb',
      'sqlite',
      'sqlite unsent',
    ]);
    expect(await notes.getBy({ owner: 'sqlite', title: EVERY_TYPE.title })).toMatchObject({
      ...EVERY_TYPE,
      votes: 11,
    });
    expect(idsOf(await (await server.openSpace('Acme')).db.collection('notes').find())).toEqual(['tenant']);
    const auth = createAuth(connect(server.url, { schema, mutators: undefined, user: null }));
    expect((await auth.signIn(ACCOUNT)).email).toBe(ACCOUNT.email);
  });

  test("the server's files reach a new device", async () => {
    const server = closing(await serve(copy('server')));
    const db = closing(open(server.url, 'sqlite', memoryStorage()));
    db.sync.resume();
    await db.sync.flush();
    const { file } = await db.notes.get('sqlite unsent');
    expect(await (await db.files.read(file)).text()).toBe('Hello');
  });
});

describe.each(releases('paged'))('paged data of release %s', (release) => {
  const copy = (name) => copyOf(release, `paged/${name}`, temporaryDir());

  test.each([
    ['sqlite', 'sqlite', undefined],
    ['encrypted', 'encrypted', { passphrase: PASSPHRASE }],
    ['changing-key', 'encrypted', { key: NEW_KEY }],
  ])('a device (%s) opens whole, and its unsent writes count once', async (name, user, secret) => {
    const server = closing(await serve(copy('server')));
    const file = sqliteStorage({ dir: copy(name) });
    const inner = secret ? encryptedStorage(file, secret) : file;
    const db = closing(openPaged(server.url, user, inner));
    const shown = async () => [await describeDevice(db), await describePages(db, user)];
    expect(await shown()).toEqual([expected(user, 4), expectedPages(user)]);
    expect([(await checkStorage(db)).ok, await hasRuns(inner)]).toEqual([true, true]);
    db.sync.resume();
    await db.sync.flush();
    await compactStorage(db);
    expect(await shown()).toEqual([expected(user, 0), expectedPages(user)]);
    expect((await server.db.collection('notes').get(user)).votes).toBe(11);
  });
});
