import type { CollectionModel } from '../schema/collection.ts';
import { entryOf, equal, type Row } from '../schema/value.ts';
import { type Change, compareRows, type Range, type Source, type Visit } from './source.ts';
import { Table } from './table.ts';

interface Layer {
  readonly table: Table;
  readonly deleted: Set<string>;
}

/**
 * A source with some rows replaced, added or hidden. It serves as a transaction's draft of the
 * future, and, given the rows as they were before some changes, as the past.
 */
export class Overlay implements Source {
  readonly #base: Source;
  readonly #layers = new Map<CollectionModel, Layer>();

  constructor(base: Source) {
    this.#base = base;
  }

  get isEmpty(): boolean {
    return this.#layers.size === 0;
  }

  get(collection: CollectionModel, id: string): Row | undefined {
    const layer = this.#layers.get(collection);
    return layer?.table.rows.get(id) ?? (layer?.deleted.has(id) ? undefined : this.#base.get(collection, id));
  }

  set(collection: CollectionModel, id: string, row: Row | undefined): void {
    const { table, deleted } = entryOf(this.#layers, collection, emptyLayer);
    table.set(id, row);
    if (!row) deleted.add(id);
    else if (deleted.size > 0) deleted.delete(id);
  }

  /** Goes on showing the rows as they were before `changes`, which the base has taken. */
  holdBack(changes: readonly Change[]): this {
    for (const { collection, id, before } of changes) {
      const layer = this.#layers.get(collection);
      if (!layer || !covers(layer, id)) this.set(collection, id, before);
    }
    return this;
  }

  scan(collection: CollectionModel, range: Range | undefined, visit: Visit): void {
    const layer = this.#layers.get(collection);
    if (!layer) {
      this.#base.scan(collection, range, visit);
      return;
    }
    const mine: Row[] = [];
    layer.table.scan(range, (row) => mine.push(row) > 0);
    const sign = range?.reverse ? -1 : 1;
    const comesFirst = (own: Row, other: Row) =>
      !range || range.index.elements || sign * compareRows(range.index, own, other) < 0;
    let next = 0;
    let going = true;
    this.#base.scan(collection, range, (row) => {
      if (covers(layer, row.id)) return true;
      while (going && next < mine.length && comesFirst(mine[next]!, row)) going = visit(mine[next++]!);
      going &&= visit(row);
      return going;
    });
    while (going && next < mine.length) going = visit(mine[next++]!);
  }

  /** The rows of a collection that this has replaced or added. */
  tableOf(collection: CollectionModel): Table | undefined {
    return this.#layers.get(collection)?.table;
  }

  /** How this differs from its base. */
  changes(): Change[] {
    const changes: Change[] = [];
    this.#layers.forEach(({ table, deleted }, collection) => {
      const note = (after: Row | undefined, id: string) => {
        const before = this.#base.get(collection, id);
        if (!equal(before, after)) changes.push({ collection, id, before, after });
      };
      table.rows.forEach(note);
      if (deleted.size > 0) for (const id of deleted) note(undefined, id);
    });
    return changes;
  }
}

function covers({ table, deleted }: Layer, id: string): boolean {
  return table.rows.has(id) || deleted.has(id);
}

function emptyLayer(): Layer {
  return { table: new Table(), deleted: new Set() };
}
