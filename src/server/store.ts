import type { LogEntry } from '../log.ts';
import type { FieldKind } from '../schema/field.ts';
import type { Fields } from '../schema/value.ts';

/** Names one commit. An empty space is at version 0, with the tag `''`. */
export interface Head {
  readonly version: number;
  readonly tag: string;
}

/** A row or, if the collection starts with `$`, some of the server's bookkeeping. A store treats both alike. */
export interface StoreRecord {
  /** At most 256 UTF-16 units. */
  readonly collection: string;
  /** Any well-formed text of up to 2,048 UTF-16 units, NUL included. Ids that differ in any way are different. */
  readonly id: string;
  /** JSON text, to be given back unchanged. In a commit, `null` deletes the record. */
  readonly data: string | null;
  /** Like `data`, but for the server's own use. */
  readonly meta: string | null;
}

/** One entry of a space's log: the records that it changes, all or none. */
export interface StoreCommit extends Head {
  /** The previous commit. Its version is usually one less, but a copy of a space may skip versions. */
  readonly parent: Head;
  /** Each record appears at most once. There is no limit to their number, and one may take several megabytes. */
  readonly records: readonly StoreRecord[];
}

/** The columns of one collection's ordinary table, besides `id`. An `open` collection also has unlisted fields. */
export interface StoreTable {
  readonly open: boolean;
  readonly fields: Readonly<
    Record<
      string,
      {
        readonly kind: FieldKind;
        readonly optional: boolean;
        /** @internal The collection whose ids it holds, by a relation of the schema. */
        readonly refers?: string;
        /** @internal Whether the schema fills it in, so that a `null` in a new row is meant. */
        readonly hasDefault?: boolean;
        /** @internal For an array. */
        readonly element?: FieldKind;
      }
    >
  >;
}

/** What a new schema does to an ordinary table that exists. */
export type TableChange =
  | { readonly kind: 'renameTable'; readonly table: string; readonly to: string }
  | { readonly kind: 'dropTable'; readonly table: string }
  | { readonly kind: 'renameColumn'; readonly table: string; readonly column: string; readonly to: string }
  | { readonly kind: 'dropColumn'; readonly table: string; readonly column: string };

/** How a commit's rows are to appear in the ordinary tables that other programs read. */
export interface Projection {
  /**
   * By collection. Records of unlisted collections are not projected, but a deletion applies to any table that exists.
   * Absent if there is no schema: each collection without a `$` is then open.
   */
  readonly tables: Readonly<Record<string, StoreTable>> | undefined;
  /** Only if the commit brings a new schema: the changes to the old tables, in order. The commit has every changed row. */
  readonly changes?: readonly TableChange[] | undefined;
  /** The `token` of the outside changes that this commit takes in. */
  readonly absorbs?: string | undefined;
  /** @internal The absorbed rows that did not fit the schema. A write to one in this commit has not seen the table's values. */
  readonly leftOut?: readonly Pick<StoreRecord, 'collection' | 'id'>[] | undefined;
  /** @internal The fields whose new values were worked out from their old ones, by an increment or a merge. */
  readonly computed?:
    | readonly { readonly collection: string; readonly id: string; readonly field: string }[]
    | undefined;
  /** @internal The users whose writes have changed a row, each once. `null` is the server's own code. */
  usersOf?(record: Pick<StoreRecord, 'collection' | 'id'>): readonly (string | null)[];
}

/** Rows that other programs have changed in the ordinary tables, each as it is now, or `null` if it is gone. */
export interface OutsideChanges {
  readonly rows: readonly {
    readonly collection: string;
    readonly id: string;
    readonly fields: Fields | null;
    /** @internal Set if nobody has edited the row, and it is only what the database made of a commit's values. */
    readonly isEcho?: boolean;
  }[];
  readonly token: string;
}

/** A collection whose table cannot be used just now. */
export interface StoppedCollection {
  readonly collection: string;
  /** Shown to devices and on the health routes, so it must not quote a row. */
  readonly reason: string;
  /** @internal Set if it is only one row, which another program has locked. */
  readonly isLocked?: boolean;
}

/**
 * One space's log and records. Every call ends in bounded time, and works again once the database is back. Any error,
 * except those from `refuseRecord` and `stopCollection`, means that the database is down and the outcome unknown.
 */
export interface StoreLog {
  /** Strongly consistent: never older than an append that has returned, on any node. */
  head(): Promise<Head>;
  /**
   * Durably adds the commit if the head is still its parent, by version and tag
   * (invariant 13). The same commit may be retried.
   */
  append(commit: StoreCommit, projection: Projection): Promise<boolean>;
  /** The next commits after a version, in order: at least one if there is any, and none skipped unless it is trimmed. */
  read(after: number): Promise<StoreCommit[]>;
  /** All records, in pages. Each is as of `from` or later, so replaying the log from `from` makes them consistent. */
  snapshot(): Promise<{ readonly from: Head; readonly pages: AsyncIterable<readonly StoreRecord[]> }>;
  /** May drop the commits before this version. */
  trim(before: number): Promise<void>;
  /**
   * Stores a short text that any node may overwrite. A node whose appends keep losing uses
   * it to ask for a turn. It need not be durable.
   */
  askTurn(text: string): Promise<void>;
  /** The text that `askTurn` last stored. */
  turnAsked(): Promise<string | null>;
  /**
   * Called before a node serves, once it has found that the stored schema is its own, and never by a tool that only looks.
   * Options that change what all nodes share take effect here. `false` makes the node catch up, and call it again.
   */
  start?(): Promise<boolean>;
  /** Calls `changed` soon after a commit or an outside change. Returns a function that stops it. Without it, nodes poll. */
  watch?(changed: () => void): () => void;
  /**
   * The oldest outside changes that no commit has absorbed. An append that would overwrite such a change returns
   * `false`, unless its projection has `changes`: an upgrade leaves those rows as the other program wrote them. Changes
   * to the `skipped` collections, which are stopped, must stay queued.
   */
  outside?(tables: Projection['tables'], skipped?: readonly string[]): Promise<OutsideChanges | undefined>;
  /** @internal Values for the null fields of rows that the next commit inserts, where their tables have defaults. */
  defaults?(rows: readonly NewRow[], tables: Projection['tables']): Promise<ReadonlyMap<NewRow, Fields>>;
  /**
   * Repairs the ordinary tables where it can, and gives the collections whose tables are still unusable. It is called
   * when a space opens and every few seconds, never during an `append` or an `outside`. With `repair: false`
   * it must change nothing.
   */
  checkTables?(
    tables: Projection['tables'],
    options?: { readonly repair?: boolean },
  ): Promise<readonly StoppedCollection[]>;
}

/** @internal A row that is about to be inserted, and the id of the user who inserts it. */
export interface NewRow {
  readonly collection: string;
  readonly fields: Fields;
  readonly user: string | null;
}

/** Carries presence between nodes. A message may be lost, but those of one node keep their order. */
export interface BusConnection {
  /** A message may be up to a megabyte. This never throws. The sender may receive its own message. */
  publish(message: string): void;
  close(): Promise<void>;
}

/** What `redisBus` and `postgresBus` give. */
export interface Bus {
  connect(receive: (message: string) => void, context: StoreContext): Promise<BusConnection>;
}

/** What the server gives a store or a bus when it connects. */
export interface StoreContext {
  /** For what goes wrong in the background. Leave out credentials and the content of rows. */
  log(level: LogEntry['level'], message: string, details?: LogEntry['details']): void;
}

/** One node's connection to a store, with a log for each space. */
export interface StoreConnection {
  /** The default space is `''`. Others are up to 64 letters, digits, `_` and `-`, and their case counts. */
  space(name: string): Promise<StoreLog>;
  /** The names of the spaces that have a commit. */
  spaces(): Promise<string[]>;
  close(): Promise<void>;
}

/** The system of record, shared by many nodes. */
export interface Store {
  /** Sets the database up if need be. Several nodes may do so at once. */
  connect(context: StoreContext): Promise<StoreConnection>;
  /** Present where the same database can carry presence. */
  readonly bus?: Bus;
}
