import type { Database } from 'tidewater';
import type { Social } from './schema.ts';

export type DraftStore = ReturnType<typeof openDrafts>;

/**
 * The present user's unsent typing, in a local collection. A field must show each key press at once, and a write
 * takes a moment, so reads are answered from a copy in memory.
 */
export function openDrafts<M>(db: Database<Social, M>) {
  const rows = db.collection('drafts');
  const values = new Map<string, unknown>();
  const listeners = new Set<() => void>();
  function show(key: string, value: unknown) {
    values.set(key, value);
    for (const listener of listeners) listener();
  }
  // A `remote` change is another tab's. This tab's own are older than what it shows.
  const close = rows.onChange(({ id, after, origin }) => origin === 'remote' && show(id, after?.value));

  return {
    /** Resolves once the stored drafts are read, or cannot be. */
    loaded: rows.find().then(
      (stored) => {
        for (const { id, value } of stored) if (!values.has(id)) show(id, value);
      },
      () => {},
    ),
    close,
    get: (key: string) => values.get(key),
    /** `undefined` removes the draft. */
    set(key: string, value: unknown) {
      show(key, value);
      // If the device cannot store it, the draft still lasts until a reload.
      (value === undefined ? rows.delete(key) : rows.upsert({ id: key, value })).catch(() => {});
    },
    subscribe(listener: () => void) {
      listeners.add(listener);
      return () => void listeners.delete(listener);
    },
  };
}
