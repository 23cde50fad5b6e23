import { mergeScan } from '../../engine/source/merge-scan.ts';
import { type Postings, postingsWith } from '../../engine/source/postings.ts';
import {
  type Bound,
  type Paging,
  type Range,
  rangeAfter,
  type Source,
  type Visit,
  wholeRange,
} from '../../engine/source/source.ts';
import type { CollectionModel, Index } from '../../schema/collection.ts';
import { entryOf, type Row, type Value } from '../../schema/value.ts';
import type { ServerThresholds } from '../thresholds.ts';
import type { Turns } from '../turns.ts';
import type { Position } from './change-log.ts';
import { compareKeys, type LogIndex } from './log-index.ts';
import { ON_DISK, type SqliteSource } from './sqlite-source.ts';

/** What a snapshot needs of the space's history. */
export interface Past {
  /** Gives nothing if no commit has come after the snapshot. Throws if the log no longer reaches it. */
  indexFor(snapshot: Snapshot): LogIndex | undefined;
  rowBefore(collection: CollectionModel, change: number): Row | undefined;
  release(snapshot: Snapshot): void;
}

/** A stretch of an index in which every row has changed since the snapshot. It stays so, whatever is written. */
interface Stretch {
  readonly start: Bound;
  end: Bound;
}

/** How many stretches are kept for one index and direction. */
const MAX_STRETCHES = 4;

const startOf = ({ lower, upper, reverse }: Range) => (reverse ? upper : lower);

/** Whether a scan from `a` starts no later than one from `b`. */
function startsBy(a: Bound, b: Bound, reverse: boolean): boolean {
  const shorter = a.key.length <= b.key.length;
  const order = shorter ? -compareKeys(b.key, a.key) : compareKeys(a.key, b.key);
  if (order !== 0) return order < 0 !== reverse;
  if (a.key.length === b.key.length) return !a.open || b.open;
  return shorter ? !a.open : b.open;
}

/**
 * The rows of the app's collections as they were at one commit: those in the file, but for the ones that have changed
 * since, which come from the log. It holds no rows itself. A read of it throws a fault when its turn is over.
 */
export class Snapshot implements Source {
  readonly position: Position;
  readonly thresholds: ServerThresholds;
  readonly paging: Paging;
  readonly #present: SqliteSource;
  readonly #turns: Turns;
  readonly #past: Past;
  /** By index and direction. An interrupted scan goes on after the last row that it gave, and would read these again. */
  #stretches: Map<Index, Stretch[][]> | undefined;

  constructor(position: Position, present: SqliteSource, turns: Turns, past: Past) {
    this.position = position;
    this.thresholds = present.thresholds;
    this.paging = { ...ON_DISK, pause: turns.pause };
    this.#present = present;
    this.#turns = turns;
    this.#past = past;
  }

  /** The index of the log, if the collection has changed since this snapshot. */
  changesTo(collection: CollectionModel): LogIndex | undefined {
    const index = this.#past.indexFor(this);
    return index?.hasChanged(collection, this.position.changes) ? index : undefined;
  }

  get(collection: CollectionModel, id: string): Row | undefined {
    const noted = this.changesTo(collection)?.firstChange(collection, id, this.position.changes);
    if (!noted) return this.#present.get(collection, id);
    return noted.before.length > 0 ? this.#past.rowBefore(collection, noted.change) : undefined;
  }

  scan(collection: CollectionModel, range: Range | undefined, visit: Visit): void {
    const index = this.changesTo(collection);
    if (!index) {
      this.#present.scan(collection, range, visit);
      return;
    }
    const { changes } = this.position;
    mergeScan(
      range ?? wholeRange(collection),
      (part, take) =>
        index.scanPast(collection, part!, changes, ({ change }) =>
          take(this.#past.rowBefore(collection, change)!),
        ),
      (part, take) => this.#scanUnchanged(collection, part!, index, take),
      visit,
    );
  }

  countFirst(collection: CollectionModel, range: Range) {
    const index = this.changesTo(collection);
    if (!index) return this.#present.countFirst(collection, range);
    const { changes } = this.position;
    const upTo = (key?: readonly Value[]) => (key ? { ...range, upper: { key, open: false } } : range);
    const changedIn = (part: Range, at: number) =>
      index.page(collection, part, [changes, Infinity], at, this.thresholds.readRows);
    // The part that is counted ends where either the file's entries or the log's are too many for one step.
    const lastChanged = changedIn(range, Infinity).rest?.lower.key;
    const { count, last = lastChanged } = this.#present.countFirst(collection, upTo(lastChanged));
    const [then, now] = [changes, Infinity].map((at) => changedIn(upTo(last), at).ids.length);
    this.#turns.spend(then! + now!);
    return { count: count - now! + then!, last };
  }

  postings(collection: CollectionModel): Postings | undefined {
    const postings = this.#present.postings(collection);
    if (!postings && this.#present.search.isWorthWaiting(collection)) {
      this.#turns.end();
      this.#turns.pause();
    }
    const unindexed = () =>
      this.changesTo(collection)?.changedIds(collection, this.position.changes, Infinity) ?? [];
    return postings && postingsWith(postings, { unindexed });
  }

  close(): void {
    this.#past.release(this);
  }

  #scanUnchanged(collection: CollectionModel, range: Range, index: LogIndex, visit: Visit): void {
    const { reverse } = range;
    const from = startOf(range);
    const isAround = ({ start, end }: Stretch) =>
      startsBy(start, from, reverse) && startsBy(from, end, reverse);
    let stretch = this.#stretches?.get(range.index)?.[Number(reverse)]?.find(isAround);
    let last: Row | undefined;
    let skipped = 0;
    const rest = stretch ? { ...range, [reverse ? 'upper' : 'lower']: stretch.end } : range;
    this.#present.scan(collection, rest, (row) => {
      if (!index.firstChange(collection, row.id, this.position.changes)) {
        last = row;
        skipped = 0;
        stretch = undefined;
        return visit(row);
      }
      if (!stretch && ++skipped < this.thresholds.probeRows) return true;
      const end = startOf(rangeAfter(range, row));
      stretch ??= this.#remember(range, { start: last ? startOf(rangeAfter(range, last)) : from, end });
      stretch.end = end;
      this.#turns.pause();
      return true;
    });
  }

  #remember({ index, reverse }: Range, stretch: Stretch): Stretch {
    this.#stretches ??= new Map();
    const known = entryOf(this.#stretches, index, () => [[], []])[Number(reverse)]!;
    if (known.unshift(stretch) > MAX_STRETCHES) known.pop();
    return stretch;
  }
}
