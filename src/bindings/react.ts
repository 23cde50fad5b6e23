'use client';
import { useMemo, useSyncExternalStore } from 'react';
import type { Sync, SyncStatus } from '../client/types.ts';
import type { DatabaseCore, Snapshot } from '../database/types.ts';
import type { CheckedQueries, Results } from '../query/types.ts';
import type { Schema } from '../schema/types.ts';
import { createQueryStore, keyOf } from './query-store.ts';

/**
 * The live result of some queries, which may be written inline. Until the data is loaded, and when
 * rendered on a server, the lists are empty and `complete` is false. An invalid query gives `error`.
 */
export function useQuery<S extends Schema, M, const Q>(
  db: DatabaseCore<S, M>,
  queries: CheckedQueries<NoInfer<S>, Q>,
): Snapshot<Results<S, Q>> {
  const store = useMemo(() => createQueryStore(db, queries), [db, keyOf(queries)]);
  // The store checks the queries when it runs; the schema's types are laid over the result here.
  return useSyncExternalStore(store.subscribe, store.get, () => store.initial) as Snapshot<Results<S, Q>>;
}

const BEFORE_OPENING: SyncStatus = Object.freeze({
  connection: 'connecting',
  pending: 0,
  lastSyncedAt: null,
  error: null,
});

/** `db.sync.status`, live. */
export function useSyncStatus(db: { readonly sync: Pick<Sync, 'status' | 'onStatus'> }): SyncStatus {
  return useSyncExternalStore(
    db.sync.onStatus,
    () => db.sync.status,
    () => BEFORE_OPENING,
  );
}
