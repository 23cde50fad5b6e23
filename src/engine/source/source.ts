import { compareValues } from '../../query/compare.ts';
import type { Expr } from '../../query/expr.ts';
import type { CollectionModel, Index } from '../../schema/collection.ts';
import { sameRow } from '../../schema/row.ts';
import { entryOf, type Row, type Value } from '../../schema/value.ts';
import type { Thresholds } from '../../thresholds.ts';
import type { Postings } from './postings.ts';

/** One end of a scan: values for the first columns of an index. */
export interface Bound {
  readonly key: readonly Value[];
  /** Whether the rows that have exactly these values are left out. */
  readonly open: boolean;
}

/** A range of an index. On an index of array elements, both bounds start with the one element sought. */
export interface Range {
  readonly index: Index;
  readonly lower: Bound;
  readonly upper: Bound;
  readonly reverse: boolean;
  /** How many rows the scan is likely to take, if it will stop early. A source may read that far ahead. */
  readonly expected?: number;
}

/** Returns `false` to end a scan. */
export type Visit = (row: Row) => boolean;

export interface RowName {
  readonly collection: CollectionModel;
  readonly id: string;
}

/** What a source has if some of its rows are on disk. Any read of such a source may throw a `PageFault`. */
export interface Paging {
  /** Throws a fault if reading pages has taken long enough that other work should have a turn. */
  pause(): void;
  /** Keeps these rows in memory once they have been read, until the result is called. The list may grow meanwhile. */
  pin(rows: readonly RowName[]): () => void;
  /**
   * Begins to count the matches, if the source can do so without reading them all. The result is resumable, and gives their
   * number to `add`, in parts. `reader` is a `Reader`. It is here so that other apps ship without it.
   */
  countMatches?(
    reader: unknown,
    collection: CollectionModel,
    where: Expr,
    add: (count: number) => void,
  ): (() => void) | undefined;
}

/** The rows that queries run over: tables in memory or pages on the device, SQLite on the server. */
export interface Source {
  readonly thresholds: Thresholds;
  readonly paging?: Paging | undefined;
  /** Whether `get` also gives rows of a server-rendered page, which the device's tables lack. */
  readonly hasServedRows?: boolean;
  get(collection: CollectionModel, id: string): Row | undefined;
  /**
   * Visits the rows of a range in index order. With no range, the order is unspecified. May return `true` to say that
   * no two of the rows tie on the columns before the id, which can save the caller a sort.
   */
  scan(collection: CollectionModel, range: Range | undefined, visit: Visit): unknown;
  /** The number of rows in a range, if the source can tell without reading them all. */
  count?(collection: CollectionModel, range: Range): number | undefined;
  /** Counts some entries at the start of a range, without reading their rows. If more may follow, it has counted up to the key `last`. */
  countFirst?(
    collection: CollectionModel,
    range: Range,
  ): { count: number; last: readonly Value[] | undefined };
  /** The collection's search index, if the source stores it and it is built. Ask anew after each fault. */
  postings?(collection: CollectionModel): Postings | undefined;
}

export const WHOLE: Bound = { key: [], open: false };

/** All rows, in the order of their ids. */
export function wholeRange({ indexes }: CollectionModel): Range {
  return { index: indexes[0]!, lower: WHOLE, upper: WHOLE, reverse: false };
}

/** The part of a range that a scan has left once it has visited `row`. */
export function rangeAfter(range: Range, row: Row): Range {
  const { index, lower, reverse } = range;
  const key = index.elements ? [lower.key[0]!, row.id] : index.columns.map((column) => column.read(row));
  return { ...range, [reverse ? 'upper' : 'lower']: { key, open: true } };
}

/** What one transaction did to one row. `before` and `after` are never equal. */
export interface Change {
  readonly collection: CollectionModel;
  readonly id: string;
  readonly before: Row | undefined;
  readonly after: Row | undefined;
}

export function byCollection(changes: readonly Change[]): Map<CollectionModel, readonly Change[]> {
  const only = changes[0]?.collection;
  if (only && changes.every((change) => change.collection === only)) return new Map().set(only, changes);
  const groups = new Map<CollectionModel, Change[]>();
  for (const change of changes) entryOf(groups, change.collection, () => []).push(change);
  return groups;
}

/** What a sequence of changes comes to: one for each row, from its first state to its last. */
export function netChanges(changes: readonly Change[]): Change[] {
  return [...byCollection(changes).values()].flatMap((own) => {
    const byId = new Map<string, Change>();
    for (const change of own) {
      const first = byId.get(change.id);
      byId.set(change.id, first ? { ...first, after: change.after } : change);
    }
    return [...byId.values()].filter(({ collection, before, after }) => !sameRow(collection, before, after));
  });
}

export function compareRows({ columns }: Index, a: Row, b: Row, from = 0, to = columns.length): number {
  for (let i = from; i < to; i++) {
    const column = columns[i]!;
    const order = compareValues(column.read(a), column.read(b));
    if (order !== 0) return order;
  }
  return 0;
}

export function compareToBound({ columns }: Index, row: Row, { key }: Bound, from = 0): number {
  for (let i = from; i < key.length; i++) {
    const order = compareValues(columns[i]!.read(row), key[i]!);
    if (order !== 0) return order;
  }
  return 0;
}

/** A change in the form that the app's listeners get. */
export function describeChange({ id, before, after }: Omit<Change, 'collection'>) {
  return {
    type: before ? (after ? 'update' : 'delete') : 'insert',
    id,
    before: before ?? null,
    after: after ?? null,
  };
}
