import { findHost } from '../../database/core.ts';
import type { Host } from '../../database/host.ts';
import type { DatabaseCore } from '../../database/types.ts';
import { Reader } from '../../engine/read/reader.ts';
import { invalidOption, messageOf, quote, TidewaterError } from '../../errors.ts';
import { requireId } from '../../mutation/collection.ts';
import type { User } from '../../mutation/types.ts';
import type { AccessExplanation, AccessVerdict } from '../../protocol/admin.ts';
import { parseWhere } from '../../query/where.ts';
import { isTrashed } from '../../schema/row.ts';
import type { CollectionName, Schema } from '../../schema/types.ts';
import { dropPromise, type Fields, isRecord, mapValues, own } from '../../schema/value.ts';
import { conditionsOf } from '../rules/metered.ts';
import type { Rule } from '../rules/rules.ts';
import { shortly, whyNot } from '../rules/why-not.ts';
import type { Space } from '../space/space.ts';
import { checkEntry } from '../space/spaces.ts';
import { checkUser } from './user-db.ts';

const refused = (reason: string): AccessVerdict => ({ allowed: false, reason });
const adding = ({ allowed, reason }: AccessVerdict, more: string): AccessVerdict => ({
  allowed,
  reason: allowed ? `${reason} ${more}` : reason,
});

/**
 * Says why a user can or cannot read, update and delete a row as it is now. The reasons quote rules and rows that the user
 * may not see, so never pass them on to a device.
 * @example
 * ```ts
 * import { explainAccess } from 'tidewater/server';
 * const { read } = await explainAccess(server.db, { id: 'ann' }, 'todos', id);
 * if (!read.allowed) console.log(read.reason);
 * ```
 */
export async function explainAccess<S extends Schema, M>(
  db: DatabaseCore<S, M>,
  user: User | null,
  collection: CollectionName<NoInfer<S>>,
  id: string,
): Promise<AccessExplanation> {
  const host: Host & { space?: Space } = findHost(db);
  // `server.as(user)` has a space too, and may have been handed to code that must not learn this.
  const space =
    host.space && findHost(host.space.db) === host
      ? host.space
      : invalidOption("explainAccess takes server.db or a space's db, not a user's or a device's database.");
  await new Promise<void>((resolve, reject) => host.whenReadable([], resolve, reject));
  return explainIn(space, checkUser(user, 'explainAccess'), collection, id);
}

export async function explainIn(
  space: Space,
  user: User | null,
  name: string,
  id: unknown,
): Promise<AccessExplanation> {
  const { config } = space;
  const collection = config.exposed.collection(name, 'invalid_query');
  const shutOut = await checkEntry(config, user, space.name).then(
    () => undefined,
    (error) => refused(`This user may not enter the space. ${messageOf(error)}`),
  );
  await space.freshen(false);
  const { source } = space.replica;
  const row = source.get(collection, requireId(collection, id));
  if (!row) throw new TidewaterError('not_found', `${name} has no row ${quote(id as string)}.`);

  /** With `isQueried`, the rule is part of a query, whose conditions are limited. */
  const judge = (label: string, rule: Rule<unknown>, isQueried = false): AccessVerdict => {
    const condition = isRecord(rule) ? rule.allow : rule;
    try {
      const answer: unknown =
        typeof condition === 'function' ? condition({ user, space: space.name }) : condition;
      if (dropPromise(answer))
        return refused(`The rule ${label} gives a promise. A rule must be synchronous.`);
      if (typeof answer === 'boolean' || answer === null)
        return { allowed: answer === true, reason: `The rule ${label} gives ${answer} for this user.` };
      if (!isRecord(answer))
        return refused(`The rule ${label} gives ${shortly(answer)}, which is no answer.`);
      const [where, reader] = [parseWhere(collection, answer), new Reader(source)];
      if (isQueried) conditionsOf(collection, [where]);
      return where.test(row, reader)
        ? { allowed: true, reason: `The row meets the rule ${label}: ${shortly(answer)}.` }
        : refused(`The rule ${label} refuses: ${whyNot(collection, answer as Fields, row, reader)}.`);
    } catch (error) {
      return refused(`The rule ${label} fails, and so refuses: ${messageOf(error)}`);
    }
  };
  /** Judges by the first of these rules that is given. */
  const by = (owner: string, rules: object, ...names: string[]): AccessVerdict | undefined => {
    const given = rules as Readonly<Record<string, Rule<unknown> | undefined>>;
    const found = names.find((each) => given[each] !== undefined);
    return found === undefined ? undefined : judge(`${owner}.${found}`, given[found]!);
  };

  const rules = own(config.rules, name) ?? {};
  const ofRow = (...names: string[]) =>
    by(name, rules, ...names) ??
    refused(`${name} has no ${names.join(' or ')} rule, and what is not granted is refused.`);
  const seen = shutOut ?? ofRow('read');
  const read = seen.allowed ? judge(`${name}.read`, rules.read!, true) : seen;
  const writing = (action: string) => {
    const verdict = ofRow(action, 'write');
    return verdict.allowed && !seen.allowed
      ? refused(`A row that cannot be read cannot be changed. ${seen.reason}`)
      : verdict;
  };
  const isDeleted = isTrashed(collection, row);
  const change = writing('update');
  const update = isDeleted
    ? refused(
        `The row is soft-deleted and must be restored first, which this user may ${change.allowed ? 'do' : 'not do'}. ${change.reason}`,
      )
    : change;
  const fields = mapValues(rules.fields ?? {}, (limits = {}, field) => ({
    read: (read.allowed && by(`${name}.${field}`, limits, 'read')) || read,
    update: collection.specs.get(field)?.managed
      ? refused(`${name}.${field} is set by the database.`)
      : (update.allowed && by(`${name}.${field}`, limits, 'update', 'write')) || update,
  }));
  if (!isDeleted) return { read, update, delete: writing('delete'), fields };
  const deletion = writing('delete');
  const purge = (deletion.allowed && by(name, rules, 'purge')) || deletion;
  return {
    read: adding(read, 'It is soft-deleted, so only a query with withDeleted gives it.'),
    update,
    delete: adding(purge, 'It is soft-deleted already, so that leaves purge.'),
    fields,
  };
}
