import { bucketOf, Digest, placeOf } from '../protocol/digest.ts';
import type { CollectionModel } from '../schema/collection.ts';
import type { Row } from '../schema/value.ts';

/** What one collection needs for the device to hold the same as the server. */
export interface Difference {
  readonly buckets: number[];
  /** The rows to send, in the order of their buckets. Only ids, so that a slow download holds little. */
  readonly ids: string[];
}

/** Compares the rows that a device should hold with the digest of those that it does. */
export function compare(
  collection: CollectionModel,
  theirs: readonly string[],
  salt: number,
  eachRow: (visit: (row: Row) => void) => void,
): Difference {
  const digest = new Digest(collection, theirs.length, salt);
  const all: [place: number, id: string][] = [];
  eachRow((row) => {
    if (theirs.length > 0) digest.add(row);
    all.push([placeOf(row.id), row.id]);
  });
  const differs = digest.sums().map((sum, bucket) => sum !== theirs[bucket]);
  const wanted = theirs.length === 0 ? all : all.filter(([place]) => differs[bucketOf(place, theirs.length)]);
  return {
    buckets: differs.flatMap((yes, bucket) => (yes ? [bucket] : [])),
    ids: wanted.sort(([a], [b]) => a - b).map(([, id]) => id),
  };
}
