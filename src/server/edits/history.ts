import { Reader } from '../../engine/read/reader.ts';
import type { Change, Source } from '../../engine/source/source.ts';
import type { Draft } from '../../mutation/draft.ts';
import type { Op } from '../../mutation/ops.ts';
import { pick, removalsIn } from '../../mutation/undo.ts';
import type { CollectionModel } from '../../schema/collection.ts';
import type { Model } from '../../schema/model.ts';
import { decodeRow } from '../../schema/packed.ts';
import { isTrashed } from '../../schema/row.ts';
import { HISTORY, UNDOABLE } from '../../schema/system.ts';
import { filterKeys, type Row } from '../../schema/value.ts';
import { differing, textOf } from '../replica/history-entries.ts';
import type { Access } from '../rules/access.ts';
import { findRecords } from './records.ts';

const DAY = 24 * 3600 * 1000;
const DEFAULT_DAYS = 365;

export interface Editor {
  readonly userId: string | null;
  /** When the edit was made. */
  readonly time: number;
}

/** Adds an entry for each change to a collection with history. */
export function recordHistory(
  records: Draft,
  changes: readonly Change[],
  drafts: readonly Draft[],
  editor: Editor,
  newId: () => string,
): void {
  let cascades: Map<string, string> | undefined;
  for (const { collection, id, before, after } of changes) {
    const { history } = collection.options;
    if (!history) continue;
    // A document's excerpt follows its text, which has no history here.
    const isKept = (field: string) => collection.specs.get(field)?.managed !== 'excerpt';
    const changed = before && after ? differing(before, after).filter(isKept) : [];
    if (before && after && changed.every((field) => field === 'updatedAt' && collection.options.timestamps))
      continue;
    const [wasTrashed, nowTrashed] = [before, after].map((row) => !row || isTrashed(collection, row));
    const type = !before
      ? 'insert'
      : !after || (nowTrashed && !wasTrashed)
        ? 'delete'
        : wasTrashed && !nowTrashed
          ? 'restore'
          : 'update';
    if (!after) cascades ??= cascadesIn(drafts);
    records.keep(HISTORY, {
      id: newId(),
      collection: collection.name,
      rowId: id,
      n: ((lastEntry(records, collection, id)?.n ?? 0) as number) + 1,
      type,
      userId: editor.userId,
      at: new Date(editor.time),
      row: textOf(filterKeys((after ?? before)!, isKept)),
      from: before && after ? textOf(pick(before, changed)) : null,
      reached: (!after && cascades!.get(collection.key + id)) || null,
      until: new Date(records.options.time + (history === true ? DEFAULT_DAYS : history.days) * DAY),
    });
  }
}

/** By deleted row, the `reached` of its entry, for a purge that comes after the delete. */
function cascadesIn(drafts: readonly Draft[]): Map<string, string> {
  const cascades = new Map<string, string>();
  for (const [root, ...others] of drafts.flatMap((draft) => [...removalsIn(draft).values()])) {
    const reached = others.flatMap(({ collection, before, after }) =>
      collection.options.history && !after ? [[collection.name, before.id]] : [],
    );
    if (reached.length > 0) cascades.set(root!.collection.key + root!.before.id, JSON.stringify(reached));
  }
  return cascades;
}

export function lastEntry(
  { source }: { readonly source: Source },
  { name }: CollectionModel,
  rowId: string,
): Row | undefined {
  const orderBy = [{ n: 'desc' }, { id: 'desc' }];
  return findRecords(source, HISTORY, { where: { collection: name, rowId }, orderBy, limit: 1 })[0];
}

/** The row of an entry, in the shape that the schema has now. */
export const rowOfEntry = (collection: CollectionModel, entry: Row) =>
  decodeRow(collection, JSON.parse(entry.row as string));

/** Removes what is kept of the rows that the drafts have purged. `missed` are the purges whose row was gone already. */
export function forgetPurged(
  records: Draft,
  drafts: readonly Draft[],
  missed: readonly Op[],
  access: Access | undefined,
  model: Model,
): void {
  const kept = (of: CollectionModel, { name }: CollectionModel, rowId: string) =>
    findRecords(records.source, of, { where: { collection: name, rowId } });
  const forget = (collection: CollectionModel, id: string) => {
    const groups = kept(UNDOABLE, collection, id).map(({ group }) => group);
    const undoable = findRecords(records.source, UNDOABLE, { where: { group: { $in: groups } } });
    for (const [of, found] of [
      [HISTORY, kept(HISTORY, collection, id)],
      [UNDOABLE, undoable],
    ] as const)
      for (const record of found) records.remove({ kind: 'delete', collection: of, id: record.id }, false);
  };
  for (const draft of drafts)
    for (const [at, removals] of removalsIn(draft))
      for (const { collection, before, after } of isPurge(draft.ops[at]!) ? removals : [])
        if (!after) forget(collection, before.id);

  for (const { collection, id } of missed) {
    const entry = lastEntry(records, collection, id);
    const last = entry?.row ?? kept(UNDOABLE, collection, id).findLast(({ before }) => before)?.before;
    if (!last || records.source.get(collection, id)) continue;
    const row = decodeRow(collection, JSON.parse(last as string));
    const reader = new Reader(records.source);
    // A refusal would tell that the row had been there.
    const allows = (action: 'delete' | 'purge') => access!.allows(collection, action, row, reader);
    if (access && !(access.sees(collection, row, reader) && allows('delete') && allows('purge'))) continue;
    forget(collection, id);
    for (const [name, rowId] of JSON.parse((entry?.reached as string | null) ?? '[]')) {
      const other = model.find(name);
      if (other && !records.source.get(other, rowId)) forget(other, rowId);
    }
  }
}

export const isPurge = (op: Op) => op.kind === 'delete' && !!op.purge && op.collection.name[0] !== '$';
