/** Runs jobs one at a time, in order. A job that finds none ahead of it runs before `take` returns. */
export class Turns {
  #waiting: (() => Promise<unknown> | undefined)[] = [];
  #next = 0;
  #busy = false;

  get isBusy(): boolean {
    return this.#busy;
  }

  /** A job keeps the turn until the promise that it returns, if any, settles. It must not throw. */
  take(job: () => Promise<unknown> | undefined): void {
    if (this.#busy) return void this.#waiting.push(job);
    this.#busy = true;
    const held = job();
    if (held) held.then(this.#run, this.#run);
    else this.#run();
  }

  /** As `take`, for a job with a result. */
  run<T>(job: () => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => this.take(() => job().then(resolve, reject)));
  }

  readonly #run = (): void => {
    while (this.#next < this.#waiting.length) {
      const held = this.#waiting[this.#next++]!();
      if (this.#next * 2 >= this.#waiting.length)
        [this.#waiting, this.#next] = [this.#waiting.slice(this.#next), 0];
      if (held) {
        held.then(this.#run, this.#run);
        return;
      }
    }
    this.#busy = false;
  };
}
