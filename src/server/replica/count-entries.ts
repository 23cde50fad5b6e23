import { planFor, type QueryPlan } from '../../engine/read/plan.ts';
import type { Reader, Resumable } from '../../engine/read/reader.ts';
import { type Range, rangeAfter, wholeRange } from '../../engine/source/source.ts';
import { ALWAYS, type Expr } from '../../query/expr.ts';
import type { CollectionModel } from '../../schema/collection.ts';
import type { Column } from '../../schema/column.ts';

type Add = (count: number) => void;

/**
 * `Paging.countMatches` for a source that has `countFirst`. It needs a condition that all rows of an index range meet
 * alike, as a team's rows meet the rule that their reader is a member.
 */
export function countEntries(
  reader: Reader,
  collection: CollectionModel,
  where: Expr,
  add: Add,
): Resumable | undefined {
  if (!reader.source.countFirst) return undefined;
  const plan = planFor(collection, where);
  if (where !== ALWAYS && !isAlikeInRanges(collection, plan, where)) return undefined;
  let ranges: readonly Range[] | undefined;
  let at = 0;
  let counting: Resumable | undefined;
  return () => {
    ranges ??= plan.kind === 'index' ? reader.ranges(plan, false) : [wholeRange(collection)];
    for (; at < ranges.length; at++, counting = undefined, reader.pause()) {
      counting ??= countRange(reader, collection, where, ranges[at]!, add);
      counting();
    }
  };
}

function isAlikeInRanges({ indexes }: CollectionModel, plan: QueryPlan, where: Expr): boolean {
  // Rows that are named by their ids are fetched one by one in any case.
  if (plan.kind !== 'index' || plan.index.elements || plan.index === indexes[0]) return false;
  const fixed = plan.index.columns.slice(0, plan.fixed.length);
  const isFixed = (column: Column) => fixed.some(({ key }) => key === column.key);
  const isAlike = (expr: Expr): boolean => {
    if (expr.op === 'some') return isFixed(expr.join.from);
    return 'column' in expr ? isFixed(expr.column) : expr.op !== 'indexed' && expr.of.every(isAlike);
  };
  return isAlike(where);
}

/** The first rows are read: they show whether the range matches, and most ranges end among them. */
function countRange(
  reader: Reader,
  collection: CollectionModel,
  where: Expr,
  range: Range,
  add: Add,
): Resumable {
  let read = 0;
  let rest: Range | undefined;
  let walk: Resumable<unknown> | undefined = reader.walk(collection, range, (row) => {
    if (!where.test(row, reader)) return false;
    add(1);
    if (++read >= reader.source.thresholds.probeRows) rest = rangeAfter(range, row);
    return !rest;
  });
  return () => {
    walk?.();
    walk = undefined;
    for (; rest; reader.pause()) {
      const { count, last } = reader.source.countFirst!(collection, rest);
      add(count);
      rest = last && { ...range, lower: { key: last, open: true } };
    }
  };
}
