import type { LiveReader } from '../../engine/live/link.ts';
import { SuspendableEngine } from '../../engine/live/suspendable-engine.ts';
import type { View } from '../../engine/live/view.ts';
import type { Receiver } from '../../engine/live/watcher.ts';
import type { Reader } from '../../engine/read/reader.ts';
import type { Change, Source } from '../../engine/source/source.ts';
import { entryOf } from '../../schema/value.ts';
import type { Config } from '../config/config.ts';
import { fellBehind } from '../failures.ts';
import type { Party } from '../fair-queue.ts';
import { type Holding, heapSize, VIEW_BYTES } from '../holdings.ts';
import type { History } from '../replica/history.ts';
import type { Snapshot } from '../replica/snapshot.ts';
import { ON_DISK } from '../replica/sqlite-source.ts';
import type { Head } from '../store.ts';
import { BoundedDispatcher, type Droppable } from './bounded-dispatcher.ts';

/** The memory of one view. It is measured again once an eighth may have changed, so a change does not cost all its rows. */
interface Measure {
  readonly holding: Holding;
  length: number;
  /** The size of the rows that the view has been told of since. */
  told: number;
}

const lengthOf = ({ result }: View) => (Array.isArray(result) ? result.length : 0);

/** What the views need of their space. */
export interface ViewsHost {
  readonly party: Party;
  readonly source: Source;
  readonly history: History;
  /** The last commit that the views have been told of. */
  readonly published: Head;
}

/**
 * The views of a space's on-demand queries, and the dispatcher that they share with its feeds. A view whose read takes
 * long waits for further turns. One that a commit would cost too much fails, and its holders open their queries anew.
 */
export class SharedViews extends SuspendableEngine {
  override readonly dispatcher: BoundedDispatcher;
  readonly #config: Config;
  readonly #host: ViewsHost;
  readonly #measures = new Map<Receiver, Measure>();
  /** The versions that interrupted reads go on with. */
  readonly #snapshots = new Map<Reader, Snapshot>();

  constructor(config: Config, host: ViewsHost) {
    const { source } = host;
    super({
      thresholds: source.thresholds,
      paging: { ...ON_DISK, pause: config.turns.pause },
      get: (collection, id) => source.get(collection, id),
      scan: (collection, range, visit) => source.scan(collection, range, visit),
      countFirst: source.countFirst?.bind(source),
      postings: (collection) => source.postings?.(collection),
    });
    this.#config = config;
    this.#host = host;
    this.dispatcher = new BoundedDispatcher(this.source, config.turns, config.runtime.thresholds, {
      dropped: (receiver) => {
        if (this.#measures.has(receiver)) this.#giveUp(receiver as View);
        else (receiver as Droppable).dropped();
      },
      telling: (receiver, changes) => this.#count(receiver, changes),
    });
  }

  override update(changes: readonly Change[]): void {
    for (const view of this.parked) if (!this.#measures.get(view)!.holding.fits(0)) this.#giveUp(view);
    super.update(changes);
    this.#closeSnapshots();
  }

  /** Lets go of all memory and pending work, without a read. The engine is of no more use. */
  abandon(): void {
    this.parked.clear();
    this.scheduled.length = 0;
    for (const { holding } of this.#measures.values()) holding.set(0);
    this.#closeSnapshots();
  }

  protected override holdBack(reader: LiveReader): void {
    if (this.#snapshots.has(reader)) return;
    const snapshot = this.#host.history.snapshot(this.#host.published);
    this.#snapshots.set(reader, snapshot);
    reader.source = snapshot;
  }

  protected override recomputeScheduled(reader: Reader): void {
    if (this.scheduled.some(Boolean))
      this.#config.turns.atOnce(
        this.#host.party,
        () => super.recomputeScheduled(reader),
        undefined,
        Infinity,
      );
  }

  protected override recompute(view: View, reader: Reader): void {
    const { holdings, turns } = this.#config;
    const measure = entryOf(this.#measures, view, () => ({
      holding: holdings.open('views'),
      length: 0,
      told: Infinity,
    }));
    if (view.failure || this.parked.has(view)) return;
    // A new result is a new array, so even with nothing to read, a long one takes a while.
    if (lengthOf(view) > this.source.thresholds.chunkRows && turns.isOver) {
      this.park(view, turns.fault);
      return;
    }
    try {
      super.recompute(view, reader);
    } catch (error) {
      view.failure = error;
    }
    if (view.failure) this.#retire(view);
    if (view.isWaiting) return;
    const length = lengthOf(view);
    turns.spend(1 + (length >> 5));
    if (8 * measure.told > measure.holding.size || 8 * Math.abs(length - measure.length) > measure.length) {
      // An aggregate keeps its groups' keys and tallies beside the result.
      measure.holding.set(
        VIEW_BYTES + (view.selection ? heapSize(view.selection.held()) : 4 * heapSize(view.result)),
      );
      Object.assign(measure, { length, told: 0 });
      turns.spend(length >> 4);
    }
    if (this.parked.size === 0) this.#closeSnapshots();
  }

  protected override close(view: View): void {
    const current = this.views.get(view.key);
    super.close(view);
    if (current && current !== view) this.views.set(view.key, current);
    this.#measures.get(view)?.holding.set(0);
    this.#measures.delete(view);
    if (this.parked.size === 0) this.#closeSnapshots();
  }

  #count(receiver: Receiver, changes: readonly Change[]): void {
    const measure = this.#measures.get(receiver);
    if (!measure) return;
    let size = 0;
    for (const { before = null, after = null } of changes) size += heapSize(before) + heapSize(after);
    measure.told += size;
    // A waiting view keeps the changes until its read has ended.
    if (this.parked.has(receiver as View)) measure.holding.set(measure.holding.size + size);
  }

  #giveUp(view: View): void {
    view.failure ??= fellBehind();
    this.#retire(view);
    this.markChanged(view);
  }

  /** A failed view is shared no more, and told no more. */
  #retire(view: View): void {
    view.isWaiting = true;
    this.parked.delete(view);
    this.dispatcher.unwatch(view.watcher!);
    if (this.views.get(view.key) === view) this.views.delete(view.key);
  }

  #closeSnapshots(): void {
    if (this.#snapshots.size === 0) return;
    const used = new Set([...this.parked].map((view) => view.reader));
    for (const [reader, snapshot] of this.#snapshots) {
      if (used.has(reader)) continue;
      snapshot.close();
      this.#snapshots.delete(reader);
    }
  }
}
