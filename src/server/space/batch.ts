import { Overlay } from '../../engine/source/overlay.ts';
import type { Change } from '../../engine/source/source.ts';
import type { TidewaterError } from '../../errors.ts';
import type { Clock } from '../../mutation/conflicts/clock.ts';
import type { Op } from '../../mutation/ops.ts';
import type { Notice } from '../../protocol/messages.ts';
import { encodeFields } from '../../schema/codec.ts';
import type { CollectionModel } from '../../schema/collection.ts';
import { entryOf, type Row } from '../../schema/value.ts';
import type { Config } from '../config/config.ts';
import { isLogged } from '../replica/change-log.ts';
import { noOutcomes, type Outcomes, outcomeRecords, outcomesIn, thinOut } from '../replica/outcomes.ts';
import { type Commit, formatRecords, type Replica, type ReplicaRecord } from '../replica/replica.ts';
import type { Projection, StoppedCollection, StoreRecord } from '../store.ts';
import { newDueTime } from './due-jobs.ts';

/** The next commit, while its writes run. None of it is visible until it is stored (invariant 10). */
export class Batch {
  readonly version: number;
  readonly time: number;
  /** On the monotonic clock. */
  readonly started: number;
  readonly source: Overlay;
  /** `afterCommit` callbacks, to run once the batch is stored. */
  readonly effects: (() => unknown)[] = [];
  /** The writes that the store refused when this batch last ran, by id. */
  readonly refused: ReadonlyMap<string, TidewaterError>;
  /** The stopped collections, which no write in this batch may touch. */
  readonly stopped: ReadonlyMap<string, StoppedCollection>;
  /** How many rows its writes have changed. */
  size = 0;
  /** The earliest time of the jobs that its writes have added or brought forward. */
  firstJobDue = Infinity;
  /** The collections that this batch's writes have deleted rows from. */
  readonly deletedFrom = new Set<CollectionModel>();
  /** See `Projection`. */
  readonly computed: NonNullable<Projection['computed']>[number][] = [];
  /** Counts devices' writes only. */
  readonly counts = { applied: 0, rejected: 0 };
  /** By how many bytes its writes have grown the stored rows. It is counted only if there is a quota. */
  #grown = 0;
  readonly #replica: Replica;
  readonly #limits: Config['limits'];
  readonly #earlierFailure: unknown;
  readonly #clocks = new Map<CollectionModel, Map<string, Clock>>();
  readonly #outcomes = new Map<string, Outcomes>();
  readonly #forgotten: StoreRecord[] = [];
  readonly #writes: {
    readonly id: string;
    readonly changes: readonly Change[];
    readonly isLocal: boolean;
    readonly user: string | null | undefined;
  }[] = [];
  #users: Map<string, (string | null)[]> | undefined;
  #local: Map<CollectionModel, Set<string>> | undefined;

  constructor(
    replica: Replica,
    { runtime, limits }: Pick<Config, 'runtime' | 'limits'>,
    refused: Batch['refused'],
    stopped: Batch['stopped'],
  ) {
    this.#replica = replica;
    this.#limits = limits;
    this.version = replica.head.version + 1;
    this.time = runtime.now();
    this.started = runtime.elapsed();
    this.stopped = stopped;
    this.#earlierFailure = replica.source.lastFailure;
    this.refused = refused;
    this.source = new Overlay(replica.source);
  }

  /**
   * Throws if a read of the file has failed since the batch began (invariant 11). The error that a write throws cannot
   * show that: the app's code may have caught our error, or thrown one from another database.
   */
  checkFile(): void {
    const { lastFailure } = this.#replica.source;
    if (lastFailure !== this.#earlierFailure) throw lastFailure;
  }

  /** A count that goes up with each row that is read from the file. */
  get rowsRead(): number {
    return this.#replica.source.rowsRead;
  }

  clock(collection: CollectionModel, id: string): Clock | undefined {
    return this.#clocks.get(collection)?.get(id) ?? this.#replica.clock(collection, id);
  }

  setClock(collection: CollectionModel, id: string, clock: Clock): void {
    entryOf(this.#clocks, collection, () => new Map()).set(id, clock);
  }

  lastSeq(device: string, stream: string): number {
    return this.#outcomes.get(device)?.streams.get(stream) ?? this.#replica.outcomes.lastSeq(device, stream);
  }

  consume(device: string, stream: string, seq: number): void {
    entryOf(this.#outcomes, device, noOutcomes).streams.set(stream, seq);
  }

  tell(device: string, notice: Notice): void {
    entryOf(this.#outcomes, device, noOutcomes).notices.push(notice);
  }

  /** Deletes the old outcomes that a device at `version` has already received. */
  forget(device: string, version: number): void {
    for (const record of this.#replica.outcomes.forgettable(device, version, this.time))
      this.#forgotten.push(record);
  }

  /** Moves a device's outcomes from its signed-out key to its user's key, so that resent writes are still recognized. */
  handOver(from: string, to: string): void {
    const records = this.#replica.outcomes.recordsOf(from);
    for (const { streams, notices } of outcomesIn(records).values()) {
      for (const [stream, seq] of streams) this.consume(to, stream, Math.max(seq, this.lastSeq(to, stream)));
      for (const notice of notices) this.tell(to, notice);
    }
    for (const { collection, id } of [...records, ...this.#replica.outcomes.surplus(from, 0)])
      this.#forgotten.push({ collection, id, data: null, meta: null });
  }

  /** Whether these changes would add to the stored rows, and take them past the quota. */
  isOverQuota(changes: readonly Change[]): boolean {
    const growth = this.#growthOf(changes);
    return growth > 0 && this.#replica.source.storedBytes + this.#grown + growth > this.#limits.storedBytes;
  }

  /** Adds a write that has succeeded. `isLocal` marks one made through `server.db`. Another program's has no `user`. */
  add(id: string, changes: readonly Change[], isLocal: boolean, user?: string | null): void {
    for (const change of changes) {
      this.source.set(change.collection, change.id, change.after);
      if (!change.after) this.deletedFrom.add(change.collection);
      this.firstJobDue = Math.min(this.firstJobDue, newDueTime(change));
    }
    this.#writes.push({ id, changes, isLocal, user });
    this.size += changes.length;
    this.#grown += this.#growthOf(changes);
  }

  noteComputed(op: Op): void {
    if (op.kind === 'insert' || op.kind === 'delete' || !(op.add || op.merge || op.base)) return;
    const { collection, id, add, merge, base = {} } = op;
    const combined = Object.keys(base).filter((field) => collection.specs.get(field)?.merge);
    for (const field of [...Object.keys({ ...add, ...merge }), ...combined])
      this.computed.push({ collection: collection.name, id, field });
  }

  /** The writes that changed this row, in order. */
  writersOf({ collection, id }: Pick<StoreRecord, 'collection' | 'id'>): string[] {
    const isIt = (change: Change) => change.id === id && change.collection.name === collection;
    return this.#writes.filter(({ changes }) => changes.some(isIt)).map((write) => write.id);
  }

  /** See `Projection`. Call once all writes have been added. */
  readonly usersOf = ({ collection, id }: Pick<StoreRecord, 'collection' | 'id'>) => {
    if (!this.#users) {
      this.#users = new Map();
      for (const { changes, user } of this.#writes)
        for (const change of user === undefined ? [] : changes) {
          const users = entryOf(this.#users, change.collection.key + change.id, () => []);
          if (!users.includes(user!)) users.push(user!);
        }
    }
    return this.#users.get(JSON.stringify(collection) + id) ?? [];
  };

  readonly originOf = ({ collection, id }: Change) => {
    if (!this.#local) {
      this.#local = new Map();
      for (const { changes, isLocal } of this.#writes)
        for (const change of isLocal ? changes : [])
          entryOf(this.#local, change.collection, () => new Set()).add(change.id);
    }
    return this.#local.get(collection)?.has(id) ? 'local' : 'remote';
  };

  /** Builds the commit. Call only once. The commit has no entries if there is nothing to store. */
  finish(tag: string): Commit {
    const { version } = this;
    const replica = this.#replica;
    const changes = this.source.changes();
    const entries = changes.map((change): ReplicaRecord => {
      const { collection, id, after } = change;
      const clock = after && collection.name[0] !== '$' ? this.clock(collection, id) : undefined;
      this.#clocks.get(collection)?.delete(id);
      const data = after ? replica.source.encode(collection, after) : null;
      return { collection: collection.name, id, data, meta: clock ? JSON.stringify(clock) : null, change };
    });
    for (const [{ name: collection }, clocks] of this.#clocks) {
      for (const [id, clock] of clocks) {
        const data = replica.record(collection, id)?.data;
        if (data) entries.push({ collection, id, data, meta: JSON.stringify(clock), change: null });
      }
    }
    const records = [...this.#outcomes].flatMap(([device, outcomes]) => this.#recordsOf(device, outcomes));
    const kept = new Map(
      [...this.#forgotten, ...records].map((record) => [record.collection + record.id, record]),
    );
    const all = entries.concat([...kept.values()], formatRecords(replica.state, changes));
    return { version, tag, changes, outcomes: this.#outcomes, entries: all };
  }

  #growthOf(changes: readonly Change[]): number {
    if (this.#limits.storedBytes === Infinity) return 0;
    return changes
      .filter(isLogged)
      .reduce((sum, { before, after }) => sum + storedSize(after) - storedSize(before), 0);
  }

  #recordsOf(device: string, outcomes: Outcomes): StoreRecord[] {
    const hasLost = outcomes.notices.some(({ kind }) => kind === 'overridden');
    const room = hasLost ? thinOut(outcomes, this.#limits.noticeBytes) : 0;
    const records = outcomeRecords(device, outcomes, this.version, this.time);
    return hasLost
      ? records.concat(this.#replica.outcomes.surplus(device, room, new Set(records.map(({ id }) => id))))
      : records;
  }
}

function storedSize(row: Row | undefined): number {
  return row ? Buffer.byteLength(JSON.stringify(encodeFields(row))) : 0;
}
