import { ALWAYS, type Expr } from '../../query/expr.ts';
import type { CollectionModel } from '../../schema/collection.ts';
import { type Source, wholeRange } from '../source/source.ts';
import { planFor } from './plan.ts';
import { Reader, type Resumable } from './reader.ts';

/** `Paging.countMatches` for a source that has `count`. */
export function countMatches(
  reader: Reader,
  collection: CollectionModel,
  where: Expr,
  add: (count: number) => void,
): Resumable | undefined {
  const count = countRanges(reader.source, collection, where);
  return count === undefined ? undefined : () => add(count);
}

function countRanges(source: Source, collection: CollectionModel, where: Expr): number | undefined {
  if (where === ALWAYS) return source.count?.(collection, wholeRange(collection));
  const plan = planFor(collection, where);
  if (plan.kind !== 'index' || !plan.isExact) return undefined;
  let sum = 0;
  for (const range of new Reader(source).ranges(plan, false))
    sum += source.count?.(collection, range) ?? Number.NaN;
  return Number.isNaN(sum) ? undefined : sum;
}
