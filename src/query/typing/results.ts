import type { Flat } from '../../schema/field.ts';
import type { CollectionName, RelationsOf, Row, Schema } from '../../schema/types.ts';
import type { TargetOf, ToMany, ValueAt } from './paths.ts';
import type { Aggregating, SourceOf } from './query.ts';

type Option<Q, K> = K extends keyof Q ? Q[K] : undefined;
type Off = false | undefined;

type IsReadonly<T, K extends keyof T> =
  (<X>() => X extends Pick<T, K> ? 1 : 2) extends <X>() => X extends Readonly<Pick<T, K>> ? 1 : 2
    ? true
    : false;

/**
 * Whether an entry of an include is shown. A `boolean` written at the call is read-only, and may be
 * either. One that can be assigned to is a `true` that the compiler widened in a query declared apart.
 */
type Shown<I, K extends keyof I> = [I[K]] extends [Off]
  ? 'never'
  : [Extract<I[K], Off>] extends [never]
    ? 'always'
    : [I[K], IsReadonly<I, K>] extends [boolean, false]
      ? 'always'
      : 'maybe';

/** The entries of `Values` that the include `I` turns on. */
type Switched<I, Values extends { [K in keyof I]?: unknown }> = {
  readonly [K in keyof I as Shown<I, K> extends 'always' ? K : never]: Exclude<Values[K], undefined>;
} & {
  readonly [K in keyof I as Shown<I, K> extends 'maybe' ? K : never]?: Exclude<Values[K], undefined>;
};

type Related<S extends Schema, R, Q> = R extends ToMany
  ? readonly ResultRow<S, TargetOf<S, R>, Q>[]
  : ResultRow<S, TargetOf<S, R>, Q> | null;

type Counted<I> = Flat<Switched<I, { [K in keyof I]: number }>>;

type Included<S extends Schema, Relations, I> = [I] extends [undefined]
  ? unknown
  : undefined extends I
    ? Partial<Included<S, Relations, NonNullable<I>>>
    : I extends unknown
      ? Switched<
          I,
          {
            [K in keyof I]: K extends keyof Relations
              ? Related<S, Relations[K], Exclude<I[K], Off>>
              : K extends '$count'
                ? Counted<NonNullable<I[K]>>
                : boolean;
          }
        >
      : never;

type Selected<R, Select> = Select extends readonly (infer Field extends string)[]
  ? { readonly [K in Field | 'id']: ValueAt<R, K> }
  : R;

/** A `select` that may be absent may also name any of its fields, so only the id is certain. */
type Shaped<R, Select> = [Select] extends [undefined]
  ? R
  : undefined extends Select
    ? { readonly id: string } & Partial<R>
    : Selected<R, Select>;

/** One row of the result of query `Q` on collection `C`. */
export type ResultRow<S extends Schema, C extends CollectionName<S>, Q> = Q extends unknown
  ? [Option<Q, 'select' | 'include'>] extends [undefined]
    ? Row<S, C>
    : Flat<Shaped<Row<S, C>, Option<Q, 'select'>> & Included<S, RelationsOf<S, C>, Option<Q, 'include'>>>
  : never;

type Figure<R, M> = M extends { readonly $min: infer Path } | { readonly $max: infer Path }
  ? ValueAt<R, Path> | null
  : M extends { readonly $distinct: infer Path }
    ? readonly Exclude<ValueAt<R, Path>, null>[]
    : M extends { readonly $avg: string }
      ? number | null
      : number;

type Figures<R, Measures> = Measures extends object
  ? { readonly [Name in keyof Measures]: Figure<R, Measures[Name]> }
  : unknown;

type GroupKey<R, By> = {
  readonly [Path in (By extends readonly (infer Each)[] ? Each : By) & string]: ValueAt<R, Path>;
};

type List<T, Live> = Live extends true ? readonly T[] : T[];

type Aggregated<R, Measures, By, Live> = By extends undefined
  ? Flat<Figures<R, Measures>>
  : List<Flat<GroupKey<R, By> & Figures<R, Measures>>, Live>;

type Result<S extends Schema, Name, Q, Live> = Q extends object
  ? SourceOf<Name, Q> extends infer C extends CollectionName<S>
    ? Q extends Aggregating
      ? Aggregated<Row<S, C>, Option<Q, 'aggregate'>, Option<Q, 'groupBy'>, Live>
      : List<ResultRow<S, C, Q>, Live>
    : unknown
  : never;

/** The live result of the named queries `Q`. It is frozen throughout. */
export type Results<S extends Schema, Q> = { readonly [Name in keyof Q]: Result<S, Name, Q[Name], true> };

/** The result of running the named queries `Q` once. Its lists are the caller's own; their rows are frozen. */
export type OneShotResults<S extends Schema, Q> = {
  -readonly [Name in keyof Q]: Result<S, Name, Q[Name], false>;
};
