import type { Expr, Lookup } from '../query/expr.ts';
import { invalid } from '../query/limits.ts';
import { compareKeys, sortValue, type Term } from '../query/order.ts';
import type { RowsQuery } from '../query/parse.ts';
import type { CollectionModel } from '../schema/collection.ts';
import { type Row, sameItems, type Value } from '../schema/value.ts';
import { type IndexAccess, planFor } from './plan.ts';
import type { Reader } from './reader.ts';
import { SortedList } from './sorted-list.ts';
import type { Bound, Range } from './source.ts';

export type Key = readonly Value[];

interface Item {
  row: Row;
  readonly key: Key;
}

const SHORT_WINDOW = 256;
const READ_AHEAD = 8;

/** The place in the order that a query starts after. What its `after` row lacks is read from the stored row. */
export function startOf({ collection, order, after }: RowsQuery, reader: Reader): Key | undefined {
  return after?.values.map((value, i) => {
    if (value !== undefined) return value;
    const row = reader.source.get(collection, after.id);
    const path = order[i]!.path.join('.');
    if (!row)
      invalid(`The after row lacks ${path}, and is no longer in ${collection.name}. Select or include it.`);
    return sortValue(order[i]!, row, reader);
  });
}

/**
 * The first matches of a query, in order. It holds every match up to its frontier, and reads on
 * from there when it runs short. The frontier is in the terms of the order that an index provides,
 * so rows that tie on those are held all or none. With no such index it holds every match.
 */
export class Selection {
  readonly #collection: CollectionModel;
  readonly #where: Expr;
  readonly #order: readonly Term[];
  readonly #start: Key | undefined;
  readonly #items: SortedList<Item>;
  readonly #compare = (a: Item, b: Item) => compareKeys(this.#order, a.key, b.key);
  #frontier: 'unread' | Key | 'end' = 'unread';
  #access: IndexAccess | undefined;
  #wanted = Infinity;
  /** The last answer of `rows`, kept while rows only change in place. */
  #window: { readonly offset: number; readonly limit: number; readonly rows: Row[] } | undefined;

  constructor({ collection, order }: RowsQuery, where: Expr, start: Key | undefined) {
    this.#collection = collection;
    this.#where = where;
    this.#order = order;
    this.#start = start;
    this.#items = new SortedList(this.#compare);
  }

  /** The matches from `offset` on. */
  rows(offset: number, limit: number, reader: Reader): Row[] {
    if (limit === 0) return [];
    if (this.#window?.offset === offset && this.#window.limit === limit) return this.#window.rows.slice();
    const wanted = offset + limit;
    const isRefill = this.#wanted === wanted;
    this.#wanted = wanted;
    if (this.#items.size < wanted && this.#frontier !== 'end') this.#readOn(wanted, isRefill, reader);
    // Some slack is kept, so that a row that goes in and out at the edge does not cost a scan each time.
    else if (this.#items.size > 4 * wanted + 32) this.#trim(2 * wanted + 16);
    const rows = this.#items.slice(offset, wanted).map((item) => item.row);
    this.#window = { offset, limit, rows };
    return rows.slice();
  }

  /** Takes a change to a matching row. Returns whether it concerned a row that is held. */
  replace(before: Row | undefined, after: Row | undefined, past: Lookup, present: Lookup): boolean {
    const old = before && this.#item(before, past);
    const next = after && this.#item(after, present);
    if (old && next && sameItems(old.key, next.key)) return before !== after && this.#swap(old, after!);

    const held = old && this.#items.delete(old);
    const enters =
      next !== undefined && this.#isAfterStart(next) && !this.#isBeyond(next.key, this.#frontier);
    if (!held && !enters) return false;
    // A row that only moved keeps its identity, though a source may have made a new object of it.
    if (held && next && before === after) next.row = held.row;
    if (enters) this.#items.put(next);
    // A large transaction would otherwise sort all its rows in, only to drop them.
    if (enters && this.#items.size > 8 * this.#wanted + 64) this.#trim(2 * this.#wanted + 16);
    this.#window = undefined;
    return true;
  }

  /** Changes a row that keeps its place. */
  #swap(old: Item, row: Row): boolean {
    const held = this.#items.find(old);
    if (!held) return false;
    // A long window is made anew once, rather than searched for each of many changes.
    if (this.#window && this.#window.rows.length > SHORT_WINDOW) this.#window = undefined;
    const at = this.#window?.rows.indexOf(held.row) ?? -1;
    if (at >= 0) this.#window!.rows[at] = row;
    held.row = row;
    return true;
  }

  #item(row: Row, lookup: Lookup): Item {
    const order = this.#order;
    const key = new Array<Value>(order.length);
    for (let i = 0; i < order.length; i++) key[i] = sortValue(order[i]!, row, lookup);
    return { row, key };
  }

  #isAfterStart({ key }: Item): boolean {
    return !this.#start || compareKeys(this.#order, key, this.#start) > 0;
  }

  #isBeyond(key: Key, frontier: 'unread' | Key | 'end'): boolean {
    if (typeof frontier === 'string') return frontier === 'unread';
    return compareKeys(this.#order, key, frontier, this.#access!.ordered) > 0;
  }

  #readOn(wanted: number, isRefill: boolean, reader: Reader): void {
    const where = this.#where;
    const found: Item[] = [];
    if (!this.#access) {
      const plan = planFor(this.#collection, where, wanted < Infinity ? this.#order : []);
      if (plan.kind === 'index' && plan.ordered > 0) this.#access = plan;
      else {
        reader.each(this.#collection, where, (row) => found.push(this.#item(row, reader)) > 0, plan);
        this.#items.append(found.filter((item) => this.#isAfterStart(item)).sort(this.#compare));
        this.#frontier = 'end';
        return;
      }
    }

    // Each range gives enough rows on its own. The range that stops first bounds what is known of them all.
    // A window that has run short is likely to again, so it reads a little ahead.
    const missing = wanted - this.#items.size + (isRefill ? Math.min(READ_AHEAD, wanted >> 2) : 0);
    let frontier: Key | 'end' = 'end';
    const ranges = reader.ranges(this.#access, this.#order[0]!.descending);
    for (const range of ranges) {
      let taken = 0;
      // A range may start before the frontier, if its own edge is in the same group of ties.
      let isPast = this.#frontier === 'unread';
      reader.source.scan(this.#collection, this.#unread(range), (row) => {
        const item = this.#item(row, reader);
        if (frontier !== 'end' && this.#isBeyond(item.key, frontier)) return false;
        isPast ||= this.#isBeyond(item.key, this.#frontier);
        if (!isPast || !this.#isAfterStart(item) || !where.test(row, reader)) return true;
        found.push(item);
        if (++taken === missing) frontier = item.key;
        return true;
      });
    }
    const known = ranges.length > 1 ? found.filter((item) => !this.#isBeyond(item.key, frontier)) : found;
    this.#items.append(known.sort(this.#compare));
    this.#frontier = frontier;
  }

  /** The part of a range that lies past the frontier, or at first from the start. */
  #unread(range: Range): Range {
    const resuming = typeof this.#frontier !== 'string';
    const from = resuming ? (this.#frontier as Key) : this.#start;
    if (!from) return range;
    const { fixed, ordered } = this.#access!;
    const bound: Bound = {
      key: [...range.lower.key.slice(0, fixed.length), ...from.slice(0, ordered)],
      open: resuming,
    };
    const side = range.reverse ? 'upper' : 'lower';
    // The range's own edge stands if it is further on than `after`.
    const edge = range[side].key.slice(fixed.length);
    return edge.length > 0 && compareKeys(this.#order, edge, from, 1) > 0
      ? range
      : { ...range, [side]: bound };
  }

  #trim(keep: number): void {
    if (!this.#access) return;
    const { key } = this.#items.slice(keep - 1, keep)[0]!;
    if (!this.#isBeyond(this.#items.last!.key, key)) return;
    this.#items.truncate((item) => this.#isBeyond(item.key, key));
    this.#frontier = key;
  }
}
