import type { Failure } from '../../protocol/failure.ts';
import { storageProblem } from '../failures.ts';
import { stopCollection } from '../refusal.ts';
import type { Space } from '../space/space.ts';
import { lockRetryMs } from '../space/store/stopped.ts';
import type { StoppedCollection } from '../store.ts';

/** The device is not told of a shorter outage, which would be over before a user could make sense of it. */
const TELL_AFTER_MS = 1000;

/** Tells a device why its writes are waiting (a store outage, a stopped collection or a locked row), and lets its reads pass them. */
export class WaitingWrites {
  /** Whether the writes wait for a stopped collection, or have long waited for a locked row. */
  isHeld = false;
  readonly #space: Space;
  readonly #send: (error: Failure | null) => void;
  readonly #reads = new Set<() => void>();
  #heldSince: number | undefined;
  #told: Failure | null = null;
  #release = () => {};

  constructor(space: Space, send: (error: Failure | null) => void) {
    this.#space = space;
    this.#send = send;
  }

  /** Waits for a commit, and tells the device if an outage is holding it up. */
  async during(commit: Promise<void>): Promise<void> {
    const { store, onOutage, config } = this.#space;
    if (!store) return commit;
    const check = () => {
      const { since, error, isReplica } = store.outage!;
      if (config.runtime.elapsed() - since < TELL_AFTER_MS) return;
      const cause = isReplica ? storageProblem(error) : 'The server cannot reach its store just now.';
      this.#tell({ code: 'offline', message: `${cause} Writes wait for it.` });
    };
    onOutage.add(check);
    return commit.finally(() => onOutage.delete(check));
  }

  /** Resolves when the write is worth another try, or the connection has ended. */
  hold({ collection, reason, isLocked }: StoppedCollection): Promise<void> {
    const { config, store } = this.#space;
    const { code, message } = stopCollection(collection, reason);
    this.#heldSince ??= config.runtime.elapsed();
    const waited = config.runtime.elapsed() - this.#heldSince;
    if (!isLocked || waited >= TELL_AFTER_MS) {
      this.#tell(
        isLocked ? { code: 'offline', message: `${reason} Writes wait for it.` } : { code, message },
      );
      this.isHeld = true;
      for (const go of this.#reads) go();
    }
    return new Promise((resolve) => {
      const cancel = isLocked
        ? config.runtime.after(lockRetryMs(waited), resolve)
        : store!.stopped.whenWorthTrying(collection, resolve);
      this.#release = () => {
        cancel();
        resolve();
      };
    });
  }

  /** Call when the writes no longer wait. */
  clear(): void {
    this.isHeld = false;
    this.#heldSince = undefined;
    this.#tell(null);
  }

  /** Resolves when the writes are done, or have to wait. */
  unlessWaiting(writes: Promise<unknown>): Promise<void> | undefined {
    if (this.isHeld) return undefined;
    return new Promise((resolve) => {
      const go = () => {
        this.#reads.delete(go);
        resolve();
      };
      this.#reads.add(go);
      this.#space.unlessDown(writes).then(go, go);
    });
  }

  close(): void {
    this.#release();
  }

  #tell(error: Failure | null): void {
    if (error?.message === this.#told?.message) return;
    this.#told = error;
    this.#send(error);
  }
}
