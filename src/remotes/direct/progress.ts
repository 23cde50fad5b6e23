import type { Outbox, QueuedWrite } from '../../client/outbox.ts';
import { entryOf } from '../../schema/value.ts';
import { MAX_BATCH } from './line.ts';
import type { Writers } from './mark.ts';

/** Whether a row with these writers is done with a write. */
export type HasHad = (writers: Writers, write: QueuedWrite) => boolean;

/**
 * A row gets its writes in the order of the outbox, so one that it has had vouches for all before it. Those may have
 * left no mark, since they changed nothing, or more openings may have made them than a mark names.
 */
export function progressIn(outbox: Outbox): HasHad {
  const keys = new Map<string, Map<number, string>>();
  // As far as any earlier push can have come, whatever its batch size.
  for (let i = 0; i < Math.min(outbox.size, MAX_BATCH); i++) {
    const { stream, seq, key } = outbox.at(i)!;
    entryOf(keys, stream, () => new Map()).set(seq, key);
  }
  return (writers, write) =>
    writers.some(([stream, seq]) =>
      stream === write.stream ? seq >= write.seq : (keys.get(stream)?.get(seq) ?? '') > write.key,
    );
}
