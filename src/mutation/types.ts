import type { TidewaterError } from '../errors.ts';
import type {
  CheckedQueries,
  CheckedQuery,
  CheckedWhere,
  OneShotResults,
  ResultRow,
} from '../query/types.ts';
import type { Leaf, ValueAt } from '../query/typing/paths.ts';
import type { StandardSchema } from '../schema/checks.ts';
import type {
  CollectionName,
  Declared,
  NewRow,
  RelationsOf,
  Row,
  Schema,
  UniqueKeys,
} from '../schema/types.ts';
import type { Value } from '../schema/value.ts';
import type { Increment } from './input.ts';

/** An app adds its type of user here: `declare module 'tidewater' { interface Register { user: { id: string } } }`. */
// biome-ignore lint/suspicious/noEmptyInterface: apps add to it
export interface Register {}

type Claims<R> = R extends { readonly user: infer Registered }
  ? Readonly<Registered> & { readonly exp?: number }
  : { readonly [claim: string]: unknown };

/** Who is writing. On the server this is what `authenticate` returned, claims included. */
export interface User extends Claims<Register> {
  readonly id: string;
}

/** A device lacks the claims. */
type WritingUser = 'user' extends keyof Register ? Pick<User, 'id'> & Partial<User> : User;

/** For each user, at most `max` in any `ms` milliseconds. */
export interface Rate {
  readonly max: number;
  readonly ms: number;
}

/** The last argument of `tx.schedule`. */
export interface ScheduleOptions {
  /** When to run it. The default is at once. */
  readonly at?: Date;
  /** Replaces the space's earlier job with this key. */
  readonly key?: string;
}

/** What became of a write. `pending` means that the database closed or changed user first; the write is kept. */
export type Outcome =
  | { readonly status: 'applied' }
  | { readonly status: 'rejected'; readonly error: TidewaterError }
  | { readonly status: 'pending' };

/** Resolves when the write is durable on the device. */
export interface Write<T> extends Promise<T> {
  readonly writeId: string;
  /** Resolves with the final outcome, and never rejects. Reading it counts as handling the write's own promise. */
  readonly confirmed: Promise<Outcome>;
}

/** The last argument of any write. */
export interface WriteOptions {
  /** Of all the writes that one user gives the same key within 30 days, only the first is applied. */
  readonly idempotencyKey?: string;
  /** Shows nothing until the server has applied it, and resolves only then. Fails at once when not connected. */
  readonly online?: boolean;
}

/** The last argument of a one-shot read. */
export interface ReadOptions {
  /** Waits until the device holds all the data that the query needs. */
  readonly complete?: boolean;
  /** Ends that wait. */
  readonly signal?: AbortSignal;
}

type Changes<W> = { readonly [K in keyof W]?: W[K] | (number extends W[K] ? Increment : never) | undefined };

/** The fields to change. A number may be an `increment`. */
export type Patch<S extends Schema, C extends CollectionName<S>> = Changes<NewRow<S, C>>;

/** Only in a `json` field can a key be missing from what is read, and there `null` removes it. */
type Removal<R, K> = K extends keyof R ? (Record<never, never> extends Pick<R, K> ? null : never) : never;
type Inner<R, K> = K extends keyof R ? NonNullable<R[K]> : unknown;
type Merged<W, R> = Value extends W
  ? W
  : W extends Leaf | null | undefined
    ? W
    : { readonly [K in keyof W]?: Merged<W[K], Inner<R, K>> | Removal<R, K> | undefined };
type Merges<W, R> = { [K in keyof W]: Merged<W[K], Inner<R, K>> };

/** As `Patch`, but an object need only hold the keys to change. */
export type DeepPatch<S extends Schema, C extends CollectionName<S>> = Changes<
  Merges<NewRow<S, C>, Row<S, C>>
>;

/** An array is indexed by its elements. */
type KeyPart<T> = Value extends T ? NonNullable<Value> : NonNullable<T extends readonly (infer E)[] ? E : T>;
type PathIn<Keys> = Keys extends readonly (infer Path extends string)[] ? Path : never;
type KeyValues<R, Keys, Others extends PropertyKey> = Keys extends unknown
  ? { readonly [P in PathIn<Keys>]: KeyPart<ValueAt<R, P>> } & {
      readonly [P in Exclude<Others, PathIn<Keys>>]?: never;
    }
  : never;

/** The values of exactly one unique key of collection `C`. */
export type UniqueKey<S extends Schema, C extends CollectionName<S>> = KeyValues<
  Row<S, C>,
  UniqueKeys<S, C>,
  keyof Declared<Row<S, C>> | PathIn<UniqueKeys<S, C>>
>;

/** The fields of one unique key, in any order. A single field needs no list. */
type KeyFields<Keys> = Keys extends readonly string[]
  ? { readonly [I in keyof Keys]: Keys[number] } | (1 extends Keys['length'] ? Keys[number] : never)
  : never;

type ManyToMany<Relations> = {
  [Name in keyof Relations]: Relations[Name] extends { readonly '~types'?: { readonly linked: false } }
    ? never
    : Name;
}[keyof Relations];

type Place = 'database' | 'transaction';
type Written<P extends Place, T> = P extends 'database' ? Write<T> : Promise<T>;
type Options<P extends Place, T> = P extends 'database' ? T : never;

/** The reads and writes of one collection. */
export interface CollectionMethods<S extends Schema, C extends CollectionName<S>, P extends Place> {
  /** The row with this id. */
  get(id: string, options?: Options<P, ReadOptions>): Promise<Row<S, C> | null>;
  /** The rows with these ids, in the same order. */
  getMany(ids: readonly string[], options?: Options<P, ReadOptions>): Promise<(Row<S, C> | null)[]>;
  /** The row with this unique key. */
  getBy(key: UniqueKey<S, C>, options?: Options<P, ReadOptions>): Promise<Row<S, C> | null>;
  /** The rows that a query finds. */
  find<const Q>(
    query?: CheckedQuery<S, C, Q>,
    options?: Options<P, ReadOptions>,
  ): Promise<ResultRow<S, C, Q>[]>;
  /** The first row that a query finds. */
  first<const Q>(
    query?: CheckedQuery<S, C, Q>,
    options?: Options<P, ReadOptions>,
  ): Promise<ResultRow<S, C, Q> | null>;
  /** How many rows match. */
  count<const W>(where?: CheckedWhere<S, C, W>, options?: Options<P, ReadOptions>): Promise<number>;

  /** Adds a row, and gives it back with its id and defaults. */
  insert(row: NewRow<S, C>, options?: Options<P, WriteOptions>): Written<P, Row<S, C>>;
  /** Adds all of the rows, or none. */
  insertMany(rows: readonly NewRow<S, C>[], options?: Options<P, WriteOptions>): Written<P, Row<S, C>[]>;
  /** Sets the given fields of the row with the same id, or with the same unique key `on`. Adds it if there is none. */
  upsert(
    row: NewRow<S, C> | Row<S, C>,
    options?: { readonly on?: KeyFields<UniqueKeys<S, C>> } & (P extends 'database' ? WriteOptions : unknown),
  ): Written<P, Row<S, C>>;
  /** Sets the given fields. It takes a whole row too, and ignores its id, timestamps and serial numbers. Fails with `not_found` if there is no such row. */
  update(
    id: string,
    patch: Patch<S, C> | Row<S, C>,
    options?: Options<P, WriteOptions>,
  ): Written<P, Row<S, C>>;
  /** As `update`, but objects are merged key by key. In a `json` field, `null` removes a key. */
  merge(
    id: string,
    patch: DeepPatch<S, C> | Row<S, C>,
    options?: Options<P, WriteOptions>,
  ): Written<P, Row<S, C>>;
  /** Updates the rows that match now, and gives their number. */
  updateMany<const W>(
    where: CheckedWhere<S, C, W>,
    patch: Patch<S, C>,
    options?: Options<P, WriteOptions>,
  ): Written<P, number>;
  /** Deletes a row, if it is there. With `softDelete`, hides it. */
  delete(id: string, options?: Options<P, WriteOptions>): Written<P, void>;
  /** Deletes the rows that match now, and gives their number. */
  deleteMany<const W>(where: CheckedWhere<S, C, W>, options?: Options<P, WriteOptions>): Written<P, number>;
  /** Brings back a soft-deleted row. */
  restore(id: string, options?: Options<P, WriteOptions>): Written<P, Row<S, C>>;
  /** Deletes a row for good, soft-deleted or not. */
  purge(id: string, options?: Options<P, WriteOptions>): Written<P, void>;
  /** Links two rows through a many-to-many relation, unless they are linked. */
  link(
    id: string,
    relation: ManyToMany<RelationsOf<S, C>>,
    otherId: string,
    options?: Options<P, WriteOptions>,
  ): Written<P, void>;
  /** Removes that link. */
  unlink(
    id: string,
    relation: ManyToMany<RelationsOf<S, C>>,
    otherId: string,
    options?: Options<P, WriteOptions>,
  ): Written<P, void>;
}

/** Reads and writes that count all together or not at all. It sees its own writes, and no one else's. */
export interface Transaction<S extends Schema = Schema> {
  /** The reads and writes of one collection. */
  collection<C extends CollectionName<S>>(name: C): CollectionMethods<S, C, 'transaction'>;
  /** Runs several queries once. */
  query<const Q>(queries: CheckedQueries<S, Q>): Promise<OneShotResults<S, Q>>;
  /** On a device this has only the `id`; on the server it has the claims too. */
  readonly user: WritingUser | null;
  /** The same transaction, without the rules. */
  readonly trusted: Transaction<S>;
  /** When the write was made, by its device's clock: the same on both runs of a mutator, but not to be trusted. */
  readonly now: Date;
  /** Whether this is the run that counts. */
  readonly onServer: boolean;
  /** A fresh id, the same on both runs of a mutator. */
  newId(): string;
  /** Runs `effect` on the server once the write is committed. It is not retried: for that, use an `after` trigger. */
  afterCommit(effect: () => unknown): void;
  /** Stores a job with this write. It does nothing in a mutator's prediction, and fails in a device's `transact`. */
  schedule(job: string, args?: unknown, options?: ScheduleOptions): Promise<void>;
  /** Removes the job with this key, if there is one. A run that has begun goes on. */
  unschedule(key: string): Promise<void>;
}

/** Named writes: each a function, or `{ args, rate, run }` with a Standard Schema validator for its argument. */
export type Mutators<S extends Schema> = {
  readonly [name: string]:
    | ((tx: Transaction<S>, args: never) => unknown)
    | { readonly args?: StandardSchema; readonly rate?: Rate; run(tx: Transaction<S>, args: never): unknown };
};

export type Validated<V, Side extends 'input' | 'output', Otherwise> = V extends {
  readonly '~standard': { readonly types?: infer Types };
}
  ? NonNullable<Types> extends { readonly [K in Side]: infer T }
    ? T
    : Otherwise
  : Otherwise;

/** What `defineMutators` takes. `V` is inferred as the validator of each mutator, which then types its `run`. */
export type MutatorDefinitions<S extends Schema, V> = {
  readonly [Name in keyof V]:
    | ((tx: Transaction<S>, args: never) => unknown)
    | {
        readonly args?: V[Name] & StandardSchema;
        readonly rate?: Rate;
        readonly run: (tx: Transaction<S>, args: Validated<V[Name], 'output', never>) => unknown;
      };
};

/** Either of a mutator and its override may return nothing where the other returns something. */
type SameResult<Result> = [Awaited<Result>] extends [ReturnType<() => void>]
  ? unknown
  : Awaited<Result> | ReturnType<() => void> | PromiseLike<Awaited<Result> | ReturnType<() => void>>;

/** A method's type, so that an override may declare a narrower argument than its mutator does. */
type Body<S extends Schema, Args extends unknown[], Result> = {
  run(tx: Transaction<S>, ...args: Args): SameResult<Result>;
}['run'];

/** Takes any argument. Overloads that differ in their type parameters give no contextual type, which leaves that to `Body`. */
interface AnyBody<S extends Schema, Result> {
  (tx: Transaction<S>, args: never): SameResult<Result>;
  <Args extends never>(tx: Transaction<S>, args: Args): SameResult<Result>;
}

type Override<S extends Schema, Run> = Run extends (tx: never, ...args: infer Args) => infer Result
  ?
      | Body<S, Args, Result>
      | {
          readonly args?: StandardSchema & {
            readonly '~standard': { readonly types?: { readonly output: Args[0] } | undefined };
          };
          readonly rate?: Rate;
          readonly run: Body<S, Args, Result>;
        }
      // Its own validator is given what the caller sent, and may make anything of that.
      | {
          readonly args: StandardSchema;
          readonly rate?: Rate;
          readonly run: AnyBody<S, Result>;
        }
  : never;

/** The server's own bodies for mutators. Each takes what the mutator of its name does, and gives the same or nothing. */
export type Overrides<S extends Schema, M> = Mutators<S> & {
  readonly [Name in keyof M]?: Override<S, M[Name] extends { readonly run: infer Run } ? Run : M[Name]>;
};

type Call<Args extends unknown[], Result> = (
  ...args: Args extends [] ? [args?: undefined, options?: WriteOptions] : [...Args, options?: WriteOptions]
) => Write<Awaited<Result>>;

export type Argument<T> = undefined extends T ? [args?: T] : [args: T];

/** `db.mutate`: each mutator as a write. With a validator, the caller passes what that takes in. */
export type Mutate<M> = {
  readonly [Name in keyof M]: M[Name] extends (tx: never, ...args: infer Args) => infer Result
    ? Call<Args, Result>
    : M[Name] extends { args: infer V; run: (tx: never, args: infer Given) => infer Result }
      ? Call<Argument<Validated<V, 'input', Given>>, Result>
      : M[Name] extends { run: (tx: never, ...args: infer Args) => infer Result }
        ? Call<Args, Result>
        : never;
};
