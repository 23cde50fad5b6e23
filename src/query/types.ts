import type { CollectionName, Row, Schema } from '../schema/types.ts';

/** A condition on the rows of collection `C`. */
export type Where<S extends Schema, C extends CollectionName<S>> = {
  readonly [K in keyof Row<S, C>]?: unknown;
} & {
  readonly [key: string]: unknown;
};

/** A query on collection `C`. */
export interface Query<S extends Schema, C extends CollectionName<S>> {
  readonly where?: Where<S, C>;
  readonly [option: string]: unknown;
}

/** Several named queries. */
export type Queries<S extends Schema> = { readonly [name: string]: Query<S, CollectionName<S>> };

/** One row of the result of query `Q` on collection `C`. */
export type ResultRow<S extends Schema, C extends CollectionName<S>, _Q> = Row<S, C>;

/** The result of the named queries `Q`. */
export type Results<S extends Schema, Q> = {
  readonly [K in keyof Q]: readonly ResultRow<S, K & CollectionName<S>, Q[K]>[];
};
