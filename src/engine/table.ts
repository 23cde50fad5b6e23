import type { CollectionModel, Index } from '../schema/collection.ts';
import { entryOf, type Row } from '../schema/value.ts';
import { buildIndex, type MemoryIndex } from './memory-index.ts';
import type { Change, Range, Source, Visit } from './source.ts';

/** The rows of one collection in memory. An index is built when first scanned, and kept up from then on. */
export class Table {
  readonly rows: Map<string, Row>;
  readonly #indexes = new Map<Index, MemoryIndex>();

  constructor(rows = new Map<string, Row>()) {
    this.rows = rows;
  }

  set(id: string, row: Row | undefined): void {
    if (this.#indexes.size > 0) {
      const before = this.rows.get(id);
      for (const index of this.#indexes.values()) index.replace(before, row);
    }
    if (row) this.rows.set(id, row);
    else this.rows.delete(id);
  }

  index(index: Index): MemoryIndex {
    return entryOf(this.#indexes, index, () => buildIndex(index, this.rows.values()));
  }

  /** A table with no rows, that keeps up the same indexes and these further ones. */
  emptyCopy(further: readonly Index[]): Table {
    const copy = new Table();
    for (const index of [...this.#indexes.keys(), ...further]) copy.index(index);
    return copy;
  }

  dropIndexes(): void {
    this.#indexes.clear();
  }

  scan(range: Range | undefined, visit: Visit): void {
    if (range) this.index(range.index).scan(range, visit);
    else for (const row of this.rows.values()) if (!visit(row)) return;
  }
}

/** Below this many changes, keeping an index up is cheaper than any rebuild. */
const BULK = 1000;

export class MemorySource implements Source {
  readonly #tables = new Map<CollectionModel, Table>();

  get(collection: CollectionModel, id: string): Row | undefined {
    return this.#tables.get(collection)?.rows.get(id);
  }

  scan(collection: CollectionModel, range: Range | undefined, visit: Visit): void {
    this.#tables.get(collection)?.scan(range, visit);
  }

  size(collection: CollectionModel): number {
    return this.#tables.get(collection)?.rows.size ?? 0;
  }

  /** Puts a table in place. Unless nothing has read the collection yet, the caller tells the engine how it differs. */
  load(collection: CollectionModel, table: Table): void {
    this.#tables.set(collection, table);
  }

  apply(changes: readonly Change[]): void {
    const rebuilt = changes.length < BULK ? [] : this.#mostlyRewritten(changes);
    for (const collection of rebuilt) this.table(collection).dropIndexes();
    for (const { collection, id, after } of changes) this.table(collection).set(id, after);
    // The write pays for its indexes, so that the next query does not stall on them.
    for (const collection of rebuilt) {
      for (const index of collection.indexes.slice(1)) this.table(collection).index(index);
    }
  }

  #mostlyRewritten(changes: readonly Change[]): CollectionModel[] {
    const counts = new Map<CollectionModel, number>();
    for (const { collection } of changes) counts.set(collection, (counts.get(collection) ?? 0) + 1);
    return [...counts.keys()].filter(
      (collection) => counts.get(collection)! > this.table(collection).rows.size / 2,
    );
  }

  table(collection: CollectionModel): Table {
    return entryOf(this.#tables, collection, () => new Table());
  }
}
