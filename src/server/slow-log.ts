import { planFor } from '../engine/read/plan.ts';
import type { Log } from '../log.ts';
import { and, type Expr, holdsId, hopsIn, partsOf } from '../query/expr.ts';
import type { OrderTerm } from '../query/order.ts';
import type { ParsedQuery } from '../query/parse.ts';
import type { Runtime } from '../runtime.ts';
import type { CollectionModel } from '../schema/collection.ts';
import type { Column } from '../schema/column.ts';

/** A read is slow if it takes this many rows, and this many for each one that it finds. */
const SLOW_ROWS = 5000;
const WASTE = 10;
const REPEAT_MS = 600_000;
/** The entries of one such period. Users choose their queries, and must not be able to fill the log. */
const MAX_ENTRIES = 100;

/** A condition, with the order that its rows are wanted in if the read can stop early. */
export type Search = readonly [collection: CollectionModel, where: Expr, order?: readonly OrderTerm[]];

export function searchesOf(query: ParsedQuery, where = query.where): Search[] {
  if (query.kind === 'aggregate') return [[query.collection, where]];
  const below = query.includes.flatMap((include) => searchesOf(include.query, include.where([''])));
  return [[query.collection, where, query.limit < Infinity ? query.order : []], ...below];
}

const nameOf = ({ path }: Column) => path.join('.');

/** The indexes that would let a search read fewer rows, like `todos (listId, due)`. */
export function missingIndexes([collection, where, order = []]: Search): string[] {
  const parts = partsOf(where);
  const plan = planFor(collection, where, order);
  const isOwn = (column: Column) => column !== collection.id && !column.folds;
  const equal = parts.flatMap((part) => (part.op === 'in' && isOwn(part.column) ? nameOf(part.column) : []));
  const lists = parts.flatMap((part) => (part.op === 'has' ? nameOf(part.column) : []));
  const ranged = parts.flatMap((part) =>
    part.op === 'test' && (part.lower || part.upper) && isOwn(part.column) ? nameOf(part.column) : [],
  );
  const [first] = order;
  const last = first?.indexable && isOwn(first.column) ? nameOf(first.column) : ranged[0];
  const columns = new Set([...equal, ...(last ? [last] : [])]);
  const wanted = columns.size > 0 ? [...columns] : lists.slice(0, 1);
  const used =
    plan.kind === 'index' ? plan.fixed.length + Number(!!(plan.ordered || plan.lower || plan.upper)) : 0;
  const exists = collection.indexes.some(({ name }) => name === wanted.join(', '));
  const findsOne =
    plan.kind === 'index' && plan.index.unique && plan.fixed.length >= plan.index.columns.length - 1;
  const isMissing =
    plan.kind !== 'union' && plan.kind !== 'own' && wanted.length > used && !exists && !findsOne;
  // Related rows are looked up for each row if the plan scans, and otherwise may be what it starts from.
  const related = hopsIn(where).flatMap(({ join, where: inner }) => [
    ...(plan.kind === 'scan' ? missingIndexes([join.target, inner]) : []),
    // Once a row is found by its id, only its own relations take reading.
    ...missingIndexes([
      join.target,
      and([holdsId(join.to, ['']), ...(join.to === join.target.id ? hopsIn(inner) : [inner])]),
    ]),
  ]);
  const branches = parts.flatMap((part) => (part.op === 'or' && plan.kind === 'scan' ? part.of : []));
  return [
    ...(isMissing ? [`${collection.name} (${wanted.join(', ')})`] : []),
    ...branches.flatMap((branch) => missingIndexes([collection, branch])),
    ...related,
  ];
}

/** Logs the queries and rules that read far more rows than they find. An entry names fields, and never a value. */
export class SlowLog {
  /** How many slow reads there have been, logged or not. */
  count = 0;
  readonly #log: Log;
  readonly #runtime: Runtime;
  readonly #logged = new Set<string>();
  #since = -Infinity;

  constructor(log: Log, runtime: Runtime) {
    this.#log = log;
    this.#runtime = runtime;
  }

  note(kind: 'query' | 'rule', read: number, found: number, searches: () => readonly Search[]): void {
    if (read < SLOW_ROWS || read < WASTE * found) return;
    this.count++;
    const now = this.#runtime.elapsed();
    if (now - this.#since > REPEAT_MS) {
      this.#logged.clear();
      this.#since = now;
    }
    const all = this.#logged.size < MAX_ENTRIES ? searches() : [];
    if (all.length === 0) return;
    const collection = all[0]![0].name;
    const missingIndex = [...new Set(all.flatMap(missingIndexes))].slice(0, 4).join('; ') || null;
    const key = `${kind} ${collection} ${missingIndex}`;
    if (this.#logged.has(key)) return;
    this.#logged.add(key);
    const remedy = missingIndex ? 'Add the missing index' : 'No index can serve its conditions';
    const details = { collection, rowsRead: read, rowsFound: found, missingIndex };
    this.#log.write('warn', kind === 'rule' ? 'rules' : 'storage', `A ${kind} is slow. ${remedy}`, details);
  }
}
