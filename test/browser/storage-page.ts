import { indexedDbStorage } from '../../src/storage/indexeddb.ts';
import type { StorageBatch, StorageEntry, StorageHandle } from '../../src/storage/port.ts';

export { conformanceCases } from '../../src/storage/conformance.ts';
export { indexedDbStorage };

export function open(onChange = () => {}): Promise<StorageHandle> {
  return indexedDbStorage().open('app', onChange);
}

export function batch(revision: number, ...put: StorageEntry[]): StorageBatch {
  return { revision, remove: [], put, durable: true };
}

export async function contents(handle: StorageHandle): Promise<{ revision: number; keys: string[] }> {
  const { revision, entries } = await handle.read([['', '~']]);
  return { revision, keys: entries[0]!.map(([key]) => key) };
}

/** An error as plain data, since its own fields do not cross from the page to the test. */
export function failure(error: Error & { code?: string }): { code?: string; cause?: string } {
  return { code: error.code, cause: (error.cause as Error | undefined)?.name };
}

/** Shows `spy` each transaction that the page starts from now on. */
export function onTransaction(spy: (transaction: IDBTransaction) => void): void {
  const start = IDBDatabase.prototype.transaction;
  IDBDatabase.prototype.transaction = function (...args) {
    const transaction = start.apply(this, args);
    spy(transaction);
    return transaction;
  };
}

export function finished<T>(request: IDBRequest<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });
}
