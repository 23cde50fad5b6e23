import { Random } from './random.ts';

export const START = Date.UTC(2030, 0, 1);
/** Far more than any run needs, so that a busy loop fails and does not hang. */
const MAX_EVENTS = 200_000;

/** A promise of the design that did not hold. `check` names which. */
export class Violation extends Error {
  readonly check: string;

  constructor(check: string, details: string) {
    super(`${check}: ${details}`);
    this.check = check;
  }
}

/** Virtual time, and all that is due in it. One event runs at a time, with every microtask that it starts. */
export class World {
  now = START;
  /** How often each thing happened, by name. */
  readonly counts: Record<string, number> = {};
  readonly random: Random;
  failure: Violation | undefined;
  /** Once the phase of faults is over. */
  isCalm = false;
  /** The latest first. */
  readonly #events: { readonly at: number; task: (() => unknown) | undefined }[] = [];
  #ran = 0;
  readonly #trace: ((line: string) => void) | undefined;

  constructor(seed: number, trace?: (line: string) => void) {
    this.random = new Random(seed);
    this.#trace = trace;
  }

  note(who: string, what: string, details = ''): void {
    this.#trace?.(`${String(this.now - START).padStart(6)} ${who} ${what} ${details}`);
  }

  count(name: string): void {
    this.counts[name] = (this.counts[name] ?? 0) + 1;
  }

  fault(who: string, kind: string): void {
    this.count(`fault: ${kind}`);
    this.note(who, 'FAULT', kind);
  }

  /** Does not throw, since the product would catch it. The run ends after the present event. */
  fail(check: string, details: string): void {
    this.failure ??= new Violation(check, details);
    this.note('check', 'FAILED', `${check}: ${details}`);
  }

  after(ms: number, task: () => unknown): () => void {
    const event = { at: this.now + Math.max(0, Math.ceil(ms)), task: task as typeof task | undefined };
    let place = this.#events.length;
    while (place > 0 && this.#events[place - 1]!.at <= event.at) place--;
    this.#events.splice(place, 0, event);
    return () => {
      event.task = undefined;
    };
  }

  /** Lets `ms` pass, or less if `isDone` comes true. Throws the first violation. */
  async run(ms: number, isDone = (): boolean => false): Promise<void> {
    const end = this.now + ms;
    await undefined;
    for (;;) {
      // A tick that is asked for from a microtask comes after all microtasks.
      await new Promise((resolve) => process.nextTick(resolve));
      if (this.failure) throw this.failure;
      if (isDone()) return;
      while (this.#events.length > 0 && !this.#events.at(-1)!.task) this.#events.pop();
      if ((this.#events.at(-1)?.at ?? Infinity) > end) break;
      if (++this.#ran > MAX_EVENTS) throw new Violation('progress', 'the run does not come to rest');
      const { at, task } = this.#events.pop()!;
      this.now = Math.max(this.now, at);
      task!();
    }
    this.now = end;
  }

  /** Moves the clock on, as if every machine had slept. A timer that was due meanwhile fires once, and late. */
  skipTo(time: number): void {
    this.now = Math.max(this.now, time);
  }

  /** Lets time pass until the promise settles. */
  async finish<T>(
    what: string,
    promise: Promise<T>,
    stuck = (name: string) => new Violation('progress', `${name} never ended`),
  ): Promise<T> {
    let done = false;
    const end = () => {
      done = true;
    };
    promise.then(end, end);
    await this.run(60_000, () => done);
    if (!done) throw stuck(what);
    return promise;
  }
}
