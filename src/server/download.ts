import { planFor } from '../engine/plan.ts';
import { Reader } from '../engine/reader.ts';
import type { Bound, Visit } from '../engine/source.ts';
import { bucketOf, Digest, placeOf } from '../protocol/digest.ts';
import type { ServerMessage } from '../protocol/messages.ts';
import type { CollectionModel } from '../schema/collection.ts';
import { roughSize } from '../schema/packed.ts';
import { filterKeys, type Row } from '../schema/value.ts';
import type { Snapshot } from './audience.ts';
import { CHUNK_ROWS, CHUNK_SIZE, packForDevice } from './chunks.ts';
import { type Lens, through } from './lens.ts';

/** What a device should hold of one collection, and the digest of what it does. */
export interface Wanted {
  readonly name: string;
  readonly theirs: readonly string[];
  /** The fields that the device has, unless it keeps any. */
  readonly fields: readonly string[] | undefined;
  /** As the device knows it. Absent if the device may no longer see any of it. */
  readonly collection: CollectionModel | undefined;
  /** All that a lens shows, or the rows that on-demand queries need. */
  readonly from: Lens | readonly Row[];
}

const ROWS_PER_SLICE = 8192;

/**
 * The messages that take a device from what it holds to what it should. Each is made when it is asked for,
 * and `undefined` stands between the slices of a long scan.
 */
export function* download(
  wanted: readonly Wanted[],
  snapshot: Snapshot,
  salt: number,
): Generator<ServerMessage | undefined> {
  const { source } = snapshot;
  const plans = [];
  for (const item of wanted) plans.push({ ...item, ...(yield* compare(item, snapshot, salt)) });
  yield {
    type: 'differs',
    rows: plans.reduce((sum, { rows }) => sum + rows.length, 0),
    buckets: Object.fromEntries(plans.map(({ name, buckets }) => [name, buckets])),
  };
  for (const { name, collection, from, rows } of plans) {
    for (let next = 0; next < rows.length; ) {
      const reader = new Reader(source);
      const batch: Row[] = [];
      for (let size = 0; next < rows.length && batch.length < CHUNK_ROWS && size < CHUNK_SIZE; ) {
        const item = rows[next++]!;
        const row =
          typeof item === 'string'
            ? through(from as Lens, source.get((from as Lens).collection, item)!, reader)
            : item;
        if (!row) continue;
        batch.push(row);
        size += roughSize(row);
      }
      if (batch.length > 0) yield { type: 'rows', collection: name, put: packForDevice(collection!, batch) };
    }
  }
}

/** The buckets that differ, and their rows in bucket order. Past what the snapshot may hold, only their ids. */
function* compare({ collection, theirs, fields, from }: Wanted, snapshot: Snapshot, salt: number) {
  if (!collection) return { buckets: theirs.map((_, bucket) => bucket), rows: [] };
  const digest = new Digest(collection, theirs.length, salt);
  const known = fields && new Set(['id', ...fields]);
  const hasMore =
    known && (collection.options.open || collection.fields.some(({ name }) => !known.has(name)));
  const count = (row: Row | undefined) =>
    row && digest.add(hasMore ? (filterKeys(row, (field) => known.has(field)) as Row) : row);
  const places: number[] = [];
  const rows: (Row | string)[] = [];
  if ('where' in from) {
    const reader = new Reader(snapshot.source);
    yield* eachInSlices(reader, from, (row) => {
      places.push(placeOf(row.id));
      // A device that has rows most often needs few.
      const isHeld = theirs.length === 0 && snapshot.hold(roughSize(row));
      const shown = isHeld || theirs.length > 0 ? through(from, row, reader) : undefined;
      if (theirs.length > 0) count(shown);
      return rows.push((isHeld && shown) || row.id) > 0;
    });
  } else {
    for (const row of from) {
      if (theirs.length > 0) count(row);
      places.push(placeOf(row.id));
      rows.push(row);
    }
  }
  const differs = digest.sums().map((sum, bucket) => sum !== theirs[bucket]);
  // The top of each place with the row's position, in one number, which sorts without a callback.
  const order = Float64Array.from(places, (place, at) => bucketOf(place, 2 ** 24) * 2 ** 28 + at).sort();
  const sent: (Row | string)[] = [];
  for (const entry of order) {
    const at = entry % 2 ** 28;
    if (theirs.length === 0 || differs[bucketOf(places[at]!, theirs.length)]) sent.push(rows[at]!);
  }
  return { buckets: differs.flatMap((yes, bucket) => (yes ? [bucket] : [])), rows: sent };
}

/** Where no index narrows the rows, it reads on by id, and stops now and then. */
function* eachInSlices(reader: Reader, { collection, where }: Lens, visit: Visit): Generator<undefined> {
  const plan = planFor(collection, where);
  if (plan.kind !== 'scan') return reader.each(collection, where, visit, plan);
  const upper = { key: [], open: false };
  for (let lower: Bound = { key: [], open: false }; ; ) {
    let read = 0;
    reader.source.scan(collection, { index: collection.indexes[0]!, lower, upper, reverse: false }, (row) => {
      if (where.test(row, reader)) visit(row);
      if (++read < ROWS_PER_SLICE) return true;
      lower = { key: [row.id], open: true };
      return false;
    });
    if (read < ROWS_PER_SLICE) return;
    yield;
  }
}
