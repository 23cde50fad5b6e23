import type { Outbox, QueuedWrite } from '../../client/outbox.ts';
import type { Op } from '../../mutation/ops.ts';
import { entryOf } from '../../schema/value.ts';
import { MAX_BATCH } from './line.ts';
import type { Writers } from './mark.ts';

/** The writes of the outbox that a push may have sent, whatever its batch size, and how far a row has come in them. */
export class PendingWrites {
  readonly #writes: QueuedWrite[] = [];
  readonly #keys = new Map<string, Map<number, string>>();
  #byOp: Map<Op, QueuedWrite> | undefined;

  constructor(outbox: Outbox) {
    for (let i = 0; i < Math.min(outbox.size, MAX_BATCH); i++) {
      const write = outbox.at(i)!;
      this.#writes.push(write);
      entryOf(this.#keys, write.stream, () => new Map()).set(write.seq, write.key);
    }
  }

  hasStream(stream = ''): boolean {
    return this.#keys.has(stream);
  }

  /**
   * A row gets its writes in the order of the outbox, so one that it has had vouches for all before it. Those may have
   * left no mark, since they changed nothing, or more openings may have made them than a mark names.
   */
  hasHad(writers: Writers, write: QueuedWrite): boolean {
    return writers.some(([stream, seq]) =>
      stream === write.stream ? seq >= write.seq : (this.#keys.get(stream)?.get(seq) ?? '') > write.key,
    );
  }

  /** Whether a row had the operation between two of its versions. */
  isBetween(before: Writers = [], after: Writers = [], op: Op): boolean {
    this.#byOp ??= new Map(this.#writes.flatMap((write) => write.ops.map((each) => [each, write] as const)));
    const write = this.#byOp.get(op);
    return write !== undefined && this.hasHad(after, write) && !this.hasHad(before, write);
  }
}
