import { quote, suggest } from '../errors.ts';
import type { CollectionModel, Relation } from '../schema/collection.ts';
import { isRecord, kindOf } from '../schema/value.ts';
import { ALWAYS, and, type Expr, type Lookup, not, or, some } from './expr.ts';
import { Budget, invalid } from './limits.ts';
import { parseCondition } from './operators.ts';

export function parseWhere(
  collection: CollectionModel,
  where: unknown,
  budget = new Budget(),
  depth = 0,
): Expr {
  if (!isRecord(where)) invalid(`A where on ${collection.name} must be an object, not ${kindOf(where)}.`);
  budget.spend(collection.name, depth);
  return and(Object.keys(where).map((key) => parseEntry(collection, key, where[key], budget, depth)));
}

function parseEntry(
  collection: CollectionModel,
  key: string,
  given: unknown,
  budget: Budget,
  depth: number,
): Expr {
  const name = `${collection.name}.${key}`;
  budget.spend(collection.name, depth);
  if (key === '$not') return not(parseWhere(collection, given, budget, depth + 1));
  if (key === '$and' || key === '$or') {
    if (!Array.isArray(given)) invalid(`${name} must be an array of conditions, not ${kindOf(given)}.`);
    const parts = Array.from(given, (part) => parseWhere(collection, part, budget, depth + 1));
    return key === '$and' ? and(parts) : or(parts);
  }
  if (key[0] === '$') {
    invalid(
      `A where on ${collection.name} has no operator ${quote(key)}. ${suggest(key, ['$and', '$or', '$not'])}`,
    );
  }

  if (collection.specs.has(key))
    return parseCondition(collection.column(key, 'invalid_query'), given, name, budget);
  const [relation, rest] = splitRelation(collection, key);
  if (!relation) return parseCondition(collection.column(key, 'invalid_query'), given, name, budget);
  if (rest === undefined)
    return (relation.many ? parseToMany : parseToOne)(relation, given, name, budget, depth + 1);
  if (relation.many) {
    invalid(`${name} crosses a to-many relation. Write { ${relation.name}: { $some: { ${rest}: … } } }.`);
  }
  if (rest[0] === '$') invalid(`${name} must end in a field or a relation.`);
  // Through a missing row the path reads null, and the condition may well match that.
  const inner = parseEntry(relation.target, rest, given, budget, depth + 1);
  return inner.test(relation.target.blank, NOTHING) ? not(some(relation, not(inner))) : some(relation, inner);
}

const NOTHING: Lookup = { exists: () => false, first: () => undefined };

/** The relation that a dotted path starts with, if it does, and the rest of the path. */
export function splitRelation(
  collection: CollectionModel,
  path: string,
): [Relation | undefined, string | undefined] {
  const dot = path.indexOf('.');
  if (dot < 0) return [collection.relations.get(path), undefined];
  return [collection.relations.get(path.slice(0, dot)), path.slice(dot + 1)];
}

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
