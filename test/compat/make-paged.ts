// Makes the fixtures of paged devices with the present code: npx tsx test/compat/make-paged.ts <name>
// Run it when a release changes that format. Never make a folder again: it stands for data that users have.
import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { sqliteStorage } from '../../src/storage/adapters/sqlite.ts';
import { HEADER_KEY, MOVING_FORMAT } from '../../src/storage/encrypted/header.ts';
import { encryptedStorage } from '../../src/storage/encrypted/index.ts';
import { launchChromium, serveEntry } from '../browser/chromium.ts';
import { PASSPHRASE } from './app.ts';
import { NEW_KEY, openPaged, usePaged } from './paged-app.ts';
import { newFolder, serve } from './server.ts';

const out = newFolder('paged');
const server = await serve(join(out, 'server'));

const onDisk = (user) => sqliteStorage({ dir: join(out, user) });
const storages = {
  sqlite: onDisk('sqlite'),
  encrypted: encryptedStorage(onDisk('encrypted'), { passphrase: PASSPHRASE, compress: true }),
};
for (const [user, storage] of Object.entries(storages)) {
  const db = openPaged(server.url, user, storage);
  await usePaged(db, user);
  await db.close();
}

// The encrypted device again, killed in a change of key: one commit after its header has gone to `MOVING_FORMAT`.
cpSync(join(out, 'encrypted'), join(out, 'changing-key'), { recursive: true });
const file = await onDisk('changing-key').open('app', () => {});
let left = Infinity;
const dying = {
  open: async () => ({
    read: (...args) => file.read(...args),
    close: () => file.close(),
    commit(batch) {
      if (left-- <= 0) throw new Error('Killed');
      if (batch.put.some(([key, text]) => key === HEADER_KEY && JSON.parse(text).format === MOVING_FORMAT))
        left = 1;
      return file.commit(batch);
    },
  }),
};
const changing = encryptedStorage(dying, {
  key: NEW_KEY,
  previous: { passphrase: PASSPHRASE },
  compress: true,
});
await changing.openLarge('app', () => {}).catch(() => {});
await file.close();
if (left >= 0) throw new Error('The change of key was not cut short.');

const [site, browser] = await Promise.all([
  serveEntry(new URL('./page.ts', import.meta.url)),
  launchChromium(),
]);
const tab = await browser.newPage();
await tab.goto(site.url);
const dumped = await tab.evaluate(`(async () => {
  const db = entry.openPaged('${server.url}', 'indexeddb', entry.indexedDbStorage());
  await entry.usePaged(db, 'indexeddb');
  await db.close();
  return entry.dump();
})()`);
writeFileSync(join(out, 'indexeddb.json'), `${JSON.stringify(dumped)}\n`);
await Promise.all([browser.close(), site.close(), server.close()]);
