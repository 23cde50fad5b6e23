import type { Relation } from '../schema/collection.ts';
import { isRecord, kindOf } from '../schema/value.ts';
import { ALWAYS, and, type Expr, type Lookup, not, some } from './expr.ts';
import { type Budget, invalid } from './limits.ts';
import { type ParseRelated, parseEntry, parseWhere } from './where.ts';

/** A condition on a relation, or on the path `rest` beyond it. */
export const parseRelated: ParseRelated = (relation, rest, given, name, budget, depth) => {
  if (rest === undefined)
    return (relation.many ? parseToMany : parseToOne)(relation, given, name, budget, depth + 1);
  if (relation.many) {
    invalid(`${name} crosses a to-many relation. Write { ${relation.name}: { $some: { ${rest}: … } } }.`);
  }
  if (rest[0] === '$') invalid(`${name} must end in a field or a relation.`);
  // Through a missing row the path reads null, and the condition may well match that.
  const inner = parseEntry(relation.target, rest, given, budget, depth + 1);
  return inner.test(relation.target.blank, NOTHING) ? not(some(relation, not(inner))) : some(relation, inner);
};

const NOTHING: Lookup = { exists: () => false, first: () => undefined };

function parseToOne(relation: Relation, given: unknown, name: string, budget: Budget, depth: number): Expr {
  if (given === null) return not(some(relation, ALWAYS));
  if (!isRecord(given)) invalid(`${name} is a relation. Give it a where or null, not ${kindOf(given)}.`);
  const [only, ...others] = Object.keys(given);
  if ((only === '$exists' || only === '$isNull') && others.length === 0) {
    if (typeof given[only] !== 'boolean') invalid(`${name}.${only} must be true or false.`);
    return given[only] === (only === '$exists') ? some(relation, ALWAYS) : not(some(relation, ALWAYS));
  }
  return some(relation, parseWhere(relation.target, given, budget, depth));
}

function parseToMany(relation: Relation, given: unknown, name: string, budget: Budget, depth: number): Expr {
  const keys = isRecord(given) ? Object.keys(given) : [];
  if (keys.length === 0 || keys.some((key) => key !== '$some' && key !== '$none' && key !== '$every')) {
    invalid(`${name} is a to-many relation. Give it $some, $none or $every, each with a where.`);
  }
  return and(
    keys.map((key) => {
      const where = parseWhere(relation.target, (given as Record<string, unknown>)[key], budget, depth);
      return key === '$some'
        ? some(relation, where)
        : not(some(relation, key === '$none' ? where : not(where)));
    }),
  );
}
