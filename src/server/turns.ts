import type { Resumable } from '../engine/read/reader.ts';
import { PageFault } from '../engine/source/fault.ts';
import { yieldToEventLoop } from '../runtime.ts';
import { FairQueue, type Party } from './fair-queue.ts';
import type { ServerRuntime } from './thresholds.ts';

/** Long work. It yields nothing to let others have a turn, and a promise to wait for that. */
export type Steps<T = void> = Generator<Promise<unknown> | undefined, T, void>;

/** Whom long work is for. `check` is called before each turn, and throws to end the work. */
export interface Asker extends Party {
  check(): void;
}

/** How long a turn is. It grows towards the longest when other work, such as commits, takes much of the time. */
const SHORTEST_MS = 2;
const LONGEST_MS = 10;

/** Text counts as one more row for this many characters. */
export const workOf = (characters: number) => 1 + (characters >> 8);

/** Counting this many entries of an index is as much work as reading one row. */
export const ENTRIES_PER_ROW = 32;

/** Runs a read to its end, over as many turns as it needs. */
export function* finish<T>(read: Resumable<T>): Steps<T> {
  for (;;) {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof PageFault)) throw error;
    }
    yield;
  }
}

/** Runs work until it ends, or `isOff` before a turn. Gives whether it has ended. */
export function* unless(isOff: () => boolean, steps: Steps): Steps<boolean> {
  try {
    for (let step = isOff() ? undefined : steps.next(); step; ) {
      if (step.done) return true;
      let resume = () => steps.next();
      try {
        yield step.value;
      } catch (error) {
        resume = () => steps.throw(error);
      }
      step = isOff() ? undefined : resume();
    }
    return false;
  } finally {
    steps.return();
  }
}

/**
 * Shares a node's time among its long work, and leaves the event loop free in between (invariant 21). A turn ends
 * after an amount of work or of time, whichever comes first.
 */
export class Turns {
  /** All the work that has been done, in turns or not. */
  done = 0;
  readonly #runtime: ServerRuntime;
  /** Most work ends in its first turn, so that has a queue of its own and does not wait behind long work. */
  readonly #fresh = new FairQueue<() => void>();
  readonly #resumed = new FairQueue<() => void>();
  /** The value of `done`, and the time, at which the present turn ends. Outside a turn, nothing is interrupted. */
  #limit = Infinity;
  #deadline = Infinity;
  #party: Party = { space: null, user: '' };
  #isDue = false;
  #restingSince = 0;

  /** What a read throws when its turn is over. */
  readonly fault = new PageFault((retry) => {
    const party = this.#party;
    this.#queue(this.#resumed, party, () => {
      this.#party = party;
      retry();
    });
  });

  constructor(runtime: ServerRuntime) {
    this.#runtime = runtime;
  }

  /** How many pieces of work wait for a turn. */
  get waiting(): number {
    return this.#fresh.size + this.#resumed.size;
  }

  get isOver(): boolean {
    return (
      this.done >= this.#limit || (this.#deadline < Infinity && this.#runtime.elapsed() > this.#deadline)
    );
  }

  spend(work: number): void {
    this.done += work;
  }

  readonly pause = (): void => {
    if (this.isOver) throw this.fault;
  };

  /** Ends the present turn early. */
  end(): void {
    if (this.#limit < Infinity) this.#limit = this.done;
  }

  /** Leaves the present turn at least this much work. */
  extend(work: number): void {
    this.#limit = Math.max(this.#limit, this.done + work);
  }

  /** Runs `task` now, in a turn of its own. */
  atOnce<T>(party: Party, task: () => T, work = this.#runtime.thresholds.turnWork, ms = LONGEST_MS): T {
    const [limit, deadline, outer] = [this.#limit, this.#deadline, this.#party];
    this.#limit = this.done + work;
    this.#deadline = ms < Infinity ? this.#runtime.elapsed() + ms : ms;
    this.#party = party;
    try {
      return task();
    } finally {
      this.#limit = limit;
      this.#deadline = deadline;
      this.#party = outer;
    }
  }

  /** Queues work for its first turn. */
  run<T>(asker: Asker, steps: Steps<T>): Promise<T> {
    return new Promise((resolve, reject) =>
      this.#queue(this.#fresh, asker, this.#stepper(asker, steps, resolve, reject)),
    );
  }

  /** As `run`, but the work begins at once, unless this is called in a turn that is over. */
  start<T>(asker: Asker, steps: Steps<T>): Promise<T> {
    if (this.isOver) return this.run(asker, steps);
    return new Promise((resolve, reject) => {
      const step = this.#stepper(asker, steps, resolve, reject);
      if (this.#limit < Infinity) step();
      else this.atOnce(asker, step);
    });
  }

  /** Resolves once no turn is due. Call when all askers have ended, so that their work lets go of what it holds. */
  async settled(): Promise<void> {
    while (this.#isDue) await yieldToEventLoop(this.#runtime);
  }

  #stepper<T>(asker: Asker, steps: Steps<T>, resolve: (value: T) => void, reject: (error: unknown) => void) {
    let failure: { error: unknown } | undefined;
    const again = () => this.#queue(this.#resumed, asker, step);
    const failed = (error: unknown) => {
      failure = { error };
      again();
    };
    const step = (): void => {
      const outer = this.#party;
      this.#party = asker;
      try {
        asker.check();
      } catch (error) {
        failure = { error };
      }
      try {
        const thrown = failure;
        failure = undefined;
        const next = thrown ? steps.throw(thrown.error) : steps.next();
        if (next.done) resolve(next.value);
        else if (next.value) next.value.then(again, failed);
        else again();
      } catch (error) {
        reject(error);
      }
      this.#party = outer;
    };
    return step;
  }

  #queue(queue: FairQueue<() => void>, party: Party, task: () => void): void {
    queue.push(party, task);
    if (!this.#isDue) this.#rest();
  }

  #rest(): void {
    this.#isDue = true;
    this.#restingSince = this.#runtime.elapsed();
    this.#runtime.soon(this.#serve);
  }

  readonly #serve = (): void => {
    const rested = this.#runtime.elapsed() - this.#restingSince;
    const ms = Math.min(LONGEST_MS, Math.max(SHORTEST_MS, rested / 2));
    try {
      for (const queue of [this.#fresh, this.#resumed]) {
        const serve = () => {
          do {
            queue.shift()!();
            this.spend(1);
          } while (queue.size > 0 && !this.isOver);
        };
        if (queue.size > 0) this.atOnce(this.#party, serve, undefined, ms);
      }
    } finally {
      this.#isDue = false;
      if (this.waiting > 0) this.#rest();
    }
  };
}
