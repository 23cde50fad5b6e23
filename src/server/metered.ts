import { Reader } from '../engine/reader.ts';
import { runQuery } from '../engine/run.ts';
import type { Source } from '../engine/source.ts';
import { TidewaterError } from '../errors.ts';
import type { ParsedQuery } from '../query/parse.ts';
import type { Fields, Value } from '../schema/value.ts';
import type { Access } from './access.ts';
import type { Limits } from './limits.ts';

/**
 * How many rows a result has when it is written out. Includes that lead back and forth share their
 * rows in memory, and multiply them on the wire, so each shared row is weighed once and remembered.
 */
export function weigh(query: ParsedQuery, result: Value, known: WeakMap<object, number>): number {
  if (!Array.isArray(result)) return 1;
  if (query.kind === 'aggregate' || query.includes.length === 0) return result.length;
  let total = 0;
  for (const row of result as Fields[]) {
    let weight = known.get(row);
    if (weight === undefined) {
      weight = 1;
      for (const { relation, query: inner } of query.includes) {
        const included = inner.kind === 'rows' ? row[relation.name]! : null;
        weight += weigh(inner, relation.many || !included ? included : [included], known);
      }
      known.set(row, weight);
    }
    total += weight;
  }
  return total;
}

/** Runs a secured query from outside once, and gives up when it has read or found too many rows. */
export function runMetered(query: ParsedQuery, source: Source, access: Access, limits: Limits): Value {
  const refuse = (what: string, limit: number, remedy: string) => {
    throw new TidewaterError(
      'too_large',
      `A query on ${query.collection.name} ${what} more than ${limit} rows. ${remedy}.`,
    );
  };
  let rowsRead = 0;
  const read = () =>
    ++rowsRead > limits.rowsReadPerQuery &&
    refuse('reads', limits.rowsReadPerQuery, 'Narrow it, or add an index');
  const reader = new Reader({
    get(collection, id) {
      read();
      return source.get(collection, id);
    },
    scan(collection, range, visit) {
      read();
      source.scan(collection, range, (row) => {
        read();
        return visit(row);
      });
    },
  });
  const result = runQuery(query, reader, (collection, row) => access.mask(collection, row, reader));
  if (weigh(query, result, new WeakMap()) > limits.rowsPerQuery)
    refuse('gives', limits.rowsPerQuery, 'Give it a limit');
  return result;
}
