import { Overlay } from '../engine/overlay.ts';
import type { Change } from '../engine/source.ts';
import { MemorySource } from '../engine/table.ts';
import { type Op, replayOp, staysOnDevice } from '../mutation/ops.ts';
import type { CollectionModel } from '../schema/collection.ts';
import { SYSTEM } from '../schema/system.ts';
import { entryOf, equal, type Row } from '../schema/value.ts';

/** A row that may not show as it is stored. */
export interface PendingRow {
  readonly collection: CollectionModel;
  readonly id: string;
  confirmed: Row | undefined;
  /** The operations of unsettled writes, in order. */
  readonly ops: Op[];
}

/**
 * The rows in memory. What shows is always the confirmed rows with the pending operations replayed
 * on top, and only a row that has such operations is held twice.
 */
export class DeviceRows {
  readonly source = new MemorySource();
  /** Whether a confirmed row is past its time, and hidden until the server's deletion arrives. */
  isExpired: (collection: CollectionModel, row: Row) => boolean = () => false;
  readonly #pending = new Map<CollectionModel, Map<string, PendingRow>>();
  readonly #stale = new Set<PendingRow>();
  /** Present once a query has asked which rows are unsent: the rows for which that may have changed. */
  #relisted: Set<PendingRow> | undefined;
  #snapshot: Overlay | undefined;

  pendingIn(collection: CollectionModel): ReadonlyMap<string, PendingRow> | undefined {
    return this.#pending.get(collection);
  }

  confirmed(collection: CollectionModel, id: string): Row | undefined {
    const pending = this.#pending.get(collection)?.get(id);
    return pending ? pending.confirmed : this.source.get(collection, id);
  }

  confirmedRows(collection: CollectionModel): Row[] {
    const pending = this.#pending.get(collection);
    const rows: Row[] = [];
    this.source.scan(collection, undefined, (row) => pending?.has(row.id) || rows.push(row) > 0);
    for (const { confirmed } of pending?.values() ?? []) if (confirmed) rows.push(confirmed);
    return rows;
  }

  confirm(collection: CollectionModel, id: string, row: Row | undefined): void {
    const pending = this.#entry(collection, id);
    pending.confirmed = row;
    this.#stale.add(pending);
  }

  /** Puts operations on top. Unless `replay` is set, the caller passes what they changed to `flush`. */
  push(ops: readonly Op[], replay: boolean): PendingRow[] {
    return ops.map((op) => {
      const pending = this.#entry(op.collection, op.id);
      pending.ops.push(op);
      if (replay) this.#stale.add(pending);
      this.#relisted?.add(pending);
      return pending;
    });
  }

  /** Takes operations out again, wherever they stand. */
  drop(ops: readonly Op[]): void {
    for (const op of ops) {
      const pending = this.#entry(op.collection, op.id);
      const at = pending.ops.indexOf(op);
      if (at >= 0) pending.ops.splice(at, 1);
      this.#stale.add(pending);
      this.#relisted?.add(pending);
    }
  }

  /** The first `count` operations of a row are stored, as `confirmed`. What shows does not change. */
  absorb(pending: PendingRow, count: number, confirmed: Row | undefined): void {
    pending.confirmed = confirmed;
    if (pending.ops.length > count) pending.ops.splice(0, count);
    else this.#pending.get(pending.collection)!.delete(pending.id);
  }

  /** Fills the system collection of unsent rows at the next `flush`, and keeps it up from then on. */
  listUnsent(): void {
    this.#relisted ??= new Set([...this.#pending.values()].flatMap((rows) => [...rows.values()]));
  }

  /** Keeps showing the present rows until the next call, whatever arrives meanwhile. */
  snapshot(wanted: boolean): Overlay | undefined {
    this.#snapshot = wanted ? new Overlay(this.source) : undefined;
    return this.#snapshot;
  }

  /** Replays the rows that need it, and applies the result along with `changes`. Gives all that changed. */
  flush(changes: Change[] = []): Change[] {
    const show = (collection: CollectionModel, id: string, after: Row | undefined) => {
      const before = this.source.get(collection, id);
      if (!equal(before, after)) changes.push({ collection, id, before, after });
    };
    for (const pending of this.#stale) {
      const { collection, id, confirmed, ops } = pending;
      const row = ops.reduce((before, op) => replayOp(op, before), confirmed);
      const hidden = row !== undefined && this.isExpired(collection, row);
      show(collection, id, hidden ? undefined : row);
      if (ops.length === 0 && !hidden) this.#pending.get(collection)!.delete(id);
    }
    this.#stale.clear();
    for (const { collection, id, ops } of this.#relisted ?? []) {
      const row = { id: `${collection.name}.${id}`, list: collection.name, row: id };
      show(SYSTEM.unsent, row.id, ops.every(staysOnDevice) ? undefined : row);
    }
    this.#relisted?.clear();
    this.source.apply(changes);
    this.#snapshot?.holdBack(changes);
    return changes;
  }

  #entry(collection: CollectionModel, id: string): PendingRow {
    const rows = entryOf(this.#pending, collection, () => new Map());
    return entryOf(rows, id, () => ({ collection, id, confirmed: this.source.get(collection, id), ops: [] }));
  }
}
