import { callListener, quote, suggest, TidewaterError } from '../../errors.ts';
import { defer } from '../../runtime.ts';
import { type Fields, own } from '../../schema/value.ts';
import type { DeviceState } from '../state/device-state.ts';
import { describeRejected, type RejectedWrite } from '../state/write-info.ts';

/** A new object whenever a part of it changes. */
export interface SyncStatus {
  /** `online` means that the server has answered. `idle` is between manual or timed syncs; `local` has no remote. */
  readonly connection: 'connecting' | 'online' | 'offline' | 'paused' | 'idle' | 'local';
  /** How many writes have no outcome yet. */
  readonly pending: number;
  /** `null` until the device's first download is whole. */
  readonly lastSyncedAt: Date | null;
  /** Why the last attempt failed, until one succeeds. */
  readonly error: TidewaterError | null;
}

/** What `db.sync.on` can listen for. */
export interface SyncEvents {
  /** The device has connected, or has writes to send again. */
  start: SyncStatus;
  /** After each `start`: it has sent its writes and has caught up, or else it is no longer `online`. */
  end: SyncStatus;
  rejected: RejectedWrite;
  /** An edit made on this device lost to another. `lost` has the values that it had set. */
  conflict: { readonly collection: string; readonly id: string; readonly lost: Fields };
  /** Rows of a download so far. */
  progress: { readonly done: number; readonly total: number };
  /** The server was restored from a backup. Writes that it confirmed since then are gone; unsent ones are kept. */
  restored: undefined;
  /** A row from an existing backend does not fit the schema, and was set aside. */
  skipped: { readonly collection: string; readonly id: string; readonly message: string };
  /** Damaged records were removed. Synced rows are fetched again, and lost writes are listed among the rejected. */
  damaged: { readonly collections: readonly string[]; readonly writes: number };
}

/** Totals since the database was opened. */
export interface SyncCounters {
  readonly bytesSent: number;
  readonly bytesReceived: number;
  readonly writesApplied: number;
  readonly writesRejected: number;
  readonly retries: number;
  readonly conflicts: number;
  /** From sending the last settled write to its outcome. */
  readonly latencyMs: number | null;
}

export const newCounters = () => ({
  bytesSent: 0,
  bytesReceived: 0,
  writesApplied: 0,
  writesRejected: 0,
  retries: 0,
  conflicts: 0,
  latencyMs: null as number | null,
});

type Listener = (event: never) => void;

/** What the app hears of sync: the status, events and counters. */
export class Reporter {
  status: SyncStatus;
  readonly counters = newCounters();
  readonly #listeners: Record<keyof SyncEvents | 'status', Set<Listener>> = {
    status: new Set(),
    start: new Set(),
    end: new Set(),
    rejected: new Set(),
    conflict: new Set(),
    progress: new Set(),
    restored: new Set(),
    damaged: new Set(),
    skipped: new Set(),
  };
  #told: SyncStatus;

  constructor(connection: SyncStatus['connection']) {
    this.status = Object.freeze({ connection, pending: 0, lastSyncedAt: null, error: null });
    this.#told = this.status;
  }

  on(name: string, listener: Listener): () => void {
    const listeners = own(this.#listeners, name);
    if (!listeners || typeof listener !== 'function') {
      const hint = listeners ? 'Give it a function.' : suggest(name, Object.keys(this.#listeners));
      throw new TidewaterError('invalid_option', `Cannot listen for ${quote(name)}. ${hint}`);
    }
    // Wrapped, so that a listener that is added twice is called twice and stopped once at a time.
    const added: Listener = (event) => listener(event);
    listeners.add(added);
    return () => void listeners.delete(added);
  }

  /** Whether anyone listens for `start` or `end`. */
  get tellsOfRounds(): boolean {
    return this.#listeners.start.size + this.#listeners.end.size > 0;
  }

  emit<Name extends keyof SyncEvents>(name: Name, event: SyncEvents[Name]): void {
    if (name === 'conflict') this.counters.conflicts++;
    if (name === 'rejected') this.counters.writesRejected++;
    this.#tell(name, event);
  }

  update(change: Partial<SyncStatus>): void {
    const old = this.status;
    const {
      connection = old.connection,
      pending = old.pending,
      lastSyncedAt = old.lastSyncedAt,
      error = old.error,
    } = change;
    if (
      connection === old.connection &&
      pending === old.pending &&
      lastSyncedAt === old.lastSyncedAt &&
      error === old.error
    )
      return;
    this.status = Object.freeze({ connection, pending, lastSyncedAt, error });
    if (this.#told !== old) return;
    // Deferred, so that a listener runs outside the step that changed the status, and may call anything.
    defer(() => {
      this.#told = this.status;
      this.#tell('status', this.status);
    });
  }

  #tell(name: keyof SyncEvents | 'status', event: unknown): void {
    const listeners = this.#listeners[name];
    for (const listener of [...listeners])
      if (listeners.has(listener)) callListener(listener, event as never);
  }
}

/** Keeps the status in step with the outbox and the last patch, and passes on the state's events. */
export function reportState(state: DeviceState, reporter: Reporter): void {
  const { outbox, log } = state;
  // Writes only join the end of the unsaved list and leave from its start, so only the new ones need counting.
  let counted = { first: outbox.unsaved[0], length: 0, unsent: 0 };
  state.onTransaction.add(() => {
    const { unsaved } = outbox;
    if (counted.first !== unsaved[0]) counted = { first: unsaved[0], length: 0, unsent: 0 };
    while (counted.length < unsaved.length) if (!unsaved[counted.length++]!.staysOnDevice) counted.unsent++;
    const { position, scope } = state.metadata;
    const at = scope?.isPreview ? undefined : position?.at;
    const shown = reporter.status.lastSyncedAt;
    const lastSyncedAt = at === undefined ? null : shown?.getTime() === at ? shown : new Date(at);
    const pending = outbox.size + counted.unsent;
    if (pending !== reporter.status.pending || lastSyncedAt !== shown)
      reporter.update({ pending, lastSyncedAt });
  });
  state.onReject = (write, failure) => {
    log.write('info', 'writes', 'The server rejected a write', {
      writeId: write.meta.id,
      code: failure.code,
    });
    reporter.emit('rejected', describeRejected(write, failure));
  };
  state.onDamage = ({ collections, lost }) => {
    reporter.emit('damaged', { collections, writes: lost.length });
    for (const [write, failure] of lost) reporter.emit('rejected', describeRejected(write, failure));
  };
}
