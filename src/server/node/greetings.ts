/** Each costs the work of opening a session, and brings further messages. */
export const GREETINGS_PER_TURN = 64;

/**
 * Spreads sockets' first messages over turns of the event loop. After a restart thousands arrive together, and Node would
 * handle them all before anything else.
 */
export class Greetings {
  readonly #waiting = new Set<() => void>();
  #left = GREETINGS_PER_TURN;
  #isCounting = false;

  /** Runs `greet` now or in a later turn. The result runs it at once, unless it has run. */
  add(greet: () => void): () => void {
    this.#waiting.add(greet);
    this.#serve();
    return () => void (this.#waiting.delete(greet) && greet());
  }

  #serve(): void {
    if (!this.#isCounting) setImmediate(this.#nextTurn);
    this.#isCounting = true;
    for (const greet of this.#waiting) {
      if (this.#left === 0) return;
      this.#left--;
      this.#waiting.delete(greet);
      greet();
    }
  }

  readonly #nextTurn = (): void => {
    this.#isCounting = false;
    this.#left = GREETINGS_PER_TURN;
    if (this.#waiting.size > 0) this.#serve();
  };
}
