import { planFor } from '../../engine/read/plan.ts';
import { Reader, type Resumable } from '../../engine/read/reader.ts';
import { beginQuery } from '../../engine/read/run.ts';
import { postingsWith } from '../../engine/source/postings.ts';
import type { Source } from '../../engine/source/source.ts';
import { TidewaterError } from '../../errors.ts';
import { ALWAYS, type Expr, oneOf } from '../../query/expr.ts';
import type { ParsedQuery } from '../../query/parse.ts';
import type { Runtime } from '../../runtime.ts';
import { randomFraction } from '../../runtime.ts';
import type { CollectionModel } from '../../schema/collection.ts';
import type { Fields, Value } from '../../schema/value.ts';
import { type Holding, type Holdings, heapSize, VIEW_BYTES } from '../holdings.ts';
import type { Limits } from '../limits.ts';
import type { Metrics } from '../metrics.ts';
import { type SlowLog, searchesOf } from '../slow-log.ts';
import { ENTRIES_PER_ROW } from '../turns.ts';
import type { Access } from './access.ts';
import { ADMIN } from './admin-token.ts';

/**
 * How many rows a result has once serialized. Includes that lead back and forth share rows in memory but repeat them on
 * the wire, so each shared row's count is computed once and cached in `known`.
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

/** Bytes for each group or distinct value of an aggregate, beside its key. */
const GROUP_BYTES = 256;
const MAX_CONDITIONS = 512;
/** Reading a row counts as one read for every this many conditions that it may be tested against. */
const CONDITIONS_PER_READ = 16;

/** Counts the conditions in `parts`, those of rules included. Each costs time on every row, so too many throw. */
export function conditionsOf({ name }: CollectionModel, parts: readonly Expr[]): number {
  const count = (expr: Expr): number =>
    'of' in expr
      ? expr.of.reduce((sum, part) => sum + count(part), Number(expr.op === 'indexed'))
      : 1 + (expr.op === 'some' ? count(expr.where) : 0);
  const total = parts.reduce((sum, part) => sum + count(part), 0);
  if (total <= MAX_CONDITIONS) return total;
  throw new TidewaterError(
    'too_large',
    `The server takes ${MAX_CONDITIONS} conditions in a query on ${name}. Put lists of values in $in.`,
  );
}

/** The conditions that a query is charged for. Each sort key, measure or group counts as one more. */
function partsOf(query: ParsedQuery): Expr[] {
  const { where, collection } = query;
  const step = oneOf('in', collection.id, ['']);
  if (query.kind === 'aggregate')
    return [where, ...[...query.measures, ...(query.groupBy ?? [])].map(() => step)];
  return [
    where,
    ...query.order.flatMap(({ hops }) => [step, ...hops]),
    ...query.includes.flatMap((include) => partsOf(include.query)),
  ];
}

/** What the limits on a query come from, and who is told when it meets one. */
export interface MeterConfig {
  readonly limits: Limits;
  readonly runtime: Runtime;
  readonly metrics: Metrics;
  readonly holdings: Holdings;
  readonly slowLog: SlowLog;
}

/** Runs a secured query from outside, in one step. The node's memory has no say: a write must not depend on it. */
export function runMetered(query: ParsedQuery, source: Source, access: Access, config: MeterConfig): Value {
  let held = 0;
  const grow = (bytes: number) => {
    held += bytes;
    if (held > config.limits.heldBytesPerConnection) throw config.holdings.refuseConnection();
  };
  return beginMetered(query, source, access, config, { grow })();
}

/**
 * Begins a secured query from outside. It throws if it reads or returns too many rows, or if `holding` refuses their
 * memory. With `forView`, the memory is that of keeping the query open, and its result may have `leeway` times the rows.
 */
export function beginMetered(
  query: ParsedQuery,
  source: Source,
  access: Access,
  { limits, runtime, metrics, slowLog }: MeterConfig,
  holding: Pick<Holding, 'grow'>,
  forView?: { readonly leeway: number },
): Resumable<Value> {
  const cost = Math.ceil(conditionsOf(query.collection, partsOf(query)) / CONDITIONS_PER_READ) || 1;
  // The limit is randomized: rows that the user may not read count too, so an exact limit could be used to count them.
  const allowed =
    access.user === ADMIN ? Infinity : limits.rowsReadPerQuery * (1 + randomFraction(runtime) / 4);
  const mostRows = (forView?.leeway ?? 1) * limits.rowsPerQuery;
  const viewBytes = forView ? VIEW_BYTES : 0;
  let reads = 0;
  const refuse = (limit: keyof Limits, problem: string) => {
    metrics.refused(limit);
    return new TidewaterError('too_large', `A query on ${query.collection.name} ${problem}.`);
  };
  const tooMany = () => refuse('rowsPerQuery', `gives more than ${mostRows} rows. Give it a limit`);
  const read = (rows = 1) => {
    reads += rows;
    metrics.rowsRead += rows;
    if (reads * cost <= allowed) return;
    slowLog.note('query', Math.round(reads), 0, () => searchesOf(query));
    const most = Math.floor(limits.rowsReadPerQuery / cost);
    throw refuse('rowsReadPerQuery', `reads more than ${most} rows. Narrow it, or add an index`);
  };
  const metered: Source = {
    thresholds: source.thresholds,
    paging: source.paging,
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
    countFirst:
      source.countFirst &&
      ((collection, range) => {
        const counted = source.countFirst!(collection, range);
        read(1 + counted.count / ENTRIES_PER_ROW);
        return counted;
      }),
    postings(collection) {
      const postings = source.postings?.(collection);
      return (
        postings &&
        postingsWith(postings, {
          read(...args) {
            const found = postings.read(...args);
            read(found.length / postings.rowCost);
            return found;
          },
        })
      );
    },
  };
  const reader = new Reader(metered, true);
  /** What the selection that is under way holds. */
  let passing = 0;
  /** How many more rows or groups the query itself may find. Its includes are weighed at the end. */
  let room =
    query.kind === 'aggregate' ? mostRows : query.limit > mostRows ? query.offset + mostRows : Infinity;
  reader.keep = (value, rows) => {
    // Among rows, only the count of an include has a group.
    if (query.kind === 'rows' && Array.isArray(value)) return holding.grow(viewBytes);
    const bytes =
      (rows || 1) * (query.kind === 'aggregate' ? GROUP_BYTES + heapSize(value) : heapSize(value));
    holding.grow(bytes);
    passing += bytes;
    room -= rows;
    if (room < 0) throw tooMany();
  };
  reader.selected = (rows) => {
    holding.grow(viewBytes + heapSize(rows) - passing);
    passing = 0;
    room = Infinity;
  };
  const run = beginQuery(query, reader, (collection, row) => access.mask(collection, row, reader));
  return () => {
    const result = run();
    const rows = weigh(query, result, new WeakMap());
    if (rows > mostRows) throw tooMany();
    if (query.kind === 'rows')
      slowLog.note('query', Math.round(reads), rows + query.offset, () => searchesOf(query));
    else if (planFor(query.collection, query.where).kind === 'scan' && query.where !== ALWAYS)
      slowLog.note('query', Math.round(reads), rows, () => searchesOf(query));
    return result;
  };
}
