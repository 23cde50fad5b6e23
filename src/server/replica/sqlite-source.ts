import { elementsOf } from '../../engine/source/memory-index.ts';
import type { Postings } from '../../engine/source/postings.ts';
import type { Change, Paging, Range, Source, Visit } from '../../engine/source/source.ts';
import { canonical, encodeFields } from '../../schema/codec.ts';
import type { CollectionModel, Index } from '../../schema/collection.ts';
import { decodeRow } from '../../schema/packed.ts';
import { entryOf, equal, type Row, type Value } from '../../schema/value.ts';
import { type SqliteDatabase, sqliteError } from '../../storage/adapters/sqlite-driver.ts';
import type { StoreRecord } from '../store.ts';
import { SERVER_THRESHOLDS, type ServerThresholds } from '../thresholds.ts';
import { ENTRIES_PER_ROW, workOf } from '../turns.ts';
import { countEntries } from './count-entries.ts';
import { indexKey } from './index-key.ts';
import { type Kept, ReadCache } from './read-cache.ts';
import { SearchIndexes } from './search-indexes.ts';

const TABLES = `
  CREATE TABLE IF NOT EXISTS rows (
    number INTEGER PRIMARY KEY, collection TEXT NOT NULL, id TEXT NOT NULL, data TEXT NOT NULL, clock TEXT,
    UNIQUE (collection, id));
  CREATE TABLE IF NOT EXISTS indexes (
    number INTEGER PRIMARY KEY, collection TEXT NOT NULL, definition TEXT NOT NULL);
  CREATE TABLE IF NOT EXISTS entries (
    idx INTEGER NOT NULL, key BLOB NOT NULL, row INTEGER NOT NULL, PRIMARY KEY (idx, key)) WITHOUT ROWID;`;

// A scan is read in pages, because its callback may start another scan. Most stop early, so the first page is short.
const FIRST_PAGE = 8;
const SHORT_SCAN = 16;

/** The rows are on disk, so a view keeps few to spare. A read of the file itself is never interrupted. */
export const ON_DISK: Paging = { pause() {}, pin: () => () => {}, countMatches: countEntries };

function statements(db: SqliteDatabase, { loneRowSize }: ServerThresholds) {
  // With a bare parameter as its limit, SQLite would plan the statement anew on each run. A large row comes as its
  // number, so that a page is small whatever it holds.
  const scan = (order: string) =>
    db.prepare(`SELECT iif(octet_length(data) > ${loneRowSize}, number, data) AS data
      FROM entries CROSS JOIN rows ON rows.number = entries.row
      WHERE idx = ? AND key >= ? AND key < ? ORDER BY key ${order} LIMIT CAST(? AS INTEGER)`);
  return {
    get: db.prepare('SELECT data, clock FROM rows WHERE collection = ? AND id = ?'),
    page: db.prepare('SELECT number, data FROM rows WHERE collection = ? AND id > ? ORDER BY id LIMIT ?'),
    any: db.prepare('SELECT 1 FROM rows WHERE collection = ? LIMIT 1'),
    numbered: db.prepare('SELECT data FROM rows WHERE number = ?'),
    size: db.prepare('SELECT octet_length(data) AS size FROM rows WHERE collection = ? AND id = ?'),
    // The names of Tidewater's own collections start with `$`, and `%` is the next character.
    totalSize: db.prepare(
      "SELECT total(octet_length(data)) AS size FROM rows WHERE NOT (collection >= '$' AND collection < '%')",
    ),
    forward: scan('ASC'),
    backward: scan('DESC'),
    nth: db.prepare(`SELECT row AS number FROM entries
      WHERE idx = ? AND key >= ? AND key < ? ORDER BY key LIMIT 1 OFFSET CAST(? AS INTEGER)`),
    count: db.prepare('SELECT count(*) AS count FROM entries WHERE idx = ? AND key >= ? AND key < ?'),
    put: db.prepare(`INSERT INTO rows (collection, id, data, clock) VALUES (?, ?, ?, ?)
      ON CONFLICT (collection, id) DO UPDATE SET data = excluded.data, clock = excluded.clock RETURNING number`),
    fill: db.prepare('UPDATE rows SET data = ? WHERE number = ?'),
    remove: db.prepare('DELETE FROM rows WHERE collection = ? AND id = ? RETURNING number'),
    addEntry: db.prepare('INSERT OR REPLACE INTO entries VALUES (?, ?, ?)'),
    removeEntry: db.prepare('DELETE FROM entries WHERE idx = ? AND key = ?'),
    indexes: db.prepare('SELECT number, definition FROM indexes WHERE collection = ?'),
    addIndex: db.prepare('INSERT INTO indexes (collection, definition) VALUES (?, ?) RETURNING number'),
    removeIndex: db.prepare('DELETE FROM indexes WHERE number = ?'),
    removeEntries: db.prepare('DELETE FROM entries WHERE idx = ?'),
  };
}

type Stored = { number: number; data: string };

/** Rows and their indexes in SQLite. */
export class SqliteSource implements Source {
  /** Set after a schema rollback: writing a row then keeps the stored fields that only the later schema has. */
  keepsUnknown = false;
  /** The error of the last read that failed. */
  lastFailure: unknown;
  /** How many rows have been asked for or scanned. */
  rowsRead = 0;
  /** Is told of the work of each read. */
  meter: { spend(work: number): void } = { spend() {} };
  readonly paging = ON_DISK;
  readonly thresholds: ServerThresholds;
  readonly search: SearchIndexes;
  readonly #db: SqliteDatabase;
  readonly #sql: ReturnType<typeof statements>;
  readonly #cache: ReadCache;
  #storedBytes: number | undefined;
  readonly #numbers = new Map<CollectionModel, Map<Index, number>>();

  constructor(db: SqliteDatabase, thresholds: ServerThresholds = SERVER_THRESHOLDS) {
    db.exec(TABLES);
    this.thresholds = thresholds;
    this.#cache = new ReadCache(thresholds.cacheSize);
    this.#db = db;
    this.#sql = statements(db, thresholds);
    this.search = new SearchIndexes(db, {
      thresholds,
      read: (query) => {
        const postings = this.#read(query);
        this.meter.spend(2 + (postings.length >> 2));
        return postings;
      },
    });
  }

  /** The size of the app's rows as JSON. The first use reads it from the file. */
  get storedBytes(): number {
    this.#storedBytes ??= (this.#read(() => this.#sql.totalSize.get()) as { size: number }).size;
    return this.#storedBytes;
  }

  /** Call when rows have been written in another way than by `put`, or a transaction has been rolled back. */
  recount(): void {
    this.#storedBytes = undefined;
  }

  get(collection: CollectionModel, id: string): Row | undefined {
    return this.stored(collection, id)?.row;
  }

  stored(collection: CollectionModel, id: string): Kept | undefined {
    const cached = this.#cache.row(collection.name, id);
    this.#count(0);
    if (cached) return cached;
    const stored = this.#read(() => this.#sql.get.get(collection.name, id)) as Omit<Kept, 'row'> | undefined;
    const kept = stored && {
      row: decodeRow(collection, JSON.parse(stored.data)),
      data: stored.data,
      clock: stored.clock,
    };
    if (!kept) return undefined;
    this.meter.spend(workOf(kept.data.length));
    this.#cache.keepRow(collection.name, kept);
    return kept;
  }

  scan(collection: CollectionModel, range: Range | undefined, visit: Visit): void {
    const index = range?.index ?? collection.indexes[0]!;
    const number = this.prepare(collection).get(index)!;
    // Only a lookup by exact values, as a relation makes, has a cache key.
    const key =
      range && range.lower === range.upper && !range.reverse && `${number}${canonical(range.lower.key)}`;
    const cached = key && this.#cache.scan(collection.name, key);
    this.meter.spend(1);
    if (cached) {
      this.rowsRead += cached.length;
      this.meter.spend(cached.length);
      for (const row of cached) if (!visit(row)) return;
      return;
    }
    let from = indexKey(range?.lower.key ?? [], range?.lower.open);
    let to = indexKey(range?.upper.key ?? [], !range?.upper.open);
    const { readRows } = this.thresholds;
    const statement = range?.reverse ? this.#sql.backward : this.#sql.forward;
    for (
      let size = Math.min(key ? SHORT_SCAN : FIRST_PAGE, readRows), isFirst = true;
      ;
      isFirst = false, size = Math.min(4 * size, readRows)
    ) {
      const page = this.#read(() => statement.all(number, from, to, size)) as { data: string | number }[];
      if (key && isFirst && page.length < size && page.every(({ data }) => typeof data === 'string')) {
        const rows = page.map(({ data }) => this.#decode(collection, data));
        const length = page.reduce((sum, { data }) => sum + (data as string).length, 0);
        this.#cache.keepScan(collection.name, key, rows, length);
        for (const row of rows) if (!visit(row)) return;
        return;
      }
      let row: Row | undefined;
      for (const { data } of page) {
        row = this.#decode(collection, data);
        if (!visit(row)) return;
      }
      if (page.length < size) return;
      const last = index.elements
        ? [range!.lower.key[0]!, row!.id]
        : index.columns.map((column) => column.read(row!));
      if (range?.reverse) to = indexKey(last);
      else from = indexKey(last, true);
    }
  }

  countFirst(collection: CollectionModel, { index, lower, upper }: Range) {
    const within = [
      this.prepare(collection).get(index)!,
      indexKey(lower.key, lower.open),
      indexKey(upper.key, !upper.open),
    ] as const;
    const most = this.thresholds.countedEntries;
    const nth = this.#read(() => this.#sql.nth.get(...within, most - 1)) as Stored | undefined;
    const count = nth ? most : (this.#read(() => this.#sql.count.get(...within)) as { count: number }).count;
    this.meter.spend(1 + Math.floor(count / ENTRIES_PER_ROW));
    return { count, last: nth && entriesOf(index, this.#decode(collection, nth.number))[0] };
  }

  postings(collection: CollectionModel): Postings | undefined {
    this.prepare(collection);
    const index = this.search.of(collection);
    return index?.builtTo === null ? index : undefined;
  }

  /** The same read, which also counts the rows that it takes, over all its turns. */
  counting<T>(read: () => T): (() => T) & { rows: number } {
    const counted = () => {
      const before = this.rowsRead;
      try {
        return read();
      } finally {
        counted.rows += this.rowsRead - before;
      }
    };
    counted.rows = 0;
    return counted;
  }

  /** Call inside a transaction. If `change` is given, the indexes are updated too, and its collection must be prepared. */
  put({ collection: name, id, data, meta }: StoreRecord, change?: Change | null): void {
    const sql = this.#sql;
    this.#cache.forget(name, id);
    if (this.#storedBytes !== undefined && name[0] !== '$')
      this.#storedBytes +=
        Buffer.byteLength(data ?? '') - ((sql.size.get(name, id) as { size: number })?.size ?? 0);
    const stored = (data === null ? sql.remove.get(name, id) : sql.put.get(name, id, data, meta)) as
      | Stored
      | undefined;
    if (change && stored)
      this.search.of(change.collection)?.replace(change.before, change.after, stored.number);
    for (const [index, number] of change ? this.#numbers.get(change.collection)! : []) {
      const { before, after } = change!;
      if (before && after && index.columns.every((column) => equal(column.read(before), column.read(after))))
        continue;
      for (const key of keysOf(index, before)) sql.removeEntry.run(number, key);
      for (const key of keysOf(index, after)) sql.addEntry.run(number, key, stored!.number);
    }
  }

  /** The text that is stored for a row. */
  encode(collection: CollectionModel, row: Row): string {
    const stored =
      this.keepsUnknown && !collection.options.open && (this.#sql.get.get(collection.name, row.id) as Stored);
    return JSON.stringify(stored ? { ...JSON.parse(stored.data), ...encodeFields(row) } : encodeFields(row));
  }

  /** Call inside a transaction, if rows were written without updating their indexes. `prepare` rebuilds the indexes. */
  dropIndexes(name: string): void {
    this.#cache.forget(name);
    this.search.forget(name);
    for (const collection of this.#numbers.keys())
      if (collection.name === name) this.#numbers.delete(collection);
    for (const { number } of this.#sql.indexes.all(name) as Stored[]) {
      this.#sql.removeEntries.run(number);
      this.#sql.removeIndex.run(number);
    }
  }

  /** Builds and drops a collection's stored indexes to match the schema. Call outside a transaction. */
  prepare(collection: CollectionModel): Map<Index, number> {
    return entryOf(this.#numbers, collection, () =>
      this.#read(() => this.#db.transaction('write', () => this.#reconcile(collection))),
    );
  }

  #decode(collection: CollectionModel, data: string | number): Row {
    const text =
      typeof data === 'string' ? data : (this.#read(() => this.#sql.numbered.get(data)) as Stored).data;
    this.#count(text.length);
    return decodeRow(collection, JSON.parse(text));
  }

  #count(characters: number): void {
    this.rowsRead++;
    this.meter.spend(workOf(characters));
  }

  #read<T>(query: () => T): T {
    try {
      return read(query);
    } catch (error) {
      this.lastFailure = error;
      throw error;
    }
  }

  #reconcile(collection: CollectionModel): Map<Index, number> {
    const sql = this.#sql;
    this.#cache.forget(collection.name);
    const listed = sql.indexes.all(collection.name) as { number: number; definition: string }[];
    const unused = new Map(listed.map(({ number, definition }) => [definition, number]));
    const numbers = new Map<Index, number>();
    const fresh: Index[] = [];
    for (const index of collection.indexes) {
      // The id index's definition lists all fields, so adding a field rebuilds it, and the loop below fills the field in.
      const parts = index.columns.length === 1 ? [...collection.specs.keys()].sort() : index.elements;
      const definition = JSON.stringify([index.name, parts]);
      const kept = unused.get(definition);
      unused.delete(definition);
      numbers.set(index, kept ?? (sql.addIndex.get(collection.name, definition) as Stored).number);
      if (kept === undefined) fresh.push(index);
    }
    const isEmpty = !sql.any.get(collection.name);
    this.search.open(
      collection,
      unused,
      isEmpty,
      (definition) => (sql.addIndex.get(collection.name, definition) as Stored).number,
    );
    for (const number of unused.values()) {
      sql.removeEntries.run(number);
      sql.removeIndex.run(number);
    }
    for (let after = ''; fresh.length > 0; ) {
      const page = sql.page.all(collection.name, after, this.thresholds.readRows) as Stored[];
      if (page.length === 0) break;
      for (const { number, data } of page) {
        const json = JSON.parse(data);
        const row = decodeRow(collection, json);
        // A default may differ from call to call, so it is stored before it is indexed.
        const filled = JSON.stringify({ ...json, ...encodeFields(row) });
        if (filled !== data) sql.fill.run(filled, number);
        for (const index of fresh)
          for (const key of keysOf(index, row)) sql.addEntry.run(numbers.get(index)!, key, number);
        after = row.id;
      }
    }
    return numbers;
  }
}

/** A row's entries in an index. Each ends with its id. */
export function entriesOf(index: Index, row: Row | undefined): Value[][] {
  if (!row) return [];
  if (index.elements) return [...elementsOf(index, row).values()].map((element) => [element, row.id]);
  return [index.columns.map((column) => column.read(row))];
}

function keysOf(index: Index, row: Row | undefined): Buffer[] {
  return entriesOf(index, row).map((entry) => indexKey(entry));
}

/** Turns any error into a storage error, so that it is never blamed on the write that was running (invariant 11). */
export function read<T>(query: () => T): T {
  try {
    return query();
  } catch (error) {
    throw sqliteError(error, "The server's database failed");
  }
}
