import { Outdated } from '../../engine/source/fault.ts';
import { randomName } from '../../ids.ts';
import { utf8Length } from '../../protocol/limits.ts';
import { type Runtime, yieldToEventLoop } from '../../runtime.ts';
import type { TextIndex } from '../../schema/collection.ts';
import { checkedText } from '../journal/checksum.ts';
import { entryKey, through, under } from '../journal/keys.ts';
import type { Directory, Run } from '../journal/manifest.ts';
import type { KeyRange, ReadEntry, StorageEntry } from '../port.ts';
import { encodeFilter } from './bloom.ts';
import { type Batches, type Entry, encodePage, Page, sizeOf } from './page.ts';

/** How much of a run's last key is stored. */
export const LAST_KEY_LENGTH = 64;

/** What writing and streaming runs need of a storage. */
export interface Disk {
  readonly runtime: Runtime;
  /** The bytes of memory in which entries may be sorted. */
  readonly sortBytes: number;
  /** Any of the schema's search indexes, for its code. */
  readonly search?: TextIndex | undefined;
  /** A recent revision. It only keeps the keys of new runs at the end of their range. */
  readonly revision: number;
  read(ranges: readonly KeyRange[]): Promise<ReadEntry[][]>;
  /** Stores parts of runs that nothing refers to yet. */
  put(entries: readonly StorageEntry[]): Promise<void>;
  /** Removes such runs again. */
  remove(ranges: readonly KeyRange[]): Promise<void>;
}

/** A part of a run is missing or damaged. Most often a compaction has replaced the run, which is no damage. */
export class Unreadable extends Outdated {
  readonly key: string;

  constructor(key: string) {
    super('A stored page could not be read.');
    this.key = key;
  }
}

/** Is told of an unreadable page, which is left out unless this throws. */
export type Skip = (key: string) => Promise<void>;

/** The storage key of a run's page, of a block of its directory, or of that block's filter. */
export function partKey(prefix: string, id: string, kind: 'p' | 'd' | 'f', place: number): string {
  return `${prefix}${id}/${kind}${place.toString(36).padStart(5, '0')}`;
}

/** Writes and streams the runs under one prefix of a storage. */
export class RunStore {
  readonly disk: Disk;
  readonly prefix: string;
  /** The ids of the runs that it has begun. */
  readonly written: string[] = [];
  #waiting: StorageEntry[] = [];
  #waitingSize = 0;
  #storing: Promise<void> | undefined;

  constructor(disk: Disk, prefix: string) {
    this.disk = disk;
    this.prefix = prefix;
  }

  /** Only the index by id `hasFilter`. Call `pace` now and then while adding to the writer. */
  writer(hasFilter: boolean): RunWriter {
    const { runtime, revision } = this.disk;
    const id = entryKey('', revision, this.written.length) + randomName(runtime).slice(0, 6);
    this.written.push(id);
    return new RunWriter(id, hasFilter, runtime, (kind, place, text) => {
      this.#waiting.push([partKey(this.prefix, id, kind, place), text]);
      this.#waitingSize += text.length;
    });
  }

  /** Gives no run if there are no entries. */
  async write(batches: Batches, hasFilter: boolean): Promise<Run[]> {
    const writer = this.writer(hasFilter);
    for await (const batch of batches) {
      for (let i = 0; i < batch.length; i++) writer.add(batch[i]!);
      await this.pace();
    }
    return writer.finish();
  }

  /** Starts to store what is waiting, if that is enough for a commit. The next pages are made while it is under way. */
  async pace(): Promise<void> {
    if (this.#waitingSize < this.disk.runtime.thresholds.sliceSize) return;
    await this.#storing;
    this.#storing = this.disk.put(this.#take());
    this.#storing.catch(() => {});
    await yieldToEventLoop(this.disk.runtime);
  }

  /** Stores all that was written, so that it can be read. */
  async flush(): Promise<void> {
    await this.#storing;
    if (this.#waiting.length > 0) await this.disk.put(this.#take());
  }

  /** Streams a run's entries, reading `pages` at a time. It needs no directory. */
  async *entries(run: Run, pages: number, skip?: Skip): AsyncGenerator<Entry[]> {
    const keyAt = (page: number) => partKey(this.prefix, run.id, 'p', page);
    const readFrom = (start: number) => {
      const reading = this.disk.read([through(keyAt(start), keyAt(start + pages - 1))]);
      reading.catch(() => {});
      return reading;
    };
    for (let start = 0, next = readFrom(0); start < run.pages; start += pages) {
      const found = new Map((await next)[0]!.map((entry) => [entry[0], entry]));
      if (start + pages < run.pages) next = readFrom(start + pages);
      const entries: Entry[] = [];
      for (let at = start; at < Math.min(run.pages, start + pages); at++) {
        const text = checkedText(found.get(keyAt(at)) ?? ['', null]);
        if (text === undefined && !skip) throw new Unreadable(keyAt(at));
        if (text === undefined) await skip!(keyAt(at));
        else for (let page = new Page(text), i = 0; i < page.keys.length; i++) entries.push(page.entry(i));
      }
      if (entries.length > 0) yield entries;
    }
  }

  /** The range that holds one run. */
  rangeOf(id: string): KeyRange {
    return under(`${this.prefix}${id}/`);
  }

  /** The ranges that hold everything under the prefix but these runs. */
  allBut(runs: readonly Run[]): KeyRange[] {
    const edges = runs.map(({ id }) => id).sort();
    return [...edges, '~'].map((id, i) => [
      this.prefix + (i > 0 ? `${edges[i - 1]}/~` : ''),
      this.prefix + id,
    ]);
  }

  /** Forgets what is not stored yet, and waits for what is being stored. */
  async abandon(): Promise<void> {
    this.#take();
    await this.#storing?.catch(() => {});
    this.#storing = undefined;
  }

  #take(): StorageEntry[] {
    this.#waitingSize = 0;
    return this.#waiting.splice(0);
  }
}

type Listing = { firsts: string[]; counts: number[] };
type Put = (kind: 'p' | 'd' | 'f', place: number, text: string) => void;

export const sumOf = (numbers: Directory['counts']) => numbers.reduce((sum, item) => sum + item, 0);

/** Cuts entries, given in key order, into the pages and the directory of one run. */
export class RunWriter {
  readonly #id: string;
  readonly #runtime: Runtime;
  readonly #put: Put;
  readonly #top: Listing = { firsts: [], counts: [] };
  #block: Listing = { firsts: [], counts: [] };
  #blockKeys: string[] | undefined;
  #entries: Entry[] = [];
  #pageSize = 0;
  #lastKey = '';
  #pages = 0;
  #size = 0;
  #bytes = 0;

  constructor(id: string, hasFilter: boolean, runtime: Runtime, put: Put) {
    this.#id = id;
    this.#runtime = runtime;
    this.#blockKeys = hasFilter ? [] : undefined;
    this.#put = (kind, place, text) => {
      this.#bytes += /[^\n-~]/.test(text) ? utf8Length(text) : text.length;
      put(kind, place, text);
    };
  }

  add(entry: Entry): void {
    this.#entries.push(entry);
    this.#blockKeys?.push(entry.key);
    this.#pageSize += sizeOf(entry);
    if (this.#pageSize >= this.#runtime.thresholds.runPageSize) this.#endPage();
  }

  finish(): Run[] {
    if (this.#entries.length > 0) this.#endPage();
    if (this.#block.firsts.length > 0) this.#endBlock();
    const { blockPages } = this.#runtime.thresholds;
    const last = this.#lastKey.slice(0, LAST_KEY_LENGTH);
    const run = { id: this.#id, pages: this.#pages, size: this.#size, bytes: this.#bytes, last, blockPages };
    return run.pages > 0 ? [{ ...run, top: this.#top }] : [];
  }

  #endPage(): void {
    const entries = this.#entries;
    const { key } = entries[0]!;
    // The directory needs only enough of the key to set it apart from the page before, however long the key is.
    let length = 0;
    while (key[length] === this.#lastKey[length]) length++;
    this.#block.firsts.push(key.slice(0, Math.max(length + 1, LAST_KEY_LENGTH)));
    this.#block.counts.push(entries.reduce((sum, { weight }) => sum + weight, 0));
    this.#put('p', this.#pages++, encodePage(entries));
    this.#size += this.#pageSize;
    [this.#lastKey, this.#entries, this.#pageSize] = [entries.at(-1)!.key, [], 0];
    if (this.#block.firsts.length === this.#runtime.thresholds.blockPages) this.#endBlock();
  }

  #endBlock(): void {
    const place = this.#top.firsts.push(this.#block.firsts[0]!) - 1;
    this.#top.counts.push(sumOf(this.#block.counts));
    this.#put('d', place, JSON.stringify(this.#block));
    if (this.#blockKeys) this.#put('f', place, encodeFilter(this.#blockKeys.splice(0)));
    this.#block = { firsts: [], counts: [] };
  }
}
