import { quote, suggest, TidewaterError } from '../errors.ts';
import { CollectionModel } from './collection.ts';
import type { Migrations } from './schema-step.ts';
import { SYSTEM } from './system.ts';
import { entryOf, own } from './value.ts';

export const MAX_NAME_LENGTH = 128;

/** What is wrong with the name of a collection, field or relation, if anything. */
export function nameProblem(name: unknown): string | undefined {
  if (typeof name !== 'string' || name === '') return 'must be a name';
  if (name.length > MAX_NAME_LENGTH) return `is longer than ${MAX_NAME_LENGTH} characters`;
  if (name[0] === '$' || name.includes('.')) return 'may not start with "$" or hold a dot: queries use those';
  return /\p{Surrogate}/u.test(name) ? 'holds a lone surrogate' : undefined;
}

/** A schema with all its names resolved. With no collections given, any name is an open collection. */
export class Model {
  /** Vue leaves an object with a tag of its own unwrapped. A proxy would break its private fields. */
  readonly [Symbol.toStringTag] = 'Model';
  readonly version: number;
  readonly collections: Map<string, CollectionModel>;
  readonly schemaless: boolean;
  migrations: Migrations = {};
  /** The collections that every device syncs on demand. */
  declare onDemand?: Readonly<Record<string, 'on-demand'>>;
  /** On a server: the collections of its capabilities, by their stored names. */
  readonly internal = new Map<string, CollectionModel>();

  constructor(version = 1, collections?: Map<string, CollectionModel>) {
    this.version = version;
    this.collections = collections ?? new Map();
    this.schemaless = !collections;
  }

  /** The collection that stored or received data names, if this schema has it. */
  find(name: string): CollectionModel | undefined {
    if (name[0] === '$') return own(SYSTEM, name.slice(1)) ?? this.internal.get(name);
    if (!this.schemaless) return this.collections.get(name);
    return entryOf(this.collections, name, () => new CollectionModel(name, new Map(), { open: true }));
  }

  /** The collection that a caller names. */
  collection(name: string, code: `invalid_${'schema' | 'query' | 'row' | 'option'}`): CollectionModel {
    const found = this.collections.get(name) ?? (nameProblem(name) ? undefined : this.find(name));
    if (found) return found;
    const hint = this.schemaless
      ? `It ${nameProblem(name)}.`
      : suggest(String(name), this.collections.keys());
    throw new TidewaterError(code, `There is no collection ${quote(String(name))}. ${hint}`);
  }
}
