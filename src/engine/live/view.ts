import type { AggregateQuery } from '../../query/aggregate.ts';
import type { Expr } from '../../query/expr.ts';
import type { Include } from '../../query/parse.ts';
import type { Row, Value } from '../../schema/value.ts';
import { Groups } from '../read/groups.ts';
import type { Reader, Resumable } from '../read/reader.ts';
import type { Selection } from '../read/selection.ts';
import type { Few } from './few.ts';
import type { Receiver, Watcher } from './watcher.ts';

/** Whatever keeps a view open: a listener, or a row of another view that includes it. */
export interface Holder {
  /** How many rows the holder needs. */
  readonly limit: number;
  /** Called when the view has a new result, starts or ends waiting, or fails. */
  changed(): void;
}

/** What a view needs from the engine. */
export interface ViewOwner {
  /** Asks for a call of `view.recompute` before the transaction ends. */
  markChanged(view: View): void;
  include(include: Include, ids: readonly string[], holder: Holder, reader: Reader): View;
  release(view: View, holder: Holder): void;
}

/** The live result of one query, shared by all who hold it. */
export interface View extends Receiver {
  readonly key: string;
  /** Greater than the height of every view that it includes. Lower views are recomputed first. */
  readonly height: number;
  holders: Few<Holder>;
  watcher: Watcher | undefined;
  /** Set and cleared by the engine. */
  isScheduled: boolean;
  /** A new object whenever it changes, and only then. */
  readonly result: Value;
  /** Whether `result` is out of date until pages are loaded, for this view or for one that it includes. */
  isWaiting: boolean;
  /** Why a page could not be loaded. The view is then of no more use. */
  failure: unknown;
  /** The reader of a scan that a fault has interrupted. */
  readonly reader: Reader | undefined;
  /** Brings `result` up to date, for as many rows as `limit`. After a fault, call it again. */
  recompute(reader: Reader): void;
  /** The rows that it holds, if it is a view of rows. */
  readonly selection?: Selection;
  limit: number;
  close(): void;
}

/** The live result of an aggregate query. */
export class AggregateView implements View {
  readonly key: string;
  readonly height = 0;
  holders: Few<Holder>;
  watcher: Watcher | undefined;
  isScheduled = false;
  limit = 0;
  result: Value = null;
  isWaiting = false;
  failure: unknown;
  readonly #owner: ViewOwner;
  readonly #where: Expr;
  readonly #groups: Groups;
  #isFilled = false;
  /** A scan that a fault has interrupted. It goes on with the rows as they were, and the changes since are applied after it. */
  #reading: { reader: Reader; resume: Resumable; missed: [Row | undefined, Row | undefined][] } | undefined;

  constructor(key: string, query: AggregateQuery, where: Expr, owner: ViewOwner) {
    this.key = key;
    this.#owner = owner;
    this.#where = where;
    this.#groups = new Groups(query);
  }

  get reader(): Reader | undefined {
    return this.#reading?.reader;
  }

  receive(before: Row | undefined, after: Row | undefined): void {
    if (before === after) return;
    if (this.#reading) this.#reading.missed.push([before, after]);
    else if (this.#isFilled) this.#apply(before, after);
    this.#owner.markChanged(this);
  }

  recompute(reader: Reader): void {
    for (;;) {
      const reading = this.#reading;
      reading?.resume();
      this.#reading = undefined;
      for (const [before, after] of reading?.missed ?? []) this.#apply(before, after);
      if (this.#isFilled && !this.#groups.isShort) break;
      this.#reading = { reader, resume: this.#groups.fill(this.#where, reader), missed: [] };
      this.#isFilled = true;
    }
    this.result = this.#groups.result();
  }

  close(): void {}

  #apply(before: Row | undefined, after: Row | undefined): void {
    // Add before removing, so that the count of an unchanged value never drops to zero in between.
    if (after) this.#groups.add(after, 1);
    if (before) this.#groups.add(before, -1);
  }
}
