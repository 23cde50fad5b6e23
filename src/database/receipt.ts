import { asTidewaterError } from '../errors.ts';
import type { Outcome, Write } from '../mutation/types.ts';

export const APPLIED: Outcome = Object.freeze({ status: 'applied' });

const RECEIPT = Symbol('receipt');
const CONFIRMED = {
  get(this: Promise<unknown> & { [RECEIPT]: Receipt }) {
    this.catch(() => {});
    return this[RECEIPT].confirmed;
  },
};

/** The promises of one write, and the means to settle them. */
export class Receipt {
  readonly write: Write<unknown>;
  resolve!: (value: unknown) => void;
  #reject!: (error: unknown) => void;
  #outcome: Outcome | undefined;
  #confirmed: Promise<Outcome> | undefined;
  #confirm: ((outcome: Outcome) => void) | undefined;

  constructor(writeId: string) {
    const promise = new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.#reject = reject;
    });
    // One getter for all writes: a closure for each would give every promise a layout of its own.
    const write = promise as Promise<unknown> & Record<PropertyKey, unknown>;
    write.writeId = writeId;
    write[RECEIPT] = this;
    this.write = Object.defineProperty(write, 'confirmed', CONFIRMED) as unknown as Write<unknown>;
  }

  /** Made on demand, since most writes are never asked. */
  get confirmed(): Promise<Outcome> {
    this.#confirmed ??= new Promise((resolve) => {
      if (this.#outcome) resolve(this.#outcome);
      else this.#confirm = resolve;
    });
    return this.#confirmed;
  }

  /** Only the first outcome counts. */
  settle(outcome: Outcome): void {
    this.#outcome ??= outcome;
    this.#confirm?.(this.#outcome);
  }

  /** The promise rejects with what was thrown, unless it has resolved already. */
  fail(thrown: unknown, outcome?: Outcome): void {
    this.#reject(thrown);
    this.settle(
      outcome ?? { status: 'rejected', error: asTidewaterError(thrown, 'write_failed', 'The write failed') },
    );
  }
}
