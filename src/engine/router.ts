import { type Expr, holdsId } from '../query/expr.ts';
import { type Hash, hashOf } from '../schema/codec.ts';
import { idsIn } from '../schema/column.ts';
import { entryOf, isList, type Row } from '../schema/value.ts';
import type { Reader } from './reader.ts';

/** Something that can be read from a row, perhaps across relations, and may have several values. */
interface Dimension {
  readonly key: string;
  /** Whether reading it looks up other rows. */
  readonly far: boolean;
  /** Gives up, with some values missing, once it has used up the rows that it is allowed. */
  read(row: Row, reader: Reader, allowed: { rows: number }): readonly Hash[];
}

/** A row fits a route if it has each of these values. A row that matches a condition fits one of its routes. */
export type Route = readonly (readonly [Dimension, Hash])[];

const EVERY_ROW: readonly Route[] = [[]];
/** Past this many routes, a condition is routed by its narrowest part instead of by every combination. */
const MAX_COMBINED = 64;

export function routesOf(expr: Expr): readonly Route[] {
  switch (expr.op) {
    case 'in':
    case 'has': {
      const { column, op } = expr;
      const read = (row: Row) => {
        const value = column.read(row);
        return op === 'in' ? [hashOf(value)] : isList(value) ? value.map(hashOf) : [];
      };
      const dimension = { key: op + column.key, far: false, read };
      return expr.values.map((value) => [[dimension, hashOf(value)]]);
    }
    case 'indexed':
      return [[[{ ...expr.route, far: false }, expr.route.value]]];
    case 'some': {
      const { key, from, target, to } = expr.join;
      const across = (inner: Dimension): Dimension => ({
        key: key + inner.key,
        far: true,
        read(row, reader, allowed) {
          const values: Hash[] = [];
          reader.each(target, holdsId(to, idsIn(from, row)), (other) => {
            for (const value of inner.read(other, reader, allowed)) values.push(value);
            return --allowed.rows >= 0;
          });
          return values;
        },
      });
      return routesOf(expr.where).map((route) => route.map(([inner, value]) => [across(inner), value]));
    }
    case 'or': {
      const routes = expr.of.flatMap(routesOf);
      return routes.some((route) => route.length === 0) ? EVERY_ROW : routes;
    }
    case 'and':
      return expr.of.map(routesOf).reduce(intersect, EVERY_ROW);
    default:
      return EVERY_ROW;
  }
}

function intersect(a: readonly Route[], b: readonly Route[]): readonly Route[] {
  if (a.length > 1 && b.length > 1 && a.length * b.length > MAX_COMBINED) return a.length > b.length ? a : b;
  // One value for each dimension is enough, and keeps an array from multiplying with itself.
  return a.flatMap((x) =>
    b.map((y) => [...x, ...y.filter(([{ key }]) => !x.some(([other]) => other.key === key))]),
  );
}

/** One level for each dimension of a route; the targets are at the last. */
type Branch<T> = Map<Hash, Branch<T>> | Set<T>;

interface Shape<T> {
  readonly dimensions: readonly Dimension[];
  readonly root: Branch<T>;
}

/** Finds the targets whose conditions a row may match, without asking each one. */
export class Router<T> {
  readonly #shapes = new Map<string, Shape<T>>();

  get isEmpty(): boolean {
    return this.#shapes.size === 0;
  }

  add(target: T, routes: readonly Route[]): void {
    for (const route of routes) {
      const branchAt = (depth: number): Branch<T> => (depth < route.length ? new Map() : new Set());
      const shape = entryOf(this.#shapes, shapeKey(route), () => ({
        dimensions: route.map(([dimension]) => dimension),
        root: branchAt(0),
      }));
      let branch = shape.root;
      for (let depth = 0; branch instanceof Map; depth++) {
        branch = entryOf(branch, route[depth]![1], () => branchAt(depth + 1));
      }
      branch.add(target);
    }
  }

  delete(target: T, routes: readonly Route[]): void {
    for (const route of routes) {
      const prune = (branch: Branch<T> | undefined, depth: number): boolean => {
        if (branch instanceof Set) branch.delete(target);
        else if (branch && prune(branch.get(route[depth]![1]), depth + 1)) branch.delete(route[depth]![1]);
        return !branch?.size;
      };
      const key = shapeKey(route);
      if (prune(this.#shapes.get(key)?.root, 0)) this.#shapes.delete(key);
    }
  }

  /** May name a target more than once. */
  route(row: Row, reader: Reader, found: (target: T) => void): void {
    for (const { dimensions, root } of this.#shapes.values()) {
      const descend = (branch: Branch<T> | undefined, depth: number): void => {
        if (branch instanceof Set) branch.forEach(found);
        else if (branch) {
          const dimension = dimensions[depth]!;
          const values = dimension.far
            ? race(dimension, row, reader, branch, found)
            : dimension.read(row, reader, NO_LIMIT);
          for (const value of values.length > 1 ? new Set(values) : values)
            descend(branch.get(value), depth + 1);
        }
      };
      descend(root, 0);
    }
  }
}

const NO_LIMIT = Object.freeze({ rows: Infinity });

/**
 * Follows a relation to its values, unless telling every target is less work: a relation may have
 * far more rows than there are targets. Neither number is known, so both are tried with a growing allowance.
 */
function race<T>(
  dimension: Dimension,
  row: Row,
  reader: Reader,
  root: Branch<T>,
  found: (target: T) => void,
): readonly Hash[] {
  for (let few = 2; ; few *= 4) {
    const targets: T[] = [];
    const gather = (branch: Branch<T>): boolean => {
      if (branch.size > few) return false;
      if (branch instanceof Map) return [...branch.values()].every(gather);
      for (const target of branch) targets.push(target);
      return targets.length <= few;
    };
    if (gather(root)) {
      targets.forEach(found);
      return [];
    }
    const allowed = { rows: 16 * few };
    const values = dimension.read(row, reader, allowed);
    if (allowed.rows >= 0) return values;
  }
}

function shapeKey(route: Route): string {
  return route.length === 1 ? route[0]![0].key : route.map(([dimension]) => dimension.key).join();
}
