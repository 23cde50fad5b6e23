import type { TidewaterError } from '../../errors.ts';
import type { FieldKind } from '../../schema/field.ts';
import type { Fields, Value } from '../../schema/value.ts';

/** The version that a backend gives a row at each change, for conditional writes: a number, a revision or a tag. */
export type RemoteVersion = string | number | null;

/** One row, as a backend has it. */
export interface RemoteRecord {
  readonly id: string | number;
  /** By the backend's field names. Dates may be ISO text or milliseconds, and bytes base64. `null` if the row is deleted. */
  readonly data: { readonly [field: string]: unknown } | null;
  readonly version?: RemoteVersion | undefined;
  /** When it last changed, by the backend's clock. */
  readonly updatedAt?: string | number | Date | null | undefined;
  /** The `mark` of the last change that a device pushed. */
  readonly mark?: string | null | undefined;
}

/** One row to write. */
export interface RemoteChange {
  readonly id: string;
  /** The whole row without its id, by the backend's field names, with the fields that only the backend knows. `null` deletes it. */
  readonly data: Fields | null;
  /** The same as JSON, with dates as ISO text and bytes as base64. */
  readonly json: { readonly [field: string]: unknown } | null;
  /** The fields that differ from `base`. */
  readonly changed: readonly string[];
  /** The row's version as the device last saw it, or `null` if there was no row. Write only if that is still so. */
  readonly base: {
    readonly version: RemoteVersion;
    readonly deleted: boolean;
    /** In milliseconds, if the backend gave it. */
    readonly updatedAt?: number;
  } | null;
  /**
   * A text of up to 400 characters to store with the row. After a lost response, it tells a device whether its push
   * arrived.
   */
  readonly mark: string;
  /** The same each time that this very change is sent. */
  readonly key: string;
}

/** With `applied`, `record` may leave out `data`. With `conflict`, it is the backend's current row, or `null` if none. */
export type PushResult =
  | { readonly status: 'applied'; readonly record?: Partial<RemoteRecord> | undefined }
  | { readonly status: 'conflict'; readonly record: RemoteRecord | null }
  | {
      readonly status: 'rejected';
      readonly error: Pick<TidewaterError, 'message'> & Partial<Pick<TidewaterError, 'code'>>;
    };

/** One page of a backend's changes, as `pull` gives it. */
export interface PullResult<Checkpoint> {
  readonly records: readonly RemoteRecord[];
  /** Passed to the next pull. With `null`, the next pull starts over, and rows that it does not return are removed. */
  readonly checkpoint: Checkpoint | null;
  /** Whether there is another page now. */
  readonly more?: boolean | undefined;
  /** Written to the app's log. */
  readonly warning?: string | undefined;
}

/** A collection, as the backend knows it. */
export interface RemoteCollection {
  readonly name: string;
  /** The declared fields. */
  readonly fields: { readonly [field: string]: FieldKind };
  /** Values that the sync filter demands. A backend may use them to send less; the device applies the whole filter. */
  readonly equals: Fields;
}

/** What a call to a backend is given. */
export interface RemoteContext {
  readonly userId: string | null;
  readonly token: string | undefined;
  /** Aborted when the call has been silent for too long, or the connection ends. */
  readonly signal: AbortSignal;
  /** The backend's time, as far as it is known. */
  now(): number;
  /** Reports the backend's time, so that a device cannot win conflicts because its clock is wrong. */
  setClock(ms: number): void;
  /** Adds to `db.sync.counters`, and restarts the call's time limit. Report `sent` bytes before sending them. */
  traffic(sent: number, received: number): void;
}

/**
 * What a backend must do. A call that throws is tried again, with back-off: throw `unauthorized` to have a new token
 * first, or give the error a `retryAfterMs`. Only `forbidden`, `invalid_row`, `invalid_query`, `not_found`,
 * `unique_violation`, `reference_violation`, `too_large` and `request_failed` are lasting refusals.
 * Throw `collection_stopped` for a fault of the whole collection, such as a missing table: its writes wait, and the
 * other collections are still pulled.
 */
export interface Backend<Checkpoint = Value> {
  /**
   * Returns what has changed since the checkpoint, which is `null` at first. Checkpoints are stored, so must be plain
   * data.
   */
  pull(
    request: {
      readonly collection: RemoteCollection;
      readonly checkpoint: Checkpoint | null;
      readonly limit: number;
    },
    context: RemoteContext,
  ): Promise<PullResult<Checkpoint>>;
  /** Returns one result for each change, in order. No two changes are of the same row. */
  push(
    request: { readonly collection: RemoteCollection; readonly changes: readonly RemoteChange[] },
    context: RemoteContext,
  ): Promise<readonly PushResult[]>;
  /**
   * Opens a live feed. Call `changed` to have one collection, or all, pulled soon, and `setLive` to say whether the
   * feed works. Returns a function that closes the feed.
   */
  subscribe?(
    feed: {
      readonly collections: readonly RemoteCollection[];
      /** With `reconcile`, all rows are read again: for a deletion that a pull cannot show. */
      changed(collection?: string, options?: { readonly reconcile?: boolean }): void;
      setLive(live: boolean): void;
    },
    context: RemoteContext,
  ): () => void;
}
