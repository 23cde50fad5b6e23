import type { AggregateQuery, Measure } from '../../query/aggregate.ts';
import { compareValues, rankOf, UNORDERED } from '../../query/compare.ts';
import type { Expr } from '../../query/expr.ts';
import { canonical, type Hash, hashOf } from '../../schema/codec.ts';
import { entryOf, equal, type Fields, type Row, type Value } from '../../schema/value.ts';
import { SortedList } from '../source/sorted-list.ts';
import { ExactSum } from './exact-sum.ts';
import type { Reader, Resumable } from './reader.ts';

/** Accumulates one measure, such as a sum, for one group. `add` is never given `null`. */
interface Tally {
  add(value: Value, sign: number): void;
  read(): Value;
  /** Whether a least or greatest value has gone, and the next is not among those that were kept. */
  isShort?(): boolean;
}

interface Group {
  readonly key: readonly Value[];
  readonly tallies: readonly Tally[];
  rows: number;
  shown?: Fields;
}

/** A total order. `compareValues` alone is not one: it lets different arrays and objects tie. */
function compareDistinct(a: Value, b: Value): number {
  return compareValues(a, b) || (rankOf(a) === UNORDERED ? compareValues(canonical(a), canonical(b)) : 0);
}

function tallyFor(op: Measure['op'], spare: number, keep: Reader['keep']): Tally {
  let count = 0;
  if (op === '$count') {
    return {
      add(_, sign) {
        count += sign;
      },
      read: () => count,
    };
  }
  if (op === '$sum' || op === '$avg') {
    const sum = new ExactSum();
    return {
      add(value, sign) {
        if (typeof value !== 'number') return;
        count += sign;
        sum.add(sign * value);
      },
      read: () => (op === '$sum' ? sum.value : count > 0 ? sum.mean(count) : null),
    };
  }
  const counts = new Map<Hash, number>();
  const values = new SortedList(op === '$max' ? (a, b) => compareDistinct(b, a) : compareDistinct);
  let listed: Value | undefined;
  /** The values after this one were not kept. */
  let edge: Value | undefined;
  return {
    add(value, sign) {
      if (edge !== undefined && values.compare(value, edge) > 0) return;
      const hash = hashOf(value);
      const holders = (counts.get(hash) ?? 0) + sign;
      if (holders > 0) counts.set(hash, holders);
      else counts.delete(hash);
      if (holders === 0) values.delete(value);
      else if (holders === 1 && sign > 0) values.put(value);
      else return;
      listed = undefined;
      if (op === '$distinct') return keep?.(value, 0);
      if (values.size <= 2 * spare) return;
      const [last, ...dropped] = values.slice(spare - 1);
      for (const other of dropped) counts.delete(hashOf(other));
      values.truncate((other) => values.compare(other, last!) > 0);
      edge = last;
    },
    read() {
      if (op !== '$distinct') return values.first ?? null;
      listed ??= Object.freeze(values.slice());
      return listed;
    },
    isShort: () => edge !== undefined && values.size === 0,
  };
}

/** The state of an aggregate query. Rows can be taken out as well as put in. */
export class Groups {
  readonly #query: AggregateQuery;
  readonly #groups = new Map<Hash, Group>();
  readonly #ordered = new SortedList<Group>((a, b) =>
    a.key.reduce<number>((order, value, i) => order || compareDistinct(value, b.key[i]!), 0),
  );
  readonly #touched = new Set<Group>();
  #result: Value = Object.freeze([]);

  /** How many of the least or greatest values a group keeps. */
  #spare = Infinity;
  #keep: Reader['keep'];

  constructor(query: AggregateQuery) {
    this.#query = query;
  }

  /** Begins to take in the rows that match, in place of any that it has. */
  fill(where: Expr, reader: Reader): Resumable {
    const { collection, groupBy, measures } = this.#query;
    const { paging, thresholds } = reader.source;
    const onlyCounts =
      !groupBy && measures.every(({ op, column }) => op === '$count' && column === collection.id);
    if (paging) this.#spare = thresholds.spareRows;
    this.#keep = reader.keep;
    for (const group of this.#groups.values()) this.#touched.add(Object.assign(group, this.#noRows()));
    if (!groupBy) this.#group([]);
    const addCount = (count: number) => {
      for (const tally of this.#group([]).tallies) tally.add(true, count);
    };
    return (
      (onlyCounts && paging?.countMatches?.(reader, collection, where, addCount)) ||
      reader.scan(collection, where, (row) => {
        this.add(row, 1);
        return true;
      })
    );
  }

  /** Whether `fill` must be called again before `result`. */
  get isShort(): boolean {
    if (this.#spare === Infinity) return false;
    return [...this.#touched].some(
      ({ rows, tallies }) => rows > 0 && tallies.some((tally) => tally.isShort?.()),
    );
  }

  add(row: Row, sign: 1 | -1): void {
    const { groupBy = [], measures } = this.#query;
    const group = this.#group(groupBy.map((column) => column.read(row)));
    group.rows += sign;
    measures.forEach(({ column }, i) => {
      const value = column.read(row);
      if (value !== null) group.tallies[i]!.add(value, sign);
    });
  }

  /** Returns the same object as last time if the result is unchanged. Unchanged groups keep their objects too. */
  result(): Value {
    const { groupBy, measures } = this.#query;
    let changed = false;
    for (const group of this.#touched) {
      if (groupBy && group.rows === 0) {
        this.#groups.delete(hashKey(group.key));
        this.#ordered.delete(group);
        changed = true;
        continue;
      }
      const shown: Fields = Object.fromEntries([
        ...(groupBy ?? []).map((column, i) => [column.path.join('.'), group.key[i]]),
        ...measures.map(({ name }, i) => [name, group.tallies[i]!.read()]),
      ]);
      if (equal(shown, group.shown)) continue;
      group.shown = Object.freeze(shown);
      changed = true;
    }
    this.#touched.clear();
    if (changed) {
      const all = this.#ordered.slice().map((group) => group.shown!);
      this.#result = groupBy ? Object.freeze(all) : all[0]!;
    }
    return this.#result;
  }

  #noRows() {
    return { rows: 0, tallies: this.#query.measures.map(({ op }) => tallyFor(op, this.#spare, this.#keep)) };
  }

  #group(key: readonly Value[]): Group {
    const group = entryOf(this.#groups, hashKey(key), () => {
      const made = { key, ...this.#noRows() };
      this.#keep?.(key, 1);
      this.#ordered.put(made);
      return made;
    });
    this.#touched.add(group);
    return group;
  }
}

function hashKey(key: readonly Value[]): Hash {
  return key.length > 1 ? hashOf(key) : hashOf(key[0] ?? null);
}
