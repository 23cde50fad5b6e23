import type { Reader } from '../../engine/read/reader.ts';
import { runQuery } from '../../engine/read/run.ts';
import { parseRows } from '../../query/parse.ts';
import { parseWhere, splitRelation } from '../../query/where.ts';
import type { CollectionModel, Relation } from '../../schema/collection.ts';
import { isTrashed } from '../../schema/row.ts';
import { type Fields, isList, isRecord, own, type Row } from '../../schema/value.ts';
import { spell } from '../spell.ts';

const MAX_SPELLED = 200;

export function shortly(value: unknown): string {
  const text = spell(value);
  return text.length > MAX_SPELLED ? `${text.slice(0, MAX_SPELLED)}…` : text;
}

/** Says which part of `where` a row does not meet, or gives nothing if it meets all. The engine itself tests each part. */
export function whyNot(
  collection: CollectionModel,
  where: Fields,
  row: Row,
  reader: Reader,
): string | undefined {
  const failing = Object.entries(where).find(
    ([key, given]) => !parseWhere(collection, { [key]: given }).test(row, reader),
  );
  if (!failing) return undefined;
  const [key, given] = failing;
  const name = `${collection.name} ${shortly(row.id)}`;
  const reasonsFor = () => (given as Fields[]).flatMap((part) => whyNot(collection, part, row, reader) ?? []);
  if (key === '$and') return reasonsFor()[0];
  if (key === '$or') return `none of its alternatives holds (${reasonsFor().join('; ') || 'it has none'})`;
  if (key === '$not') return `${name} matches ${shortly(given)}, which it must not`;

  const [relation, rest] = collection.specs.has(key) ? [] : splitRelation(collection, key);
  if (!relation) {
    const value = key
      .split('.')
      .reduce<unknown>((inner, step) => (isRecord(inner) ? own(inner, step) : null), row);
    return `${key} of ${name} is ${shortly(value ?? null)}, and must be ${shortly(given)}`;
  }
  const related = (inner?: unknown) => firstRelated(collection, row, relation, inner, reader);
  /** Where no row is found, one that would be if it were restored. */
  const deleted = (inner?: unknown) => {
    const { target } = relation;
    const found = target.options.softDelete && firstRelated(collection, row, relation, inner, reader, true);
    return found && isTrashed(target, found)
      ? `${target.name} ${shortly(found.id)} is soft-deleted`
      : undefined;
  };
  const unmet = `${name} does not match ${shortly({ [key]: given })}`;
  if (!relation.many) {
    const other = related();
    if (!other)
      return `${name} has no ${relation.name}: ${deleted() ?? `no such row of ${relation.target.name} exists`}`;
    if (rest === undefined && given === null) return `${name} has a ${relation.name}, and must have none`;
    const inner = (rest === undefined ? given : { [rest]: given }) as Fields;
    return (
      whyNot(relation.target, inner, other, reader) ?? `${unmet}, since it has more than one ${relation.name}`
    );
  }
  const { $some, $none, $every } = given as Fields;
  const among = `among the ${relation.name} of ${name}`;
  if ($some && !related($some)) {
    const hint = deleted($some);
    return `no row of ${relation.target.name} ${among} matches ${shortly($some)}${hint ? ` (${hint})` : ''}`;
  }
  const barred = $none && related($none);
  if (barred) return `${shortly(barred.id)} ${among} matches ${shortly($none)}, which none may`;
  const odd = related({ $not: $every ?? {} });
  return odd ? `${among}, ${whyNot(relation.target, $every as Fields, odd, reader)}` : unmet;
}

function firstRelated(
  collection: CollectionModel,
  { id }: Row,
  { name, many }: Relation,
  where: unknown,
  reader: Reader,
  withDeleted = false,
): Row | undefined {
  const query = {
    where: { id },
    include: { [name]: { ...(many && { where, limit: 1 }), ...(withDeleted && { withDeleted }) } },
    ...(collection.options.softDelete && { withDeleted: true }),
  };
  const found = (runQuery(parseRows(collection, query), reader) as Row[])[0]?.[name];
  return ((isList(found) ? found[0] : found) ?? undefined) as Row | undefined;
}
