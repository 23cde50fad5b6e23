import { accessSync, constants, existsSync, realpathSync, statfsSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, relative } from 'node:path';
import { invalidOption } from '../../errors.ts';
import { Log } from '../../log.ts';
import type { Health } from '../../protocol/admin.ts';
import { NEVER } from '../../query/expr.ts';
import { own } from '../../schema/value.ts';
import { findControl } from '../../server/node/control.ts';
import { Folder } from '../../server/node/folder.ts';
import { tablesOf } from '../../server/replica/projection.ts';
import { Access } from '../../server/rules/access.ts';
import { openSqlite } from '../../storage/adapters/sqlite-driver.ts';
import { AdminClient } from '../admin-client.ts';
import { type ConfigFile, loadConfig } from '../config.ts';
import type { Context } from '../context.ts';
import { unlocked } from '../copies.ts';
import { Failure, messageOf } from '../failure.ts';
import { tryUpgrade } from '../migration-plan.ts';
import { counted } from '../output.ts';
import { damageOf, nameOfSpace, withStored } from '../stored.ts';

type Status = 'ok' | 'warning' | 'failed';
type Finding = readonly [Status, string];

const MB = 1e6;
const megabytes = (bytes: number) => `${Math.ceil(bytes / MB).toLocaleString('en-US')} MB`;

const stoppedFor = (collection: string, why: string) =>
  `Writes to ${collection} wait, since it is stopped: ${why}`;

function checkNode(): Finding[] {
  const [major = 0, minor = 0] = process.versions.node.split('.').map(Number);
  const isRecent = major > 20 || (major === 20 && minor >= 19);
  return [
    isRecent ? ['ok', process.version] : ['failed', `${process.version} is too old. Use 20.19 or later.`],
  ];
}

async function checkSqlite(): Promise<Finding[]> {
  const db = await openSqlite(':memory:');
  const { version } = db.prepare('SELECT sqlite_version() AS version').get() as { version: string };
  db.close();
  return [['ok', version]];
}

function checkPackage({ file }: ConfigFile): Finding[] {
  const manifest = (from: string) => realpathSync(createRequire(from).resolve('tidewater/package.json'));
  try {
    if (manifest(file) === manifest(import.meta.url)) return [];
    return [['warning', 'The project has its own copy of Tidewater. Run that one, with "npx tidewater".']];
  } catch {
    return [['warning', 'The project has not installed Tidewater. Run "npm install tidewater".']];
  }
}

function checkRules({ serverConfig, options }: ConfigFile): Finding[] {
  const synced = [...serverConfig.exposed.collections.values()].filter(
    (collection) => !collection.options.local,
  );
  const access = new Access({ ...serverConfig, log: new Log({ level: 'silent' }) }, null, null);
  const warning = (what: string, test: (collection: (typeof synced)[number]) => boolean): Finding[] => {
    const names = synced.filter(test).map(({ name }) => name);
    return names.length > 0 ? [['warning', `${what}: ${names.join(', ')}.`]] : [];
  };
  const isOpen = (name: string) => {
    const {
      write,
      insert = write,
      update = write,
      delete: remove = write,
    } = own(serverConfig.rules, name) ?? {};
    return [insert, update, remove].some((rule) => rule === true || Object(rule).allow === true);
  };
  const found = [
    ...warning('These have no rules, so no device gets them', ({ name }) => !own(serverConfig.rules, name)),
    ...warning(
      'Anyone, signed in or not, may read rows of',
      (collection) => access.readable(collection) !== NEVER,
    ),
    ...warning('Anyone, signed in or not, may write to', ({ name }) => isOpen(name)),
  ];
  if (!options.authenticate && !options.accounts)
    found.push(['warning', 'There is no authenticate and no accounts, so every device is the user null.']);
  return found.length > 0 ? found : [['ok', `Each of ${counted(synced.length, 'collection')} has rules.`]];
}

function checkFolder({ options: { dataDir, store } }: ConfigFile): Finding[] {
  let nearest = dataDir;
  while (!existsSync(nearest)) nearest = dirname(nearest);
  if (!statSync(nearest).isDirectory()) invalidOption(`${nearest} is a file. Use another dataDir.`);
  accessSync(nearest, constants.W_OK);
  const folder = new Folder(dataDir, store ? 'replicas' : 'data');
  const used = folder.spaces().reduce((sum, space) => sum + statSync(folder.pathOf(space)).size, 0);
  const { bavail, bsize } = statfsSync(nearest);
  const sizes = `${dataDir} has ${megabytes(used)} of data, and ${megabytes(bavail * bsize)} free.`;
  const isTight = bavail * bsize < Math.max(100 * MB, 2 * used);
  return [isTight ? ['warning', `${sizes} A migration or backup needs more.`] : ['ok', sizes]];
}

async function checkServer({ options, serverConfig }: ConfigFile): Promise<Finding[]> {
  const control = await findControl(options.dataDir);
  if (!control) return [['ok', 'None is running.']];
  const client = new AdminClient(control);
  const { connections, store, schemaVersion } = await client.status();
  const { reason, stopped } = await client.call<Pick<Health, 'reason' | 'stopped'>>('/health');
  if (reason) return [['failed', `It is running, and takes no writes. ${reason}`]];
  if (stopped)
    return stopped.map(({ space = null, collection = '', reason }) => [
      'failed',
      `In ${nameOfSpace(space)}: ${stoppedFor(collection, reason)}`,
    ]);
  if (store === 'down') return [['failed', 'It is running, and cannot reach its store.']];
  if (schemaVersion !== serverConfig.model.version)
    return [['warning', `It is running with schema version ${schemaVersion}. Restart it.`]];
  return [['ok', `It is running, with ${counted(connections, 'connection')}.`]];
}

async function checkData(context: Context, config: ConfigFile): Promise<Finding[]> {
  return withStored(await unlocked(context, config), async ({ spaces, using }) => {
    const found: Finding[] = spaces.length > 0 ? [] : [['ok', 'There is none yet.']];
    for (const space of spaces) {
      const [status, message] = await using(space, async (replica, log): Promise<Finding> => {
        const damage = damageOf(replica);
        if (damage) return ['failed', `The file is damaged (${damage}). Restore a backup.`];
        const stopped = (await log?.checkTables?.(tablesOf(replica.state.now), { repair: false })) ?? [];
        if (stopped.length > 0)
          return [
            'failed',
            stopped.map(({ collection, reason }) => stoppedFor(collection, reason)).join(' '),
          ];
        if (tryUpgrade(replica, config.serverConfig.model, context.out))
          return [
            'warning',
            'The schema has changed. "tidewater migrate", or the next start, converts the rows.',
          ];
        return ['ok', 'Sound, and up to date.'];
      }).catch((error): Finding => ['failed', messageOf(error)]);
      found.push([status, `In ${nameOfSpace(space)}: ${message}`]);
    }
    return found;
  });
}

export async function doctor(context: Context): Promise<void> {
  const { out } = context;
  const checks: { name: string; status: Status; message: string }[] = [];
  const check = async (name: string, run: () => Finding[] | Promise<Finding[]>) => {
    const found = await (async () => run())().catch((error): Finding[] => [['failed', messageOf(error)]]);
    for (const [status, message] of found) {
      checks.push({ name, status, message });
      if (!out.isJson) out.result({}, `${status.padEnd(9)}${name.padEnd(9)}${message}`);
    }
  };
  await check('node', checkNode);
  await check('sqlite', checkSqlite);
  const loading = loadConfig(context);
  await check('config', async () => {
    const { file, serverConfig } = await loading;
    const schema = serverConfig.model.schemaless
      ? 'no schema'
      : `schema version ${serverConfig.model.version}`;
    return [['ok', `${relative('', file)}, with ${schema}`]];
  });
  const config = await loading.catch(() => undefined);
  if (config) {
    await check('package', () => checkPackage(config));
    await check('rules', () => checkRules(config));
    await check('folder', () => checkFolder(config));
    await check('server', () => checkServer(config));
    await check('data', () => checkData(context, config));
  }
  const count = (wanted: Status) => checks.filter(({ status }) => status === wanted).length;
  if (count('failed') > 0)
    throw new Failure('invalid_option', `${counted(count('failed'), 'check')} failed.`, { checks });
  out.result({ checks }, `No check failed, with ${counted(count('warning'), 'warning')}.`);
}
