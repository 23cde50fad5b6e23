/** Keys are short ASCII strings, ordered as such. Values come back with the type that they went in with. */
export type StorageEntry = readonly [key: string, value: string | Uint8Array];

/** The keys from `from` up to, but not including, `to`. Empty if `to` is not after `from`. */
export type KeyRange = readonly [from: string, to: string];

export interface StorageBatch {
  /** The revision that the batch was worked out against. */
  readonly revision: number;
  /** Removed before `put` is written. */
  readonly remove: readonly KeyRange[];
  readonly put: readonly StorageEntry[];
  /** Whether the batch must outlast a power cut. Any batch outlasts the process, and all keep their order. */
  readonly durable: boolean;
}

/**
 * One opening of a stored database. Several may be open at once, as in tabs. A full disk is a
 * `TidewaterError` with the code `storage_full`, use after `close` is `closed`, and any other
 * failure is `storage_failed`.
 */
export interface StorageHandle {
  /** The entries of each range in key order, all as of one revision. A new database is at revision 0. */
  read(ranges: readonly KeyRange[]): Promise<{ revision: number; entries: StorageEntry[][] }>;
  /** Applies all of the batch and adds one to the revision; or, if the revision has moved, gives `false`. */
  commit(batch: StorageBatch): Promise<boolean>;
  close(): Promise<void>;
}

/** Where a device keeps its data: an ordered key-value store with atomic, conditional batches. */
export interface Storage {
  /** `onChange` is called after another handle commits, where the adapter can tell. It is only a hint. */
  open(name: string, onChange: () => void): Promise<StorageHandle>;
}
