import { quote, suggest } from '../errors.ts';
import type { CollectionModel } from '../schema/collection.ts';
import type { Column } from '../schema/column.ts';
import type { FieldKind } from '../schema/field.ts';
import { isRecord, own } from '../schema/value.ts';
import type { Expr } from './expr.ts';
import { type Budget, invalid } from './limits.ts';

export interface Measure {
  readonly name: string;
  readonly op: keyof typeof MEASURES;
  readonly column: Column;
}

export interface AggregateQuery {
  readonly kind: 'aggregate';
  /** The same for two queries exactly when their results are. */
  readonly key: string;
  readonly collection: CollectionModel;
  readonly where: Expr;
  /** Without it the result is one object, and not a list of groups. */
  readonly groupBy: readonly Column[] | undefined;
  readonly measures: readonly Measure[];
  /** On a device that holds only some of the rows: the name under which the server sends the result. */
  readonly answeredAs?: string;
}

const NUMERIC: FieldKind[] = ['number', 'integer', 'json'];
const PLAIN: FieldKind[] = [...NUMERIC, 'string', 'enum', 'boolean', 'date', 'bytes'];
const MEASURES = {
  $count: [...PLAIN, 'array', 'object'],
  $sum: NUMERIC,
  $avg: NUMERIC,
  $min: PLAIN,
  $max: PLAIN,
  $distinct: PLAIN,
};

export function aggregateQuery(
  collection: CollectionModel,
  where: Expr,
  measures: readonly Measure[],
  groupBy?: readonly Column[],
): AggregateQuery {
  const parts = measures.map(({ name, op, column }) => JSON.stringify(name) + op + column.key);
  const key = `${collection.key}${where.key}by(${groupBy?.map((column) => column.key)})${parts}`;
  return { kind: 'aggregate', key, collection, where, groupBy, measures };
}

export function countQuery(collection: CollectionModel, where: Expr): AggregateQuery {
  return aggregateQuery(collection, where, [{ name: 'count', op: '$count', column: collection.id }]);
}

export function parseAggregate(
  collection: CollectionModel,
  where: Expr,
  { aggregate = {}, groupBy }: Record<string, unknown>,
  budget: Budget,
): AggregateQuery {
  const columnOf = (path: unknown, role: string, kinds: readonly string[]) => {
    budget.spend(collection.name, 0);
    if (typeof path !== 'string') invalid(`${role} on ${collection.name} takes the name of a field.`);
    const column = collection.column(path, 'invalid_query');
    if (kinds.includes(column.spec.kind)) return column;
    return invalid(`${role} cannot use ${collection.name}.${path}, whose type is ${column.spec.kind}.`);
  };
  const groups =
    groupBy === undefined ? undefined : [groupBy].flat().map((path) => columnOf(path, 'groupBy', PLAIN));

  const usage = `An aggregate on ${collection.name} is like { total: { $sum: 'price' }, rows: { $count: true } }.`;
  const measures = Object.entries(isRecord(aggregate) ? aggregate : invalid(usage)).map(([name, given]) => {
    const [entry, ...others] = isRecord(given) ? Object.entries(given) : [];
    if (!entry || others.length > 0) invalid(usage);
    const [op, path] = entry;
    const kinds = own<readonly string[]>(MEASURES, op);
    if (!kinds) invalid(`There is no aggregate ${quote(op)}. ${suggest(op, Object.keys(MEASURES))}`);
    if (groups?.some((column) => column.path.join('.') === name)) {
      invalid(`The aggregate ${quote(name)} has the name of a groupBy field. Rename it.`);
    }
    return {
      name,
      op: op as Measure['op'],
      column: columnOf(op === '$count' && path === true ? 'id' : path, op, kinds),
    };
  });
  return aggregateQuery(collection, where, measures, groups);
}
