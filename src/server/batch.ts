import { Overlay } from '../engine/overlay.ts';
import type { Change } from '../engine/source.ts';
import { editedFields, type Op } from '../mutation/ops.ts';
import type { Notice } from '../protocol/messages.ts';
import type { CollectionModel } from '../schema/collection.ts';
import { entryOf } from '../schema/value.ts';
import { type Clock, type Stamp, withStamp } from './clock.ts';
import type { Commit, Replica } from './replica.ts';

/** The next commit, while its writes run. Nothing of it shows until it is on disk. */
export class Batch {
  readonly version: number;
  readonly time: number;
  readonly source: Overlay;
  readonly notices: [device: string, notice: Notice][] = [];
  /** To run once it is on disk. */
  readonly effects: (() => unknown)[] = [];
  readonly #replica: Replica;
  readonly #clocks = new Map<CollectionModel, Map<string, Clock>>();
  readonly #streams = new Map<string, Map<string, number>>();
  readonly #local = new Map<CollectionModel, Set<string>>();

  constructor(replica: Replica, time: number) {
    this.#replica = replica;
    this.version = replica.head.version + 1;
    this.time = time;
    this.source = new Overlay(replica.source);
  }

  clock(collection: CollectionModel, id: string): Clock | undefined {
    return this.#clocks.get(collection)?.get(id) ?? this.#replica.clock(collection, id);
  }

  lastSeq(device: string, stream: string): number {
    return this.#streams.get(device)?.get(stream) ?? this.#replica.lastSeq(device, stream);
  }

  consume(device: string, stream: string, seq: number): void {
    entryOf(this.#streams, device, () => new Map()).set(stream, seq);
  }

  /** Takes a write that has succeeded. `isLocal` marks one made through `server.db`. */
  add(changes: readonly Change[], isLocal: boolean): void {
    for (const { collection, id, after } of changes) {
      this.source.set(collection, id, after);
      if (isLocal) entryOf(this.#local, collection, () => new Set()).add(id);
    }
  }

  /** A field is stamped even if the edit left its value as it was, so that the order of arrival decides nothing. */
  stamp(ops: readonly Op[], stamp: Stamp): void {
    for (const op of ops) {
      const { collection, id } = op;
      if (op.kind === 'delete' || collection.name[0] === '$') continue;
      const clock = op.kind === 'insert' ? undefined : this.clock(collection, id);
      const next: Clock =
        op.kind === 'insert' || (op.kind === 'upsert' && !clock)
          ? [stamp, {}]
          : withStamp(clock, editedFields(op), stamp);
      entryOf(this.#clocks, collection, () => new Map()).set(id, next);
    }
  }

  readonly originOf = ({ collection, id }: Change) =>
    this.#local.get(collection)?.has(id) ? 'local' : 'remote';

  /** Gives nothing if there is nothing to store. */
  finish(tag: string): Commit | undefined {
    const changes = this.source.changes();
    if (changes.length + this.#clocks.size + this.#streams.size + this.notices.length === 0) return undefined;
    const { version, time, notices } = this;
    return { version, tag, time, changes, notices, clocks: this.#clocks, streams: this.#streams };
  }
}
