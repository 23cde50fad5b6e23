import { TidewaterError } from '../errors.ts';
import type { StoppedCollection, StoreRecord } from './store.ts';

type Refusal = TidewaterError & { readonly record: Pick<StoreRecord, 'collection' | 'id'> };

/**
 * For `append` to throw when the database will never accept a record, and has stored
 * nothing. The write that made the record is rejected.
 */
export function refuseRecord(
  { collection, id }: Pick<StoreRecord, 'collection' | 'id'>,
  why: string,
  cause?: unknown,
): TidewaterError {
  const error = new TidewaterError('invalid_row', `The database refused a row of ${collection}: ${why}`, {
    cause,
  });
  return Object.assign(error, { record: { collection, id } });
}

export function isRefusal(error: unknown): error is Refusal {
  return error instanceof TidewaterError && 'record' in error;
}

/**
 * For `append` to throw when a collection's table can take no row just now, and nothing was stored. Writes that touch
 * the collection wait, and others go on. `reason` reaches devices and the health routes, so it must quote no row.
 */
export function stopCollection(collection: string, reason: string, cause?: unknown): TidewaterError {
  const message = `The collection ${collection} is stopped: ${reason}`;
  const error = new TidewaterError('collection_stopped', message, { cause });
  return Object.assign(error, { stopped: { collection, reason } });
}

export function isStop(error: unknown): error is TidewaterError & { readonly stopped: StoppedCollection } {
  return error instanceof TidewaterError && 'stopped' in error;
}

/**
 * For `append` to throw when another program has locked a record's row, and nothing was stored. The writes to that row wait,
 * and the others go on.
 */
export function delayRecord({ collection, id }: Refusal['record'], cause?: unknown): TidewaterError {
  const error = new TidewaterError('timeout', `Another program has locked a row of ${collection}.`, {
    cause,
  });
  return Object.assign(error, { record: { collection, id }, isLocked: true });
}

export const isDelay = (error: unknown): error is Refusal => isRefusal(error) && 'isLocked' in error;
