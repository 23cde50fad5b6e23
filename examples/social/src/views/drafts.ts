import { createContext, use, useState, useSyncExternalStore } from 'react';
import type { DraftStore } from '../drafts.ts';

export const Drafts = createContext<DraftStore | null>(null);

/** Like `useState`, but the value outlives the component and the page. With no `key` it does not. */
export function useDraft<T>(key: string | undefined, initial: () => T) {
  const drafts = use(Drafts)!;
  const [unkept, setUnkept] = useState(initial);
  // A key is used by one field alone, so what is under it has that field's type.
  const read = () => (key ? (drafts.get(key) as T | undefined) : undefined);
  const kept = useSyncExternalStore(drafts.subscribe, read);
  // A kept draft may be sent from another tab. The next must not begin as that one did, with the same id.
  const [wasKept, setWasKept] = useState(kept !== undefined);
  if (wasKept !== (kept !== undefined)) {
    setWasKept(!wasKept);
    if (wasKept) setUnkept(initial());
  }

  const change = (next: (draft: T) => T) => (key ? drafts.set(key, next(read() ?? unkept)) : setUnkept(next));
  const reset = () => (key ? drafts.set(key, undefined) : setUnkept(initial()));
  return [kept ?? unkept, change, reset] as const;
}
