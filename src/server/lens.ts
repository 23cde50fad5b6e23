import { fingerprint } from '../hash.ts';
import { type Filter, leavesOut } from '../protocol/messages.ts';
import { ALWAYS, type Expr, NEVER } from '../query/expr.ts';
import { parseWhere } from '../query/where.ts';
import { decodeValue } from '../schema/codec.ts';
import type { CollectionModel } from '../schema/collection.ts';
import type { Access, FieldConditions } from './access.ts';
import { conditionsOf } from './metered.ts';
import { secureWhere } from './secure.ts';

/** What one device sees of one collection: its rules and its filter together. */
export interface Lens {
  readonly collection: CollectionModel;
  /** The same for two lenses exactly when they show the same. */
  readonly key: string;
  readonly where: Expr;
  readonly fields: FieldConditions;
  /** If so, the device gets only those of the rows that its queries ask for. */
  readonly onDemand: boolean;
}

export function lensFor(access: Access, collection: CollectionModel, filter: Filter = {}): Lens {
  const asked = filter.where === undefined ? ALWAYS : parseWhere(collection, decodeValue(filter.where));
  const where = secureWhere(access, collection, asked);
  conditionsOf(collection, [where]);
  const fields = new Map(access.readableFields(collection));
  for (const { name, spec } of collection.fields) if (leavesOut(filter, name, spec)) fields.set(name, NEVER);
  const hidden = [...fields].map(([field, shows]) => JSON.stringify(field) + shows.key);
  const onDemand = filter.onDemand === true;
  return {
    collection,
    where,
    fields,
    onDemand,
    key: `${JSON.stringify(collection.name)}${where.key}${hidden}${onDemand}`,
  };
}

/** Changes with anything that would change the device's rows and is not in the log: rules, claims, filters and schemas. */
export function scopeOf({ collection, key }: Lens, deviceSchema: string): string {
  return fingerprint(`${key}${[...collection.specs.keys()]}${deviceSchema}`);
}
