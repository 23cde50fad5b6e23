import type { Mutate, Outcome } from '../mutation/types.ts';
import type { CollectionName, Schema } from '../schema/types.ts';

/** Whether each stack has a step. */
export interface UndoState {
  readonly canUndo: boolean;
  readonly canRedo: boolean;
}

/** What `undo` and `redo` give, once the change is durable on the device. */
export interface UndoResult {
  /** The fields that were left alone, because the device has seen another's later edit. The server may skip more. */
  readonly skipped: readonly { readonly collection: string; readonly id: string; readonly field: string }[];
  /** As for any write. The server rejects with `cannot_undo` if it knows of an obstacle that the device did not. */
  readonly confirmed: Promise<Outcome>;
}

type ArgsOf<M, Name extends keyof Mutate<M>> = Mutate<M>[Name] extends (
  args: infer Args,
  ...rest: never
) => unknown
  ? Args
  : never;
type Call<M> = { [Name in keyof Mutate<M>]: readonly [name: Name, args: ArgsOf<M, Name>] }[keyof Mutate<M>];

/** By mutator: given its argument and its result on the device, gives the call that takes it back. */
export type Inverses<M> = {
  readonly [Name in keyof Mutate<M>]?: (args: ArgsOf<M, Name>, result: unknown) => Call<M>;
};

/** The options of `createUndo`. */
export interface UndoOptions<M = Record<never, never>, S extends Schema = Schema> {
  /** Only a write that changes one of these on the device is a step. By default every write is. */
  readonly collections?: readonly CollectionName<S>[];
  /** Edits of the same fields of one row are one step while they follow each other within this time. The default is 0. */
  readonly mergeMs?: number;
  /** How many steps are kept. The default is 100. */
  readonly limit?: number;
  /** A mutator that has no inverse cannot be undone, since its run on the server may do more than the device saw. */
  readonly inverses?: Inverses<M>;
}

/** What `createUndo` gives. */
export interface Undo {
  /** Takes back the last step, or gives `null` if there is none. A step that fails with `cannot_undo` is dropped. */
  undo(): Promise<UndoResult | null>;
  /** Takes back the last `undo`, unless there has been a write since. */
  redo(): Promise<UndoResult | null>;
  /** Makes one step of all writes that are called until `run` has returned, or its promise has settled. */
  group<T>(run: () => T): T;
  /** The same object until something in it changes. */
  readonly state: UndoState;
  /** Returns a function that stops it. */
  onState(listener: (state: UndoState) => void): () => void;
  /** Empties both stacks. */
  clear(): void;
  /** Empties them, and records no more. */
  close(): void;
}
