import type { Expr } from '../../query/expr.ts';
import type { Include, ParsedQuery } from '../../query/parse.ts';
import type { CollectionModel } from '../../schema/collection.ts';
import { entryOf, type Row, type Value } from '../../schema/value.ts';
import { Groups } from './groups.ts';
import type { Reader, Resumable } from './reader.ts';
import { Selection, startOf } from './selection.ts';
import { includeIds, isShaped, shapeRow } from './shape.ts';

type Mask = (collection: CollectionModel, row: Row) => Row;

/** Runs a query once. `mask` may hide fields of the rows that it finds. */
export function runQuery(root: ParsedQuery, reader: Reader, mask?: Mask): Value {
  return beginQuery(root, reader, mask)();
}

/** As `runQuery`, for a source that may fault. */
export function beginQuery(root: ParsedQuery, reader: Reader, mask?: Mask): Resumable<Value> {
  // Caches the results of includes. Otherwise includes that lead back and forth would repeat their work at every level.
  const included = new Map<Include, Map<string, Value>>();

  const include = (item: Include, row: Row): Value => {
    const ids = includeIds(item, row);
    const key = JSON.stringify(ids);
    return entryOf(
      entryOf(included, item, () => new Map()),
      key,
      () => Object.freeze(reader.resuming(item, key, () => begin(item.query, item.where(ids)))) as Value,
    );
  };
  const begin = (query: ParsedQuery, where: Expr): Resumable<Value> => {
    if (query.kind === 'aggregate') {
      const groups = new Groups(query);
      const fill = groups.fill(where, reader);
      return () => {
        fill();
        return groups.result();
      };
    }
    const selection = new Selection(query, where, startOf(query, reader));
    const shaped: Value[] = [];
    let rows: Row[] | undefined;
    return () => {
      if (!rows) {
        rows = selection.rows(query.offset, query.limit, reader);
        reader.selected?.(rows);
      }
      if (!mask && !isShaped(query)) return rows;
      for (; shaped.length < rows.length; reader.pause()) {
        const found = rows[shaped.length]!;
        const row = mask?.(query.collection, found) ?? found;
        const results = query.includes.map((item) => include(item, row));
        shaped.push(isShaped(query) ? shapeRow(query, row, results) : row);
      }
      return shaped;
    };
  };
  let read: Resumable<Value> | undefined;
  let result: Value | undefined;
  return () => {
    read ??= begin(root, root.where);
    result ??= read();
    // `Groups` freezes its list, because views share it. The caller of a one-shot query gets a copy that it may change.
    return root.kind === 'aggregate' && root.groupBy ? [...(result as readonly Value[])] : result;
  };
}
