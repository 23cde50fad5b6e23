import type { Database } from '../../client/types.ts';

type Method = (...args: unknown[]) => unknown;

/** Notes what steps do to one database beside reading and writing: they may stop it from syncing, or listen to it. */
export class AppUse {
  hasSetUser = false;
  /** Whether only opening the app again makes it sync all rows. */
  needsRestart = false;
  /** How many listeners have been added so far. */
  listenersAdded = 0;
  readonly #listening = new Set<number>();

  /** Changes `db` in place, since the optional parts know a database by its identity. */
  constructor(db: Database) {
    const { setUser, close, collection } = db;
    const { setCollections } = db.sync;
    const noting = <T>(method: T, change: Partial<AppUse>) =>
      ((...args: unknown[]) => {
        Object.assign(this, change);
        return (method as Method)(...args);
      }) as T;
    Object.assign(this.#noteListeners(db), {
      setUser: noting(setUser, { hasSetUser: true }),
      close: noting(close, { needsRestart: true }),
      collection: (name: string) => this.#noteListeners({ ...collection(name) }),
    });
    this.#noteListeners(db.sync).setCollections = noting(setCollections, { needsRestart: true });
  }

  /** Whether a listener is still there that came after the first `count`. */
  isListeningSince(count: number): boolean {
    return [...this.#listening].some((number) => number > count);
  }

  #noteListeners<T extends object>(holder: T): T {
    const methods = holder as Record<string, Method>;
    for (const name of Object.keys(holder).filter((key) => /^(watch|on)([A-Z]|$)/.test(key))) {
      const listen = methods[name]!;
      methods[name] = (...args) => {
        const stop = listen(...args);
        const number = ++this.listenersAdded;
        this.#listening.add(number);
        if (typeof stop !== 'function') return stop;
        const noted = () => {
          this.#listening.delete(number);
          stop();
        };
        // A watch's has `update`.
        return Object.assign(noted, stop);
      };
    }
    return holder;
  }
}
