import type { Expr } from '../query/expr.ts';
import type { RowsQuery } from '../query/parse.ts';

// An on-demand query is a tree: itself, and below it each include. Both sides name its nodes alike.

export function childNode(node: string, include: number): string {
  return `${node}.${include}`;
}

/** One result of a node: the query's own has no ids, an include has one for each row that it is shown with. */
export function windowOf(node: string, ids: readonly string[]): string {
  return `${node}${JSON.stringify(ids)}`;
}

/**
 * Whether the server lists the rows of a window. A device that holds scattered rows could not work it
 * out: it cannot count an offset, tell a missing row from none, or see a gap before the limit.
 */
export function isListed({ where, order, offset, limit }: RowsQuery, isRoot: boolean): boolean {
  return (
    offset > 0 ||
    (isRoot && limit < Infinity) ||
    deniesHop(where, false) ||
    order.some(({ hops }) => hops.length > 0)
  );
}

function deniesHop(expr: Expr, negated: boolean): boolean {
  if (expr.op === 'some') return negated || deniesHop(expr.where, false);
  return 'of' in expr && expr.of.some((part) => deniesHop(part, negated || expr.op === 'not'));
}
