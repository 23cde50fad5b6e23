import { checkKeys, invalidOption, quote } from '../../errors.ts';
import { isRecord } from '../../schema/value.ts';
import { checkUser } from '../../server/as-user/user-db.ts';
import { START } from '../world/world.ts';
import { HORIZON_MS } from './later.ts';
import type { App } from './types.ts';

/** Those that are passed on to the server. */
export const SERVER_OPTIONS: readonly (keyof App)[] = [
  'schema',
  'rules',
  'mutators',
  'overrides',
  'triggers',
  'jobs',
  'documents',
  'limits',
  'minSchemaVersion',
];
const OPTIONS = [...SERVER_OPTIONS, 'users', 'setUp', 'steps', 'invariants', 'older', 'seeds', 'seed'];
/** No run goes on until then. */
const LATEST_END = START + HORIZON_MS + 86_400_000;

function checkFunctions(given: unknown, name: string, least: number): void {
  const all = isRecord(given) ? Object.values(given) : undefined;
  if (!all || all.length < least || all.some((each) => typeof each !== 'function'))
    invalidOption(
      `${name} of simulate is an object of ${least > 0 ? 'one or more ' : ''}functions, by name.`,
    );
}

function checkUsers({ users }: App): void {
  if (!Array.isArray(users) || users.length === 0)
    invalidOption("users of simulate is a list like [{ id: 'ann' }].");
  for (const user of users) {
    checkUser(user, 'simulate');
    if (typeof user?.exp === 'number' && user.exp * 1000 < LATEST_END)
      invalidOption(
        `exp of the user ${quote(user.id)} is too early: a run's clock goes from the start of 2030 into February, so the server would refuse them. Leave exp out.`,
      );
  }
}

function checkOlder({ older, schema }: App): void {
  if (older === undefined) return;
  if (!isRecord(older as unknown) || !older.schema?.model)
    invalidOption('older of simulate is like { schema, mutators, steps }, with a schema from defineSchema.');
  checkKeys(older, ['schema', 'mutators', 'steps'], 'invalid_option', 'older');
  if (older.steps !== undefined) checkFunctions(older.steps, 'older.steps', 1);
  if (schema && older.schema.version > schema.version)
    invalidOption(
      `older.schema of simulate has version ${older.schema.version}, which is later than the ${schema.version} of schema.`,
    );
}

export function checkOptions(app: App): void {
  if (!isRecord(app as unknown))
    invalidOption('simulate takes an object with schema, rules, users and steps.');
  checkKeys(app, OPTIONS, 'invalid_option', 'simulate');
  const { setUp, steps, invariants = {}, seed, seeds } = app;
  checkUsers(app);
  if (setUp !== undefined && typeof setUp !== 'function') invalidOption('setUp of simulate is a function.');
  checkFunctions(steps, 'steps', 1);
  checkFunctions(invariants, 'invariants', 0);
  checkOlder(app);
  if (seed !== undefined && !Number.isSafeInteger(seed)) invalidOption('seed of simulate is a whole number.');
  if (seeds !== undefined && !(Number.isSafeInteger(seeds) && seeds > 0))
    invalidOption('seeds of simulate is a whole number above 0.');
  if (seed !== undefined && seeds !== undefined) invalidOption('simulate takes seed or seeds, not both.');
}
