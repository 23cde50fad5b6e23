import type { IndexDefinition, Run, StoredIndex } from '../journal/manifest.ts';
import { MAX_MERGED, mergeRuns } from './merge.ts';
import { type Batches, type Entry, sizeOf } from './page.ts';
import { Indexer } from './rows.ts';
import type { RunStore } from './run-store.ts';
import { idOf } from './sort-key.ts';
import { ENTRY_BYTES, inOrder } from './sorter.ts';

/** Gives the stored row for each entry's id, where there is one. */
export type FindRows = (entries: readonly Entry[]) => Promise<(Entry | undefined)[]> | (Entry | undefined)[];

export const emptyIndex = ({ name, columns, elements, search }: IndexDefinition): StoredIndex => ({
  name,
  columns,
  elements,
  search,
  live: 0,
  runs: [],
});

/** Writes changed rows as new runs of each index. The old rows are needed to delete their keys, and for the weights. */
export async function writeRows(
  store: RunStore,
  [byId, ...others]: readonly StoredIndex[],
  changes: Batches,
  find?: FindRows,
): Promise<StoredIndex[]> {
  const writer = store.writer(true);
  const secondary = new IndexWriter(store, others);
  let { live } = byId!;
  for await (const batch of changes) {
    const found = (await find?.(batch)) ?? [];
    for (let i = 0; i < batch.length; i++) {
      const [entry, before] = [batch[i]!, found[i]];
      if (entry.line === (before?.line ?? '') && entry.fields === (before?.fields ?? '')) continue;
      const after = entry.line === '' ? undefined : entry;
      entry.weight = Number(!!after) - Number(!!before);
      live += (after ? sizeOf(after) : 0) - (before ? sizeOf(before) : 0);
      writer.add(entry);
      secondary.replace(before, after);
    }
    await secondary.pace();
    await store.pace();
  }
  return [{ ...byId!, live, runs: [...byId!.runs, ...writer.finish()] }, ...(await secondary.finish())];
}

/** Builds further indexes over rows that are stored already. */
export async function buildIndexes(
  store: RunStore,
  definitions: readonly IndexDefinition[],
  rows: Batches,
): Promise<StoredIndex[]> {
  const writer = new IndexWriter(store, definitions.map(emptyIndex));
  for await (const batch of rows) {
    for (const row of batch) writer.replace(undefined, row);
    await writer.pace();
  }
  return writer.finish();
}

/** Collects the entries of the indexes beside the one by id. Each time memory is full, they become a run of each. */
class IndexWriter {
  readonly #store: RunStore;
  readonly #indexer: Indexer;
  readonly #indexes: (StoredIndex & { live: number; coveredSize: number; runs: Run[] })[];
  readonly #entries: Entry[][];
  /** For each index, the place from which its runs are new and not merged. */
  readonly #unmerged: number[];
  #bytes = 0;

  constructor(store: RunStore, all: readonly StoredIndex[]) {
    const { search } = store.disk;
    const indexes = all.filter((index) => !index.search || index.search.version === search?.version);
    this.#store = store;
    this.#indexer = new Indexer(indexes, search);
    const { coveredSize } = store.disk.runtime.thresholds;
    this.#indexes = indexes.map((index) => ({
      ...index,
      coveredSize: index.coveredSize ?? coveredSize,
      runs: [...index.runs],
    }));
    this.#entries = indexes.map(() => []);
    this.#unmerged = indexes.map(({ runs }) => runs.length);
  }

  replace(before: Entry | undefined, after: Entry | undefined): void {
    if (this.#indexes.length === 0) return;
    const oldKeys = before && this.#indexer.keysOf(before);
    const nextKeys = after && this.#indexer.keysOf(after);
    this.#bytes += after?.line.length ?? 0;
    this.#indexes.forEach((index, i) => {
      const add = (entry: Entry) => {
        this.#entries[i]!.push(entry);
        this.#bytes += entry.key.length + ENTRY_BYTES;
      };
      const old = entriesIn(index, before, oldKeys?.[i]);
      for (const entry of old.values()) index.live -= sizeOf(entry);
      for (const entry of entriesIn(index, after, nextKeys?.[i]).values()) {
        const was = old.get(entry.key);
        old.delete(entry.key);
        index.live += sizeOf(entry);
        if (was) entry.weight = 0;
        if (entry.line !== was?.line || entry.fields !== was.fields) add(entry);
      }
      for (const key of old.keys()) add({ key, line: '', fields: '', weight: -1, age: 0 });
    });
  }

  async pace(): Promise<void> {
    if (this.#bytes > this.#store.disk.sortBytes) await this.#spill(MAX_MERGED);
  }

  async finish(): Promise<StoredIndex[]> {
    await this.#spill(this.#store.disk.runtime.thresholds.busyRuns + 1);
    return this.#indexes;
  }

  /** A query reads a page of every run, so `tooMany` new ones are merged at once, and not only after they are published. */
  async #spill(tooMany: number): Promise<void> {
    const store = this.#store;
    this.#bytes = 0;
    for (const [i, { runs }] of this.#indexes.entries())
      runs.push(...(await store.write(inOrder(this.#entries[i]!.splice(0)), false)));
    for (const [i, index] of this.#indexes.entries()) {
      const from = this.#unmerged[i]!;
      const replaced = index.runs.slice(from);
      if (replaced.length < tooMany) continue;
      await store.flush();
      index.runs = [...(await mergeRuns(store, index, from)).runs];
      this.#unmerged[i] = index.runs.length;
      await store.disk.remove(replaced.map(({ id }) => store.rangeOf(id)));
    }
  }
}

/** What an index stores of a row, by key. */
function entriesIn(
  { coveredSize }: { readonly coveredSize: number },
  row: Entry | undefined,
  keys: string[] | Map<string, string> | undefined,
): Map<string, Entry> {
  if (!row) return NONE;
  const entries = new Map<string, Entry>();
  const add = (key: string, line: string, fields = '') =>
    entries.set(key, { key, line, fields, weight: 1, age: 0 });
  if (keys instanceof Map) for (const [key, marks] of keys) add(key, marks);
  else if (row.line.length <= coveredSize) for (const key of keys!) add(key, row.line, row.fields);
  else for (const key of keys!) add(key, JSON.stringify([idOf(row.key)]));
  return entries;
}

const NONE = new Map<string, Entry>();
