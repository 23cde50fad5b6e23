import { compareValues } from '../query/compare.ts';
import { type Hash, hashOf } from '../schema/codec.ts';
import type { Index } from '../schema/collection.ts';
import { entryOf, isList, type Row, type Value } from '../schema/value.ts';
import { SortedList } from './sorted-list.ts';
import { compareRows, compareToBound, type Range, type Visit } from './source.ts';

export interface MemoryIndex {
  replace(before: Row | undefined, after: Row | undefined): void;
  scan(range: Range, visit: Visit): void;
}

export function buildIndex(index: Index, rows: Iterable<Row>): MemoryIndex {
  return index.elements ? elementIndex(index, rows) : orderedIndex(index, rows);
}

function orderedIndex(index: Index, rows: Iterable<Row>): MemoryIndex {
  const list = new SortedList<Row>((a, b) => compareRows(index, a, b));
  list.append(sortRows(index, rows));
  return {
    replace(before, after) {
      if (before && !(after && compareRows(index, before, after) === 0)) list.delete(before);
      if (after) list.put(after);
    },
    scan({ lower, upper, reverse }, visit) {
      const start = (row: Row) => (compareToBound(index, row, lower) || (lower.open ? -1 : 1)) > 0;
      const end = (row: Row) => (compareToBound(index, row, upper) || (upper.open ? 1 : -1)) > 0;
      list.scan(start, end, reverse, visit);
    },
  };
}

/** A first column that is text is most often a relation key. Grouping by it beats comparing it over and over. */
function sortRows(index: Index, rows: Iterable<Row>): Row[] {
  const first = index.columns[0]!;
  if (index.columns.length === 1 || first.spec.kind !== 'string') {
    return [...rows].sort((a, b) => compareRows(index, a, b));
  }
  const groups = new Map<Value, Row[]>();
  for (const row of rows) entryOf(groups, first.read(row), () => []).push(row);
  const sorted: Row[] = [];
  for (const value of [...groups.keys()].sort(compareValues)) {
    for (const row of groups.get(value)!.sort((a, b) => compareRows(index, a, b, 1))) sorted.push(row);
  }
  return sorted;
}

/** The distinct elements that a row has in an index of array elements. */
export function elementsOf(index: Index, row: Row | undefined): Map<Hash, Value> {
  const list = row && index.columns[0]!.read(row);
  return new Map(isList(list) ? list.map((value) => [hashOf(value), value]) : []);
}

function elementIndex(index: Index, rows: Iterable<Row>): MemoryIndex {
  const holders = new Map<Hash, Map<string, Row>>();
  const replace: MemoryIndex['replace'] = (before, after) => {
    for (const hash of elementsOf(index, before).keys()) {
      const held = holders.get(hash)!;
      held.delete(before!.id);
      if (held.size === 0) holders.delete(hash);
    }
    for (const hash of elementsOf(index, after).keys())
      entryOf(holders, hash, () => new Map()).set(after!.id, after!);
  };
  for (const row of rows) replace(undefined, row);
  return {
    replace,
    scan({ lower }, visit) {
      for (const row of holders.get(hashOf(lower.key[0]!))?.values() ?? []) if (!visit(row)) return;
    },
  };
}
