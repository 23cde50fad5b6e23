import type { Change } from '../../engine/source/source.ts';
import { TidewaterError } from '../../errors.ts';
import type { Clock } from '../../mutation/conflicts/clock.ts';
import type { CollectionModel } from '../../schema/collection.ts';
import type { Model } from '../../schema/model.ts';
import { decodeRow } from '../../schema/packed.ts';
import { ageOf, storedSchemaOf } from '../../schema/stored-schema.ts';
import { HISTORY, SERVER_SYSTEM, SYSTEM, TOMBSTONES } from '../../schema/system.ts';
import { equal } from '../../schema/value.ts';
import type { SqliteDatabase } from '../../storage/adapters/sqlite-driver.ts';
import type { Head, StoreRecord } from '../store.ts';
import type { ServerThresholds } from '../thresholds.ts';
import { ChangeLog, LOG_TABLES } from './change-log.ts';
import { NOTICES, type Outcomes, STREAMS, StoredOutcomes } from './outcomes.ts';
import { read, SqliteSource } from './sqlite-source.ts';
import type { StoredSchemas } from './upgrade.ts';

const FILE_FORMAT = 1;
/**
 * A space is in format 2 once it has a history or a deleted space. A reader of format 1 would purge a row but not its
 * history, and accept writes to a deleted space. Other spaces stay in format 1, so that older nodes can run beside newer ones.
 */
const FORMAT = 2;

export const STATE = '$state';

/** The state of a whole space. It is stored as a record, so that it is committed and copied with the other records. */
export interface SpaceState extends StoredSchemas {
  readonly format?: number | undefined;
  /** A copy into this space has begun, and not ended. */
  readonly loading?: boolean | undefined;
  /** The space has been deleted. In a store, this keeps out the nodes that have not heard of that yet. */
  readonly deleted?: boolean | undefined;
  /** The commits between these two versions were undone by a restore. */
  readonly restored?: readonly [from: number, at: number] | undefined;
}

export function stateRecord(state: SpaceState): StoreRecord {
  const format = state.deleted ? FORMAT : (state.format ?? 1);
  return { collection: STATE, id: 'state', data: JSON.stringify({ ...state, format }), meta: null };
}

/** The record that raises a space's format, if a commit with these changes needs that. */
export function formatRecords(state: SpaceState, changes: readonly Change[]): StoreRecord[] {
  const isNeeded =
    state.format !== FORMAT &&
    changes.some(({ collection }) => collection === HISTORY || collection === TOMBSTONES);
  return isNeeded ? [stateRecord({ ...state, format: FORMAT })] : [];
}

export function parseState(data: string | null | undefined): SpaceState {
  const state: SpaceState = JSON.parse(data ?? '{}');
  checkFormat(state.format ?? 1, FORMAT);
  return state;
}

function checkFormat(format: number, known: number): void {
  if (format <= known) return;
  throw new TidewaterError(
    'unsupported_version',
    `The server's data is in format ${format}, and this version reads format ${known}. Upgrade Tidewater.`,
  );
}

/** A record with its effect on the rows, or `null` if it has none. If `change` is absent, the collection is reindexed. */
export type ReplicaRecord = StoreRecord & { readonly change?: Change | null };

/** All that a group of writes did. It is stored whole or not at all. */
export interface Commit extends Head {
  readonly entries: readonly ReplicaRecord[];
  readonly changes: readonly Change[];
  /** By device. */
  readonly outcomes: ReadonlyMap<string, Outcomes>;
}

/** Reads past versions of the rows, and so must know what becomes of the log. */
export interface LogReader {
  /** The count of changes from which the log should be kept. */
  oldestNeeded(): number;
  /** A commit has been added, whose changes are numbered from `first`. */
  appended(first: number, changes: readonly Change[]): void;
  cleared(): void;
}

function statements(db: SqliteDatabase) {
  return {
    record: db.prepare('SELECT data, clock AS meta FROM rows WHERE collection = ? AND id = ?'),
    // Ids are read as JSON, since `node:sqlite` in Node 22 cuts a text off at its first NUL.
    page: db.prepare(
      `SELECT number, collection, json_quote(id) AS id, data, clock AS meta FROM rows WHERE number > ? ORDER BY number LIMIT 256`,
    ),
  };
}

/** One space's data in a SQLite file: its records, and the recent log. */
export class Replica {
  readonly db: SqliteDatabase;
  readonly source: SqliteSource;
  readonly outcomes: StoredOutcomes;
  readonly log: ChangeLog;
  state!: SpaceState;
  /** What reads the log while the space is open. */
  reader: LogReader | undefined;
  /** Called after each attempt to write a commit, with the error if it failed. */
  onAppend: (records: readonly StoreRecord[], error?: TidewaterError) => void = () => {};
  readonly #model: Model;
  readonly #sql: ReturnType<typeof statements>;

  /** The log keeps at least the last `logSize` changes. If `firstTag` is empty, the file is only a copy of a store. */
  constructor(
    db: SqliteDatabase,
    model: Model,
    logSize: number,
    firstTag: string,
    thresholds?: ServerThresholds,
  ) {
    this.db = db;
    this.#model = model;
    // A second server on the same file would not be told of this server's commits, so lock it out.
    db.exec('PRAGMA locking_mode = EXCLUSIVE');
    checkFormat(
      (db.prepare('PRAGMA user_version').get() as { user_version: number }).user_version,
      FILE_FORMAT,
    );
    db.exec(`PRAGMA journal_mode = WAL; PRAGMA synchronous = ${firstTag ? 'FULL' : 'NORMAL'}`);
    [this.source, this.log, this.#sql] = db.transaction('write', () => {
      db.exec(`${LOG_TABLES} PRAGMA user_version = ${FILE_FORMAT};`);
      return [
        new SqliteSource(db, thresholds),
        new ChangeLog(db, logSize, firstTag),
        statements(db),
      ] as const;
    });
    this.outcomes = new StoredOutcomes(db);
    this.#reload();
  }

  get head(): Head {
    return this.log.head;
  }

  /** Whether the server's schema can use the rows of a space in the given state without converting them. */
  understands({ now, loading }: SpaceState = this.state): boolean {
    const age = ageOf(now, storedSchemaOf(this.#model));
    return !loading && (age === 'same' || (age === 'newer' && now!.version === this.#model.version));
  }

  /** Builds the indexes that are missing. */
  prepare(): void {
    const { collections, internal } = this.#model;
    for (const collection of [
      ...collections.values(),
      ...internal.values(),
      SYSTEM.serials,
      SYSTEM.keys,
      ...SERVER_SYSTEM,
    ])
      this.source.prepare(collection);
  }

  /** Writes a commit's records and log entries in one transaction. Without a store, they are durable when this returns. */
  append(commit: Commit): void {
    const { entries, changes } = commit;
    const first = this.log.head.changes + 1;
    for (const { collection } of changes) this.source.prepare(collection);
    const write = () => {
      this.#put(entries);
      return this.log.append(commit, changes, () => this.reader?.oldestNeeded() ?? Infinity);
    };
    let advance: () => void;
    try {
      advance = read(() => this.db.transaction('write', write));
    } catch (error) {
      this.source.recount();
      this.onAppend(entries, error as TidewaterError);
      throw error;
    }
    this.onAppend(entries);
    advance();
    this.reader?.appended(first, changes);
    if (entries.some(({ collection }) => collection === STATE)) this.#reload();
  }

  /** Moves to another head in one transaction. The log cannot replay that and is cleared, so devices compare digests. */
  jump(head: Head, entries: () => Iterable<StoreRecord>): void {
    this.source.recount();
    const write = () => {
      this.#put(entries());
      this.log.restart(head);
    };
    read(() => this.db.transaction('write', write));
    this.reader?.cleared();
    this.#reload();
  }

  /** Finds a cursor in the log. `restored`: this history does not have that commit. `trimmed`: it is too old to tell. */
  locate({ version, tag }: Head): 'logged' | 'trimmed' | 'restored' {
    const [from, at] = this.state.restored ?? [0, 0];
    if (version > this.head.version || (version > from && version < at)) return 'restored';
    const found = this.log.find(version);
    return !found ? 'trimmed' : found.tag === tag ? 'logged' : 'restored';
  }

  /** The change that a store's record makes to a row: `null` if none, `undefined` if the schema lacks its collection. */
  changeBy({ collection: name, id, data }: StoreRecord): Change | null | undefined {
    // A node must see the jobs that other nodes queue, or the jobs of a node that has died would never run.
    const collection = SERVER_SYSTEM.find((own) => own.name === name) ?? this.#model.find(name);
    if (!collection) return undefined;
    const before = this.source.get(collection, id);
    const after = data === null ? undefined : decodeRow(collection, JSON.parse(data));
    return equal(before, after) ? null : { collection, id, before, after };
  }

  record(collection: string, id: string): Pick<StoreRecord, 'data' | 'meta'> | undefined {
    return read(() => this.#sql.record.get(collection, id)) as StoreRecord | undefined;
  }

  /** Iterates over every record. Records may be written or deleted during the iteration. */
  *records(): Generator<StoreRecord> {
    for (let after = 0, more = true; more; ) {
      const page = read(() => this.#sql.page.all(after)) as (StoreRecord & { number: number })[];
      more = page.length > 0;
      for (const { number, ...record } of page) {
        after = number;
        yield { ...record, id: JSON.parse(record.id) };
      }
    }
  }

  clock(collection: CollectionModel, id: string): Clock | undefined {
    const meta = this.source.stored(collection, id)?.clock;
    return meta ? JSON.parse(meta) : undefined;
  }

  close(): void {
    this.db.close();
  }

  #put(entries: Iterable<ReplicaRecord>): void {
    const unindexed = new Set([STREAMS, NOTICES, STATE]);
    for (const entry of entries) {
      if (entry.change === undefined && !unindexed.has(entry.collection)) {
        unindexed.add(entry.collection);
        this.source.dropIndexes(entry.collection);
      }
      this.source.put(entry, entry.change);
    }
  }

  #reload(): void {
    this.log.reload();
    this.state = parseState(this.record(STATE, 'state')?.data);
    this.source.keepsUnknown =
      !!this.state.later || ageOf(this.state.now, storedSchemaOf(this.#model)) === 'newer';
  }
}
