import type { Database } from '../../client/types.ts';
import type { DatabaseCore } from '../../database/types.ts';
import type { User } from '../../mutation/types.ts';
import type { NoSchema, Schema } from '../../schema/types.ts';
import type { ServerOptions } from '../../server/config/options.ts';

/** What a step is given beside its device. */
export interface StepContext {
  /** A seeded number from 0 up to 1. */
  random(): number;
  /** One of these, by the seed. It is `undefined` if there are none. */
  pick<T>(items: readonly T[]): T | undefined;
  readonly user: User | null;
}

/** By name: what a user does, on that user's device. */
export type Steps<S extends Schema, M> = {
  readonly [name: string]: (db: Database<S, M>, context: StepContext) => unknown;
};

/** An earlier release of the app. Some devices start on it, and are upgraded in the course of a run. */
export interface OlderApp<S extends Schema = NoSchema, M = Record<never, never>> {
  readonly schema: S;
  readonly mutators?: M;
  /** The default is the present app's steps. */
  readonly steps?: Steps<S, M>;
}

/** The options of `simulate`. */
export interface SimulateOptions<
  S extends Schema,
  M,
  OlderS extends Schema = NoSchema,
  OlderM = Record<never, never>,
> extends Pick<
    ServerOptions<S, M>,
    | 'schema'
    | 'rules'
    | 'mutators'
    | 'overrides'
    | 'triggers'
    | 'jobs'
    | 'documents'
    | 'limits'
    | 'minSchemaVersion'
  > {
  /** With any claims, exactly as the rules will see them. `null` is someone who is signed out. */
  readonly users: readonly (User | null)[];
  /** Fills `server.db` before each run. */
  readonly setUp?: (db: DatabaseCore<S, M>) => unknown;
  readonly steps: Steps<S, M>;
  /** By name: reads `server.db` after each commit, and throws or gives `false` if what must always hold does not. */
  readonly invariants?: { readonly [name: string]: (db: DatabaseCore<S, M>) => unknown };
  readonly older?: OlderApp<OlderS, OlderM>;
  /** How many runs, from seed 1. The default is 50. */
  readonly seeds?: number;
  /** Runs only this one, in place of `seeds`. */
  readonly seed?: number;
}

/** What all runs did together. A step that always throws, or whose writes are never applied, has tested nothing. */
export interface SimulationReport {
  readonly seeds: number;
  readonly steps: { readonly [name: string]: { readonly ran: number; readonly threw: number } };
  readonly writes: { readonly made: number; readonly rejected: number };
  /** The jobs and `after` triggers that threw: how many attempts did, and the latest message. A trigger has its collection's name. */
  readonly failedJobs: readonly {
    readonly kind: 'job' | 'trigger';
    readonly name: string;
    readonly threw: number;
    readonly error: string;
  }[];
}

/** What `simulate` rejects with. */
export interface SimulationError extends Error {
  readonly seed: number;
  /** The few steps that lead to the failure, one to a line. */
  readonly trace: string;
}

/** The options with their types taken off. The simulator passes the app's parts on, and never looks into them. */
export type App = SimulateOptions<Schema, object, Schema, object>;
