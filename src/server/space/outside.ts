import { TidewaterError } from '../../errors.ts';
import { describeError } from '../../log.ts';
import type { Draft } from '../../mutation/draft.ts';
import { insertOp, parseEdit } from '../../mutation/input.ts';
import { counterOf } from '../../mutation/managed.ts';
import type { CollectionModel } from '../../schema/collection.ts';
import { isTrashed, withFields } from '../../schema/row.ts';
import { SYSTEM } from '../../schema/system.ts';
import { validate } from '../../schema/validate.ts';
import { equal, type Fields, filterKeys, mapValues, own, type Row } from '../../schema/value.ts';
import type { Config } from '../config/config.ts';
import type { OutsideChanges, Projection, StoppedCollection } from '../store.ts';
import type { Batch } from './batch.ts';
import { execute } from './execute.ts';

interface OutsideRow {
  readonly collection: CollectionModel;
  readonly id: string;
  readonly fields: Fields | null;
  readonly isEcho?: boolean;
}

export interface Absorbed {
  /** The rows that do not fit the schema. */
  readonly leftOut: Projection['leftOut'];
  /**
   * Collections whose outside changes touch a stopped collection. If there are any,
   * drop the batch, or those changes are lost.
   */
  readonly held: readonly StoppedCollection[];
}

/** Applies the changes that other programs made to the store's tables, as the server's own writes. */
export async function absorb(config: Config, batch: Batch, changes: OutsideChanges): Promise<Absorbed> {
  const held = new Map<string, StoppedCollection>();
  const leftOut: { collection: string; id: string }[] = [];
  const rows = changes.rows.flatMap((row): OutsideRow[] => {
    const collection = config.model.find(row.collection);
    return collection ? [{ ...row, collection }] : [];
  });
  /** Runs one write and returns its failure, if any. `writeId` must be the same in each rerun: refusals are keyed by it. */
  const attempt = async (writeId: string, of: readonly OutsideRow[], run: (draft: Draft) => void) => {
    const executed = await execute(config, batch, {
      work: { kind: 'step', step: { needs: [], run } },
      writeId: `outside ${writeId}`,
      isOutside: true,
      isEcho: of.every((row) => row.isEcho),
    });
    if (executed.is !== 'held') return executed.is === 'rejected' ? executed : undefined;
    const reason = `another program's change to it reaches ${executed.by.collection}, which ${executed.by.isLocked ? 'must wait' : 'is stopped'}: ${executed.by.reason}`;
    for (const { collection } of of) held.set(collection.name, { collection: collection.name, reason });
    return undefined;
  };
  const alone = (row: OutsideRow) =>
    attempt(JSON.stringify([row.collection.name, row.id]), [row], (draft) => take(draft, row));
  const leaveOut = ({ collection, id }: OutsideRow, error: unknown) => {
    leftOut.push({ collection: collection.name, id });
    config.log.write(
      'error',
      'storage',
      'A row that another program wrote does not fit the schema, and devices do not get it',
      {
        collection: collection.name,
        id,
        ...describeError(error),
        ...(hasCode(error, 'invalid_row') && { problem: error.message }),
      },
    );
  };

  // Deletions go last, so that a cascade spares the rows that have been given another parent.
  const clashing: OutsideRow[] = [];
  for (const row of [...rows.filter(({ fields }) => fields), ...rows.filter(({ fields }) => !fields)]) {
    const failure = await alone(row);
    if (hasCode(failure?.error, 'unique_violation')) clashing.push(row);
    else if (failure) leaveOut(row, failure.error);
  }
  const clashes =
    clashing.length > 0 && (await attempt('together', clashing, (draft) => takeTogether(draft, clashing)));
  for (const row of clashes ? clashing : []) {
    const failure = await alone(row);
    if (failure) leaveOut(row, failure.error);
  }
  return { leftOut, held: [...held.values()] };
}

function hasCode(error: unknown, code: TidewaterError['code']): error is TidewaterError {
  return error instanceof TidewaterError && error.code === code;
}

/** The rows may have swapped unique values, so all are removed first and then applied one by one. */
function takeTogether(draft: Draft, rows: readonly OutsideRow[]): void {
  const held = rows.map(({ collection, id }) => draft.source.get(collection, id));
  for (const { collection, id } of rows) draft.source.set(collection, id, undefined);
  for (const [i, row] of rows.entries()) {
    draft.source.set(row.collection, row.id, held[i]);
    take(draft, row);
  }
}

/**
 * Applies one outside row. Its operations are marked `derived`, which skips the check of
 * references: the referenced row may come later in the queue.
 */
function take(draft: Draft, { collection, id, fields }: OutsideRow): void {
  const held = draft.source.get(collection, id);
  if (!fields) {
    if (held) draft.remove({ kind: 'delete', collection, id }, false);
    return;
  }
  const specOf = (field: string) => collection.specs.get(field);
  const isEmpty = (field: string) => fields[field] === null && specOf(field)?.optional === false;
  const isKnown = (field: string) =>
    specOf(field) ? !specOf(field)!.managed : collection.options.open === true;
  const target = { collection, id, derived: true };
  if (held) {
    // A null in a required field takes the default. If the default differs from call to call, the current value is kept.
    const given = mapValues(filterKeys(fields, isKnown), (value, field) => {
      const { fallback, constant } = specOf(field) ?? {};
      return isEmpty(field) && fallback ? (constant ? (fallback() as Fields) : held[field]!) : value;
    });
    const changed = filterKeys(given, (field) => !equal(own(held, field) ?? null, given[field]));
    const edit = parseEdit(collection, id, changed, false);
    // An upsert, unlike an update, also reaches a row that is soft-deleted.
    if (Object.keys(changed).length > 0)
      draft.run({ ...target, ...edit, kind: 'upsert', row: held, on: undefined });
  } else {
    const given = filterKeys(fields, (field) => isKnown(field) && !isEmpty(field));
    draft.run({ ...insertOp(collection, { ...given, id }, () => id), ...target });
  }

  const row = draft.source.get(collection, id)!;
  const deletedAt = Object.hasOwn(fields, 'deletedAt') ? fields.deletedAt : held?.deletedAt;
  if (collection.options.softDelete && isTrashed(collection, row) !== ((deletedAt ?? null) !== null))
    draft.run({ ...target, kind: isTrashed(collection, row) ? 'restore' : 'trash', set: {} });
  keepManaged(draft, collection, id, held, fields);
}

/** Keeps the timestamps and serial numbers that the other program wrote, in place of the server's new ones. */
function keepManaged(
  draft: Draft,
  collection: CollectionModel,
  id: string,
  held: Row | undefined,
  fields: Fields,
): void {
  for (const field of collection.managed) {
    const { name, label, spec } = field;
    const given = own(fields, name) ?? null;
    if (given === null || (name === 'updatedAt' && equal(given, held?.updatedAt))) continue;
    const value = validate(spec, given, label, 'write');
    const row = draft.source.get(collection, id)!;
    if (equal(row[name], value)) continue;
    draft.source.set(collection, id, withFields(collection, row, { [name]: value }));
    if (spec.managed !== 'serial') continue;
    const counter = counterOf(draft.source, field, row);
    // A new row has just taken the counter's next number, which it now gives back.
    draft.keep(SYSTEM.serials, {
      id: counter.id,
      last: Math.max(counter.last - (held ? 0 : 1), value as number),
    });
  }
}
