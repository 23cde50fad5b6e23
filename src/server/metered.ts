import { Reader } from '../engine/reader.ts';
import { runQuery } from '../engine/run.ts';
import type { Source } from '../engine/source.ts';
import { TidewaterError } from '../errors.ts';
import type { ParsedQuery } from '../query/parse.ts';
import type { Value } from '../schema/value.ts';
import type { Access } from './access.ts';
import type { Limits } from './limits.ts';

/** Runs a secured query from outside once, and gives up when it has read or found too many rows. */
export function runMetered(query: ParsedQuery, source: Source, access: Access, limits: Limits): Value {
  const spend = (limit: number, what: string, remedy: string) => {
    let left = limit;
    return () => {
      if (--left < 0)
        throw new TidewaterError(
          'too_large',
          `A query on ${query.collection.name} ${what} more than ${limit} rows. ${remedy}.`,
        );
    };
  };
  const read = spend(limits.rowsReadPerQuery, 'reads', 'Narrow it, or add an index');
  const found = spend(limits.rowsPerQuery, 'gives', 'Give it a limit');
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
  return runQuery(query, reader, (collection, row) => {
    found();
    return access.mask(collection, row, reader);
  });
}
