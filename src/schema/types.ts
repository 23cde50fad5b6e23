import type { CollectionDeclaration } from './declaration.ts';
import type { Model } from './model.ts';
import type { Value } from './value.ts';

/** What `defineSchema` returns. */
export interface Schema<
  Collections extends { readonly [name: string]: CollectionDeclaration } = {
    readonly [name: string]: CollectionDeclaration;
  },
  Relations = unknown,
> {
  readonly version: number;
  readonly '~types': { collections: Collections; relations: Relations };
  /** @internal */
  readonly model: Model;
}

/** The types of a database that was given no schema: any collection, any field. */
export type NoSchema = Schema<{
  readonly [name: string]: CollectionDeclaration<
    { readonly id: string } & { readonly [field: string]: Value | undefined },
    { readonly id?: string | undefined; readonly [field: string]: unknown },
    never
  >;
}>;

/** The names of a schema's collections. */
export type CollectionName<S extends Schema> = keyof S['~types']['collections'] & string;

/** A row of collection `C`, as it is read. */
export type Row<
  S extends Schema,
  C extends CollectionName<S>,
> = S['~types']['collections'][C]['~types']['read'];

/** A row of collection `C`, as it is inserted. */
export type NewRow<
  S extends Schema,
  C extends CollectionName<S>,
> = S['~types']['collections'][C]['~types']['write'];

/** `T` without its index signature: what an open collection declares. */
export type Declared<T> = { [K in keyof T as string extends K ? never : K]: T[K] };

/** The unique keys of collection `C`, each as a list of paths. */
export type UniqueKeys<
  S extends Schema,
  C extends CollectionName<S>,
> = S['~types']['collections'][C]['~types']['unique'];

/** The relations of collection `C`, by name. */
export type RelationsOf<S extends Schema, C> = C extends keyof S['~types']['relations']
  ? S['~types']['relations'][C]
  : Record<never, never>;

/** No value has this type, so the compiler reports an error that shows `Reason`. */
export interface Refused<Reason extends string> {
  readonly '~refused': Reason;
}
