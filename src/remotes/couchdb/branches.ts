import { equal, filterKeys, isRecord, mapValues, own, type Value } from '../../schema/value.ts';
import { isLasting } from '../direct/failure.ts';
import { encodeMark, joinWriters, parseMark } from '../direct/mark.ts';
import type { Database, Doc } from './database.ts';
import { type Documents, losersOf, MARK, MERGED } from './documents.ts';

type Json = { readonly [field: string]: unknown };

/** Two branches of a document that do not merge by themselves. All is as CouchDB has it: JSON, under its names. */
export interface CouchdbConflict {
  readonly collection: string;
  readonly id: string;
  /** The fields that both have changed. */
  readonly fields: readonly string[];
  /** What every client shows meanwhile. */
  readonly winner: Json;
  readonly loser: Json;
  /** What both started from, or `null` if the database does not have it. */
  readonly base: Json | null;
}

/** Gives values for a conflict's fields, or nothing to leave both branches as they are. */
export type Settle = (conflict: CouchdbConflict) => Json | undefined | Promise<Json | undefined>;

const MAX_MERGED = 20;

/**
 * Merges the branches that replication has left in a document, and gives whether it wrote. A branch is closed only
 * after the winner has what it changed, and the winner names it, so that it is merged once if two devices try.
 */
export async function mergeBranches(
  database: Database,
  documents: Documents,
  doc: Doc,
  settle: Settle,
): Promise<boolean> {
  const { _id: id } = doc;
  const wanted = [doc._rev!, ...losersOf(doc)].map((rev) => ({ id, rev }));
  const leaves = await database.revisions(wanted, true);
  const winner = leaves.find(({ _rev }) => _rev === doc._rev);
  if (!winner) return false;

  let merged = winner;
  const closed: Doc[] = [];
  for (const loser of leaves.filter((leaf) => leaf !== winner)) {
    const behind = new Set(ancestryOf(merged));
    const rev = ancestryOf(loser).find((each) => behind.has(each));
    const [base] = await database.revisions(rev === undefined ? [] : [{ id, rev }]);
    const [mine, theirs, was] = [contentOf(merged), contentOf(loser), base ? contentOf(base) : null];
    const { taken, fields } = compare(mine, theirs, was);
    const conflict = {
      collection: documents.name,
      id: documents.rowId(id),
      fields,
      winner: mine,
      loser: theirs,
      base: was,
    };
    // An attachment's bytes belong to their branch, and would go with it.
    const strandsFiles = '_attachments' in taken || fields.includes('_attachments');
    if (strandsFiles) conflict.fields = [...new Set([...fields, '_attachments'])];
    const chosen = conflict.fields.length > 0 ? await settle(conflict) : {};
    if (!isRecord(chosen) || strandsFiles) continue;
    closed.push({ _id: id, _rev: loser._rev!, _deleted: true });
    if (mergedInto(merged).includes(loser._rev!)) continue;
    merged = {
      ...merged,
      ...taken,
      ...filterKeys(chosen, (field) => !field.startsWith('_')),
      [MARK]: joinMarks(merged, loser),
      [MERGED]: [...new Set([...mergedInto(loser), ...mergedInto(merged), loser._rev])].slice(-MAX_MERGED),
    };
  }
  if (closed.length === 0) return false;
  try {
    const { _revisions, ...next } = merged;
    const [written] = merged === winner ? [] : await database.write([next as Doc]);
    // The document has moved on, and will be pulled again; or this user may not write it, and another will.
    if (written?.error) return false;
    await database.write(closed);
  } catch (error) {
    if (!isLasting(error)) throw error;
  }
  return true;
}

/** What the loser alone has changed, and the fields that clash. With no base, every difference is a clash. */
function compare(winner: Json, loser: Json, base: Json | null): { taken: Json; fields: string[] } {
  const differ = (a: Json, b: Json, field: string) =>
    !equal((own(a, field) ?? null) as Value, (own(b, field) ?? null) as Value);
  const all = Object.keys({ ...base, ...winner, ...loser });
  if (!base) return { taken: {}, fields: all.filter((field) => differ(winner, loser, field)) };
  const changed = all.filter((field) => differ(loser, base, field));
  const alone = changed.filter((field) => !differ(winner, base, field));
  // Two equal numbers may be two increments.
  const clashes = (field: string) => differ(winner, loser, field) || typeof own(base, field) === 'number';
  return {
    taken: Object.fromEntries(alone.map((field) => [field, own(loser, field)])),
    fields: changed.filter((field) => !alone.includes(field) && clashes(field)),
  };
}

/** The fields, and each attachment as its digest. */
function contentOf(doc: Doc): Json {
  const fields = filterKeys(doc, (field) => !field.startsWith('_') && field !== MARK && field !== MERGED);
  if (!isRecord(doc._attachments)) return fields;
  return { ...fields, _attachments: mapValues(doc._attachments, (stub) => Object(stub).digest) };
}

function mergedInto(doc: Doc): string[] {
  const revs = doc[MERGED];
  return Array.isArray(revs) ? revs.filter((rev) => /^\d+-\w+$/.test(rev)) : [];
}

/** The revisions whose changes a document has, the latest first. */
function ancestryOf(doc: Doc): string[] {
  const { start, ids = [] } = Object(doc._revisions) as { start: number; ids?: string[] };
  return [...ids.map((hash, i) => `${start - i}-${hash}`), ...mergedInto(doc)].sort(
    (a, b) => Number.parseInt(b, 10) - Number.parseInt(a, 10),
  );
}

/** Keeps the writers of both, so that a write whose answer was lost is not applied again. */
function joinMarks(winner: Doc, loser: Doc): string | undefined {
  const marks = [loser, winner].flatMap((doc) => parseMark(doc[MARK]) ?? []);
  const last = marks.at(-1);
  return last && encodeMark({ ...last, writers: joinWriters(marks.map(({ writers }) => writers)) });
}
