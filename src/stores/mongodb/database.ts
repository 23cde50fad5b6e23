import {
  type ClientSession,
  type Collection,
  type Db,
  type Document,
  type Filter,
  MongoClient,
  MongoServerError,
  MongoServerSelectionError,
  type Timestamp,
} from 'mongodb';
import { backOff } from '../../backoff.ts';
import { TidewaterError } from '../../errors.ts';
import { systemRuntime } from '../../runtime.ts';
import type { StoreContext } from '../../server/store.ts';
import { collectionsIn, FORMAT, type HeadDocument } from './layout.ts';

const NAMESPACE_EXISTS = 48;
/** That of MongoDB 5.0. */
const MIN_WIRE_VERSION = 13;
/** A transaction that has waited this long for its node is taken to have lost it. */
const ABANDONED_MS = 2000;

export interface Address {
  readonly url: string;
  readonly database: string;
  readonly timeoutMs: number;
}

/** One client, and the ways to read and write on which the log's guarantees rest. */
export class Database {
  readonly db: Db;
  readonly own: ReturnType<typeof collectionsIn>;
  readonly context: StoreContext;
  readonly timeoutMs: number;
  readonly #client: MongoClient;
  readonly #appName: string;
  readonly #created = new Set<string>();
  /** The time of the latest strong read. */
  #seen: Timestamp | undefined;
  #closed = false;
  #isLost = false;
  #reconnecting: Promise<void> | undefined;

  constructor({ url, database, timeoutMs }: Address, context: StoreContext) {
    this.context = context;
    this.timeoutMs = timeoutMs;
    this.#appName = `tidewater:${database}`;
    // These take the place of what the URL says.
    this.#client = new MongoClient(url, {
      appName: this.#appName,
      readPreference: 'primary',
      readConcernLevel: 'majority',
      w: 'majority',
      journal: true,
      wtimeoutMS: timeoutMs,
      retryReads: false,
      retryWrites: false,
      connectTimeoutMS: timeoutMs,
      serverSelectionTimeoutMS: timeoutMs,
      socketTimeoutMS: timeoutMs,
      waitQueueTimeoutMS: timeoutMs,
    });
    this.db = this.#client.db(database);
    this.own = collectionsIn(this.db);
  }

  async open(): Promise<void> {
    await this.#client.connect().catch((error) => {
      throw foundNoMember(error) ? noReplicaSet() : error;
    });
    const { setName, msg, maxWireVersion } = await this.db.admin().command({ hello: 1 });
    if ((!setName && msg !== 'isdbgrid') || maxWireVersion < MIN_WIRE_VERSION) throw noReplicaSet();
    await this.create(Object.values(this.own).map(({ collectionName }) => collectionName));
  }

  /** Runs one call of the port. The driver's error may quote a row, and so is not kept as the cause. */
  async guard<T>(call: () => Promise<T>): Promise<T> {
    try {
      this.#checkOpen();
      if (this.#isLost) await this.#reconnect();
      return await call();
    } catch (error) {
      if (error instanceof MongoServerSelectionError) this.#isLost = true;
      if (error instanceof TidewaterError) throw error;
      throw new TidewaterError('storage_failed', `MongoDB failed: ${(error as Error).message}`);
    }
  }

  /** Not every transaction may create a collection, and two that do would conflict. */
  async create(names: Iterable<string>): Promise<void> {
    for (const name of names) {
      if (this.#created.has(name)) continue;
      await this.db.createCollection(name).catch((error) => {
        if (error.code !== NAMESPACE_EXISTS) throw error;
      });
      this.#created.add(name);
    }
  }

  /**
   * Linearizable. A majority confirms the fence only for the true primary, and only after every earlier commit, and the
   * head is read as of then or later. The `linearizable` concern does the same, but where the majority needs the
   * primary's own journal, as in a set of one, it waits up to 100 ms for the next periodic flush.
   */
  async head(space: string): Promise<HeadDocument | undefined> {
    const head = await this.#inOrder(async (session) => {
      const options = { session, maxTimeMS: this.timeoutMs };
      // It must change the document, or there is nothing to confirm.
      await this.own.fences.updateOne({ _id: space }, { $inc: { reads: 1 } }, { ...options, upsert: true });
      const found = await this.own.heads.findOne({ _id: space }, options);
      const time = session.operationTime!;
      if (!this.#seen || time.greaterThan(this.#seen)) this.#seen = time;
      return found ?? undefined;
    });
    if (head && head.format !== FORMAT)
      throw new TidewaterError(
        'unsupported_version',
        `The data in MongoDB has format ${head.format}, and this release reads ${FORMAT}. Run a later release.`,
      );
    return head;
  }

  /**
   * The first documents by `_id`: up to `limit`, or the 16 MiB of one answer. It has only what cannot be rolled back,
   * and is no older than any head that was read, even on a primary that has just taken over.
   */
  page<T extends { _id: string }>(from: Collection<T>, filter: Document, limit: number): Promise<T[]> {
    return this.#inOrder(async (session) => {
      if (this.#seen) session.advanceOperationTime(this.#seen);
      const options = { session, limit, batchSize: limit, singleBatch: true, maxTimeMS: this.timeoutMs };
      return (await from
        .find(filter as Filter<T>, options)
        .sort({ _id: 1 })
        .toArray()) as T[];
    });
  }

  /** Commits if `work` gives `true`. It is run again for as long as MongoDB says that it was aborted by a conflict. */
  async transact(work: (session: ClientSession) => Promise<boolean>): Promise<boolean> {
    const started = systemRuntime.now();
    let clearedAt = started;
    for (let failures = 0; ; failures++) {
      this.#checkOpen();
      const session = this.#client.startSession({ causalConsistency: false });
      try {
        session.startTransaction({
          readConcern: { level: 'snapshot' },
          writeConcern: { w: 'majority', journal: true, wtimeoutMS: this.timeoutMs },
        });
        if (!(await work(session))) return false;
        await session.commitTransaction();
        return true;
      } catch (error) {
        const isAborted =
          error instanceof MongoServerError &&
          error.code !== undefined &&
          error.hasErrorLabel('TransientTransactionError');
        if (!isAborted || systemRuntime.now() - started > this.timeoutMs) throw error;
      } finally {
        // This aborts what is still open. On a silent connection that takes long, and nothing depends on it.
        session.endSession().catch(() => {});
      }
      if (systemRuntime.now() - clearedAt > Math.min(ABANDONED_MS, this.timeoutMs) / 4) {
        await this.#endAbandoned();
        clearedAt = systemRuntime.now();
      }
      const wait = backOff(systemRuntime, { minMs: 1, maxMs: 50 }, failures);
      await new Promise<void>((resolve) => systemRuntime.after(wait, resolve));
    }
  }

  close(): Promise<void> {
    this.#closed = true;
    return this.#client.close();
  }

  /** Each read in this session is no older than what came before it there. */
  async #inOrder<T>(work: (session: ClientSession) => Promise<T>): Promise<T> {
    this.#checkOpen();
    return this.#client.withSession({ causalConsistency: true }, work);
  }

  /** After its connections are cut, the driver now and then never finds the server again. */
  #reconnect(): Promise<void> {
    const renew = async () => {
      await this.#client.close();
      this.#checkOpen();
      await this.#client.connect();
      this.#isLost = false;
      if (this.#closed) await this.#client.close();
    };
    this.#reconnecting ??= renew().finally(() => {
      this.#reconnecting = undefined;
    });
    return this.#reconnecting;
  }

  /** The driver would connect again by itself. */
  #checkOpen(): void {
    if (this.#closed) throw new TidewaterError('closed', 'The connection to MongoDB is closed.');
  }

  /**
   * A transaction outlives its connection, so that of a node that died would hold the head for a minute or more.
   * Ending one that is only slow does no harm: its node tries again.
   */
  async #endAbandoned(): Promise<void> {
    const admin = this.#client.db('admin');
    const match = {
      type: 'idleSession',
      appName: this.#appName,
      'transaction.timeInactiveMicros': { $gt: ABANDONED_MS * 1000 },
    };
    try {
      const pipeline = [{ $currentOp: { idleSessions: true } }, { $match: match }];
      const found = await admin.aggregate(pipeline, { readConcern: { level: 'local' } }).toArray();
      // An empty list would end all of the user's sessions.
      if (found.length > 0) await admin.command({ killSessions: found.map(({ lsid }) => ({ id: lsid.id })) });
    } catch (error) {
      this.context.log('warn', 'An abandoned transaction cannot be ended, so writes wait until it expires', {
        error: (error as Error).message,
      });
    }
  }
}

/**
 * Whether the servers answered, but none as a member of the set, which the driver reports as a mere time-out. It
 * forgets a server that is in no set or in another, and calls one that has not been initiated a ghost.
 */
function foundNoMember(error: unknown): boolean {
  if (!(error instanceof MongoServerSelectionError) || !error.reason) return false;
  return [...error.reason.servers.values()].every(({ type }) => type === 'RSGhost');
}

function noReplicaSet(): TidewaterError {
  return new TidewaterError(
    'storage_failed',
    'mongodbStore needs a replica set of MongoDB 5.0 or later. For one server, start it with --replSet and run rs.initiate(). If the url has a replicaSet, it must be the name of that set.',
  );
}
