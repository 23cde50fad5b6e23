import { firstReached } from '../../engine/source/sorted-list.ts';
import { pacer, type Runtime, yieldToEventLoop } from '../../runtime.ts';
import type { Run, StoredIndex } from '../journal/manifest.ts';
import { type Batches, byKey, type Entry, sizeOf } from './page.ts';
import { type RunStore, type Skip, sumOf } from './run-store.ts';

/** How many pages a merge holds of all its runs together, if they are few enough to have one each. */
const MERGE_PAGES = 64;
/** The most runs of an index in one merge. */
export const MAX_MERGED = 128;
const BATCH_ENTRIES = 512;

/** Makes one entry, or none, of the entries that have one key. They are oldest first, and valid only during the call. */
export type Fold = (entries: readonly Entry[]) => Entry | undefined;

/** The newest entry, with the weight of them all. A deletion goes once no older run has its key. */
export const newest: Fold = (entries) => {
  const entry = entries[entries.length - 1]!;
  for (let i = 0; i < entries.length - 1; i++) entry.weight += entries[i]!.weight;
  return entry.line === '' && entry.weight === 0 ? undefined : entry;
};

/** The newest entry, unless it is a deletion. */
export const present: Fold = (entries) => {
  const entry = entries[entries.length - 1]!;
  return entry.line === '' ? undefined : entry;
};

export function streamsOf(store: RunStore, runs: readonly Run[], skip?: Skip): Batches[] {
  const pages = Math.max(1, Math.min(16, Math.floor(MERGE_PAGES / runs.length)));
  return runs.map((run) => store.entries(run, pages, skip));
}

/** Merges streams, oldest first, into one. It lets other work run between slices, which counts its consumer's work too. */
export async function* merge(
  streams: readonly Batches[],
  fold: Fold,
  runtime: Runtime,
): AsyncGenerator<Entry[]> {
  const pace = pacer(runtime.thresholds.sliceSize / 2);
  const inputs = streams.map((stream, age) => ({
    age,
    rest: Symbol.asyncIterator in stream ? stream[Symbol.asyncIterator]() : stream[Symbol.iterator](),
    held: [] as Entry[] | undefined,
  }));
  for (;;) {
    for (const input of inputs) {
      while (input.held?.length === 0) {
        input.held = (await input.rest.next()).value;
        for (const entry of input.held ?? []) entry.age = input.age;
        if (pace(input.held?.length ?? 0)) await yieldToEventLoop(runtime);
      }
    }
    const open = inputs.filter(({ held }) => held);
    if (open.length === 0) return;
    // Every entry up to the least of the last keys has been read.
    const known = open.map(({ held }) => held!.at(-1)!.key).sort()[0]!;
    const parts = open.map(({ held }) =>
      held!.splice(
        0,
        firstReached(held!, ({ key }) => key > known),
      ),
    );
    const entries = open.length === 1 ? parts[0]! : ([] as Entry[]).concat(...parts).sort(byKey);
    const same: Entry[] = [];
    for (let at = 0; at < entries.length; ) {
      const batch: Entry[] = [];
      let size = 0;
      for (const end = Math.min(entries.length, at + BATCH_ENTRIES); at < end; same.length = 0) {
        const { key } = entries[at]!;
        size += sizeOf(entries[at]!);
        while (entries[at]?.key === key) same.push(entries[at++]!);
        const entry = fold(same);
        if (entry) batch.push(entry);
      }
      if (batch.length > 0) yield batch;
      if (pace(size)) await yieldToEventLoop(runtime);
    }
  }
}

/**
 * The place of the oldest run that should be merged with all after it, if any. All are merged once a fifth of them is
 * waste. Otherwise runs of like size are, so that an entry is rewritten only a few times. While `isBusy`, that waits
 * until there are many.
 */
export function dueMerge(
  { runs, live }: StoredIndex,
  isBusy: boolean,
  { thresholds }: Runtime,
): number | undefined {
  const earliest = Math.max(0, runs.length - MAX_MERGED);
  let later = sumOf(runs.map(({ size }) => size));
  if (runs.length > 1 && later - live > live / 4) return earliest;
  if (isBusy && runs.length <= thresholds.busyRuns) return undefined;
  for (const [at, { size }] of runs.slice(0, -2).entries()) {
    later -= size;
    if (size <= 2 * later) return Math.max(at, earliest);
  }
  return undefined;
}

export async function mergeRuns(store: RunStore, index: StoredIndex, from: number): Promise<StoredIndex> {
  const entries = merge(streamsOf(store, index.runs.slice(from)), newest, store.disk.runtime);
  return {
    ...index,
    runs: [...index.runs.slice(0, from), ...(await store.write(entries, index.name === ''))],
  };
}
