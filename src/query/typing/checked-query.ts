import type { CollectionName, Refused, RelationsOf, Schema } from '../../schema/types.ts';
import type { Demand, ExactWhere, Quoted } from './checked-where.ts';
import type { Resolve, TargetOf } from './paths.ts';
import type {
  Aggregate,
  Aggregating,
  Counts,
  Direction,
  Filter,
  Includes,
  Measure,
  OrderBy,
  OrderOptions,
  OrderTerm,
  Queries,
  Query,
  SourceOf,
} from './query.ts';

/** Accepts anything. It is there so that an editor offers the keys of `T`. */
type Offer<T> = object & { readonly [K in keyof T]?: unknown };

/** Leaves out the `key?: undefined` that the compiler adds to make the objects in an array alike. */
type GivenKeys<T> = { [K in keyof T]-?: [T[K]] extends [undefined] ? never : K }[keyof T];
type IsUnion<T, All = T> = T extends unknown ? ([All] extends [T] ? false : true) : never;
type HasOneKey<T> = [IsUnion<GivenKeys<T>>] extends [never]
  ? false
  : IsUnion<GivenKeys<T>> extends false
    ? true
    : false;

/** A query that is declared apart from its use has `string` for `'asc'`, so only a literal can be judged. */
type ExactDirection<Given> = string extends Given ? Direction | (string & {}) : Direction;

type ExactOrderValue<Given, Options> = [Options] extends [never]
  ? Refused<'Order by a field that is no array or object, here or across to-one relations'>
  : Given extends object
    ? Offer<Options> & {
        [K in keyof Given]: K extends 'direction'
          ? ExactDirection<Given[K]> | undefined
          : K extends keyof Options
            ? Options[K]
            : Refused<`${Quoted<K>} is no option for the order of this field`>;
      }
    : ExactDirection<Given>;

type ExactTerm<S extends Schema, C extends CollectionName<S>, Given> = Given extends object
  ? keyof OrderTerm<S, C> extends keyof Given
    ? OrderTerm<S, C> extends Given
      ? OrderTerm<S, C>
      : ExactPaths<S, C, Given>
    : ExactPaths<S, C, Given>
  : OrderTerm<S, C>;

type ExactPaths<S extends Schema, C extends CollectionName<S>, Given> = Offer<OrderTerm<S, C>> &
  (HasOneKey<Given> extends true
    ? {
        // A computed key has the type `string`.
        [P in keyof Given]: string extends P
          ? ExactOrderValue<Given[P], OrderOptions<{ field: string }>>
          : ExactOrderValue<Given[P], OrderOptions<Resolve<S, C, P>>>;
      }
    : Refused<'Name one field. To order by several, pass an array'>);

type ExactOrder<S extends Schema, C extends CollectionName<S>, Given> = Given extends readonly unknown[]
  ? { readonly [I in keyof Given]: ExactTerm<S, C, Given[I]> }
  : Given extends object
    ? ExactTerm<S, C, Given>
    : OrderBy<S, C>;

type ExactRelated<S extends Schema, C extends CollectionName<S>, Given, Options> = Given extends object
  ? ExactQuery<S, C, Given, Options>
  : boolean | undefined;

type ExactCounts<S extends Schema, C extends CollectionName<S>, Given, R = RelationsOf<S, C>> = Offer<
  Counts<S, C>
> & {
  [K in keyof Given]: K extends keyof R
    ? ExactRelated<S, TargetOf<S, R[K]>, Given[K], Filter<S, TargetOf<S, R[K]>>>
    : Refused<`${C} has no relation ${Quoted<K>}`>;
};

type ExactIncludes<S extends Schema, C extends CollectionName<S>, Given, R = RelationsOf<S, C>> =
  Includes<S, C> extends Given
    ? Includes<S, C>
    : Offer<Includes<S, C>> & {
        [K in keyof Given]: K extends keyof R
          ? ExactRelated<S, TargetOf<S, R[K]>, Given[K], Query<S, TargetOf<S, R[K]>>>
          : K extends '$count'
            ? ExactCounts<S, C, Given[K]> | undefined
            : K extends '$unsent'
              ? boolean | undefined
              : Refused<`${C} has no relation ${Quoted<K>}`>;
      };

type ExactMeasure<Given, Expected> = Given extends { readonly $count: false }
  ? Refused<'$count takes true or a field'>
  : HasOneKey<Given> extends true
    ? Expected
    : Refused<'A figure has one operator'>;

type ExactMeasures<Given, Expected, Groups> = {
  [Name in keyof Given]: Name extends (Groups extends readonly (infer Path)[] ? Path : Groups)
    ? Refused<`${Quoted<Name>} is the name of a groupBy field`>
    : ExactMeasure<Given[Name], Expected>;
};

type ExactOption<S extends Schema, C extends CollectionName<S>, K, Given, Q> = Given extends undefined
  ? undefined
  : K extends 'where'
    ? ExactWhere<S, C, Given>
    : K extends 'orderBy'
      ? ExactOrder<S, C, Given>
      : K extends 'include'
        ? ExactIncludes<S, C, Given>
        : K extends 'aggregate'
          ? ExactMeasures<Given, Measure<S, C>, Q extends { readonly groupBy: infer Groups } ? Groups : never>
          : unknown;

/** These two may hold a widened direction, which their declared types refuse. `ExactOption` checks them whole. */
type Lenient<Options> = { [K in keyof Options]: K extends 'orderBy' | 'include' ? unknown : Options[K] };

type ExactQuery<S extends Schema, C extends CollectionName<S>, Q, Options> = Q extends object
  ? [Options, keyof Q] extends [Q, keyof Options]
    ? Options
    : Lenient<Options> & {
        [K in keyof Q]: K extends keyof Options
          ? ExactOption<S, C, K, Q[K], Q>
          : Refused<`This query has no option ${Quoted<K>}`>;
      }
  : Options;

/** A parameter that takes `Q` if it is a valid query on collection `C`, and refuses unknown keys at any depth. */
export type CheckedQuery<S extends Schema, C extends CollectionName<S>, Q, Options = Query<S, C>> = Demand<
  Q,
  ExactQuery<S, C, Q, Options>
>;

type From<S extends Schema> = {
  /** The collection to read, when the query has a name of its own. */
  readonly from?: CollectionName<S> | undefined;
};

/** Offered by an editor, but once one is given the query is an aggregate. */
type NotAggregating = { readonly aggregate?: undefined; readonly groupBy?: undefined };

type ExactNamed<S extends Schema, Name, Q> = Q extends unknown
  ? SourceOf<Name, Q> extends infer C extends CollectionName<S>
    ? Q extends Aggregating
      ? ExactQuery<S, C, Q, Aggregate<S, C> & From<S>>
      : ExactQuery<S, C, Q, Query<S, C> & From<S> & NotAggregating>
    : From<S> & Refused<`There is no collection ${Quoted<SourceOf<Name, Q>>}`>
  : never;

export type ExactQueries<S extends Schema, Q> = string extends keyof Q
  ? Queries<S>
  : Offer<S['~types']['collections']> & { [Name in keyof Q]: ExactNamed<S, Name, Q[Name]> };

/** A parameter that takes `Q` if it holds valid named queries, and refuses unknown keys at any depth. */
export type CheckedQueries<S extends Schema, Q> = Demand<Q, ExactQueries<S, Q>>;
