import type { Database } from 'tidewater';

const keyOf = (app: string) => `${app}-user`;
const userOf = (id: string | null) => (id === null ? null : { id, token: id });

/** Who was signed in when the app was last open: the `user` of `createDatabase`. */
export const storedUser = (app: string) => userOf(localStorage.getItem(keyOf(app)));

/**
 * The demo sign-in, which all tabs share. Each calls `tidy` once its database has let go of a user, and also as it
 * opens, since the last tab may have died before it could.
 */
export function demoSession(db: Pick<Database, 'setUser'>, app: string, tidy?: () => Promise<void>) {
  const key = keyOf(app);
  const listeners = new Set<() => void>();
  let userId = localStorage.getItem(key);
  const opened = tidy?.().catch(reportError);

  async function follow() {
    await opened;
    const [before, next] = [userId, localStorage.getItem(key)];
    if (next === before) return;
    await db.setUser(userOf(next));
    try {
      if (before !== null) await tidy?.();
    } finally {
      userId = next;
      for (const listener of listeners) listener();
    }
  }
  addEventListener('storage', follow);

  return {
    userId: () => userId,
    /** False from the start of a sign-out. `userId` changes only at its end, after the user's rows have left the screen. */
    isSignedIn: (id: string) => localStorage.getItem(key) === id,
    subscribe(listener: () => void) {
      listeners.add(listener);
      return () => void listeners.delete(listener);
    },
    signIn(id: string) {
      localStorage.setItem(key, id);
      return follow();
    },
    signOut() {
      localStorage.removeItem(key);
      return follow();
    },
  };
}
