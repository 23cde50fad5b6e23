import type { Change } from '../../../engine/source/source.ts';
import type { Log } from '../../../log.ts';
import type { StoppedCollection } from '../../store.ts';

interface Stop extends StoppedCollection {
  /**
   * `reported`: `checkTables` found the problem, and will show when it is fixed. `failed`: a commit found it, so only
   * another commit can show that. `onTrial`: writes are let through to find out.
   */
  readonly state: 'reported' | 'failed' | 'onTrial';
  /** How many checks have run since a commit last failed on this collection. */
  readonly checks?: number;
}

/** An `onTrial` stop that no write tests is dropped after about a minute, or a repaired table would be reported forever. */
const TRIAL_CHECKS = 30;

/** When to try a write again that has waited this long for a row's lock. Most locks are brief. */
export const lockRetryMs = (waited: number) => Math.min(1000, Math.max(20, waited / 2));

/** The collections of one space whose tables the store cannot use, and the writes that wait for them. */
export class StoppedCollections {
  readonly #stops = new Map<string, Stop>();
  readonly #waiting = new Map<() => void, string>();
  readonly #log: Log;
  readonly #space: string | null;

  constructor(log: Log, space: string | null) {
    this.#log = log;
    this.#space = space;
  }

  get all(): StoppedCollection[] {
    return [...this.#stops.values()];
  }

  /** The collections that the next batch may not touch. */
  blocking(): Map<string, StoppedCollection> {
    return new Map([...this.#stops].filter(([, { state }]) => state !== 'onTrial'));
  }

  failed(stop: StoppedCollection): void {
    this.#set({ ...stop, state: 'failed' });
  }

  /** Call with the changes of each commit that the store has taken. */
  committed(changes: readonly Change[]): void {
    if (this.#stops.size === 0) return;
    for (const { collection } of changes) if (this.#stops.has(collection.name)) this.#resume(collection.name);
  }

  /** Call every few seconds with the result of the store's `checkTables`, or with no argument if that failed. */
  checked(
    found: readonly StoppedCollection[] = [...this.#stops.values()].filter(
      ({ state }) => state === 'reported',
    ),
  ): void {
    const reported = new Set(found.map(({ collection }) => collection));
    for (const [name, stop] of this.#stops) {
      if (reported.has(name)) continue;
      const { state, checks = 0 } = stop;
      if (state === 'reported' || checks === TRIAL_CHECKS) this.#resume(name);
      else this.#stops.set(name, { ...stop, state: 'onTrial', checks: checks + 1 });
    }
    for (const { collection, reason } of found) this.#set({ collection, reason, state: 'reported' });
    for (const [retry, collection] of this.#waiting) {
      if (reported.has(collection)) continue;
      this.#waiting.delete(retry);
      retry();
    }
  }

  /** Calls `retry` once, when a write to the collection is worth another try. Returns a function that cancels it. */
  whenWorthTrying(collection: string, retry: () => void): () => void {
    this.#waiting.set(retry, collection);
    return () => this.#waiting.delete(retry);
  }

  #set(stop: Stop): void {
    const { collection, reason } = stop;
    if (this.#stops.get(collection)?.reason !== reason)
      this.#log.write('error', 'storage', 'A collection is stopped. Writes to it wait', {
        space: this.#space,
        collection,
        reason,
      });
    this.#stops.set(collection, stop);
  }

  #resume(collection: string): void {
    this.#stops.delete(collection);
    this.#log.write('info', 'storage', 'A stopped collection takes writes again', {
      space: this.#space,
      collection,
    });
  }
}
