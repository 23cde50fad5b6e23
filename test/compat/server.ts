import { cpSync, existsSync, mkdirSync, readdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { createAccounts } from '../../src/auth/server/index.ts';
import { serveFiles } from '../../src/files/server/index.ts';
import { createServer } from '../../src/server/index.ts';
import { mutators, rules, schema } from './app.ts';

export const FIXTURES = fileURLToPath(new URL('./fixtures/', import.meta.url));
/** One folder for each release that changed a format. By default, those of them that have every kind of data. */
export const releases = (part = 'server') =>
  readdirSync(FIXTURES).filter((name) => existsSync(`${FIXTURES}${name}/${part}`));

/** Makes the folder for one part of the release that the command line names. */
export function newFolder(part) {
  const [name] = process.argv.slice(2);
  const out = `${FIXTURES}${name}/${part}`;
  if (!name || existsSync(out)) throw new Error(`Name a folder that has no ${part}/ yet.`);
  mkdirSync(out, { recursive: true });
  return out;
}

/** Opening a fixture changes it, so tests open a copy. */
export function copyOf(release, name, dir) {
  cpSync(`${FIXTURES}${release}/${name}`, dir, { recursive: true });
  return dir;
}

export async function serve(dataDir) {
  const server = await createServer({
    schema,
    rules,
    mutators,
    dataDir,
    authenticate: (id) => ({ id }),
    spaces: () => true,
    rooms: () => true,
    accounts: createAccounts({
      secret: 'the secret of the fixtures, which guards nothing',
      mail: { send() {} },
    }),
    files: serveFiles(),
    log: { level: 'silent' },
  });
  return { ...server, ...(await server.listen()) };
}
