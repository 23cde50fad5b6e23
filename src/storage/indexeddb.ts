import { asTidewaterError, quote, TidewaterError } from '../errors.ts';
import type { KeyRange, Storage, StorageBatch, StorageEntry, StorageHandle } from './port.ts';
import { joinTabs } from './tabs.ts';

const STORE = 'entries';
/** Numbers sort before strings, so no range of the caller's can reach this key. */
const REVISION_KEY = 0;
/** How browsers report a connection that closed before a transaction, or during it. */
const CONNECTION_LOST = ['InvalidStateError', 'AbortError', 'UnknownError'];
/** While Chromium clears a site it also cuts off the first new connection, so that takes three. */
const TRIES = 5;

/** Keeps data in the browser's IndexedDB, in a database called `tidewater:<name>`. Tabs may share it. */
export function indexedDbStorage(): Storage {
  return { open: openHandle };
}

async function openHandle(name: string, onChange: () => void): Promise<StorageHandle> {
  // Firefox cannot open a name that has a lone surrogate, so such a name is escaped.
  const id = `tidewater${/[\ud800-\udfff]/u.test(name) ? JSON.stringify(name) : `:${name}`}`;
  let connection: IDBDatabase | undefined;
  let closed = false;
  // Calls take turns, so that one that has to reconnect is not overtaken.
  let queue: Promise<unknown> = Promise.resolve();

  function inTurn<T>(verb: string, task: (connection: IDBDatabase) => T | Promise<T>): Promise<T> {
    if (closed)
      return Promise.reject(new TidewaterError('closed', `The storage of ${quote(name)} is closed.`));
    const result = queue.then(async () => {
      for (let tries = 1; ; tries++) {
        try {
          connection ??= await connect(id);
          return await task(connection);
        } catch (cause) {
          if (tries === TRIES || !CONNECTION_LOST.includes((cause as Error)?.name))
            throw storageError(cause, `Could not ${verb} ${quote(name)}`);
          connection?.close();
          connection = undefined;
        }
      }
    });
    queue = result.catch(() => {});
    return result;
  }

  await inTurn('open', () => {});
  const tabs = joinTabs(id, onChange);

  return {
    read: (ranges) => inTurn('read', (db) => read(db.transaction(STORE), ranges)),
    commit(batch) {
      // Changes that were sent may be stored, however their transaction is said to end: WebKit reports an error for
      // one that was committing when it lost its storage process.
      let wasSent = false;
      return inTurn('write to', async (db) => {
        const transaction = db.transaction(STORE, 'readwrite', {
          durability: batch.durable ? 'strict' : 'relaxed',
        });
        const moved = await write(transaction, batch, () => {
          wasSent = true;
        });
        if (wasSent) tabs.announce();
        // The earlier try may be what moved it on. Told that it was stale, the caller would write it twice.
        if (moved > 0 && wasSent) throw new Error('The connection was closed.');
        return !moved;
      });
    },
    async close() {
      closed = true;
      await tabs.leave(queue);
      connection?.close();
    },
    siblings: tabs.siblings,
    async room(persist) {
      // Plain HTTP has none of this, and a worker may not ask to persist.
      const site: Partial<StorageManager> | undefined = navigator.storage;
      const kept = (persist && site?.persist?.()) || site?.persisted?.();
      const [persistent, estimate] = await Promise.all([
        kept?.catch(() => {}),
        site?.estimate?.().catch(() => {}),
      ]);
      return { used: estimate?.usage ?? null, quota: estimate?.quota ?? null, persistent: !!persistent };
    },
  };
}

function connect(id: string): Promise<IDBDatabase> {
  return new Promise((resolve, reject) => {
    if (!globalThis.indexedDB) {
      throw new TidewaterError(
        'storage_failed',
        'There is no IndexedDB here. Outside a browser, use sqliteStorage({ dir }) or memoryStorage().',
      );
    }
    const request = indexedDB.open(id);
    request.onupgradeneeded = () => request.result.createObjectStore(STORE);
    request.onerror = () => reject(request.error);
    request.onsuccess = () => {
      // Staying open would block another tab's upgrade or deletion. The next call reconnects.
      request.result.onversionchange = () => request.result.close();
      resolve(request.result);
    };
  });
}

function completion(transaction: IDBTransaction): Promise<unknown> {
  return new Promise((resolve, reject) => {
    transaction.oncomplete = resolve;
    // Chromium never ends a transaction that was committing when it closed the connection.
    transaction.onabort = transaction.db.onclose = () =>
      reject(transaction.error ?? new DOMException('The connection was closed.', 'AbortError'));
  });
}

/** Each wait for the browser is a round trip to another process, so this asks for all at once. */
async function read(transaction: IDBTransaction, ranges: readonly KeyRange[]) {
  const store = transaction.objectStore(STORE);
  const revision = store.get(REVISION_KEY);
  const requests = ranges.map(([from, to]) => {
    const range = from < to && IDBKeyRange.bound(from, to, false, true);
    return range && ([store.getAllKeys(range), store.getAll(range)] as const);
  });
  // No `commit` here: Chromium would complete before it has read the large values.
  await completion(transaction);
  const entries = requests.map((pair) => {
    const [keys = [], values = []] = pair ? pair.map(({ result }) => result) : [];
    return keys.map((key, index): StorageEntry => [key, values[index]]);
  });
  return { revision: revision.result ?? 0, entries };
}

/** Gives how far the revision had moved from the batch's, which is backwards if the site was cleared. At 0 it was applied. */
function write(transaction: IDBTransaction, batch: StorageBatch, onSend: () => void): Promise<number> {
  return new Promise((resolve, reject) => {
    const store = transaction.objectStore(STORE);
    const revision = store.get(REVISION_KEY);
    const moved = () => (revision.result ?? 0) - batch.revision;
    completion(transaction).then(moved).then(resolve, reject);
    // Sending the changes ahead of the answer is a little quicker, but a stale batch would then rely on being aborted.
    revision.onsuccess = () => {
      if (moved()) return;
      onSend();
      try {
        for (const [from, to] of batch.remove) {
          if (from < to) store.delete(IDBKeyRange.bound(from, to, false, true));
        }
        for (const [key, value] of batch.put) {
          // IndexedDB would store the whole buffer behind a view.
          const isView = typeof value !== 'string' && value.byteLength < value.buffer.byteLength;
          store.put(isView ? new Uint8Array(value) : value, key);
        }
        store.put(batch.revision + 1, REVISION_KEY);
        // Left to itself, it would commit a round trip later.
        transaction.commit?.();
      } catch (cause) {
        reject(cause);
        transaction.abort();
      }
    };
  });
}

function storageError(cause: unknown, what: string): TidewaterError {
  if ((cause as Error | null)?.name !== 'QuotaExceededError') {
    return asTidewaterError(cause, 'storage_failed', what);
  }
  const message = `${what}: the browser has no room left for this site. Free some space and try again.`;
  return new TidewaterError('storage_full', message, { cause });
}
