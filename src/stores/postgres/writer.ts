import { quote } from '../../errors.ts';
import type { Fields } from '../../schema/value.ts';
import { delayRecord, refuseRecord, stopCollection } from '../../server/refusal.ts';
import { sameHead } from '../../server/replica/follow.ts';
import type {
  NewRow,
  OutsideChanges,
  Projection,
  StoppedCollection,
  StoreCommit,
  StoreContext,
  StoreTable,
} from '../../server/store.ts';
import type { Fault } from '../sql/faults.ts';
import { fits, MORE, type RowChange, rowChanges, type Table, tableOf, wantedBy } from '../sql/layout.ts';
import type { Pool } from '../sql/pool.ts';
import { BETWEEN_RECORDS, type Part, partsOf } from '../sql/records.ts';
import { type Adoption, checkAdoptions } from './adopt.ts';
import {
  fingerprint,
  firstUnwatched,
  hasTriggerSql,
  inspect,
  mayHaveMissed,
  problemWith,
} from './catalog.ts';
import { checkTables } from './check.ts';
import { lackingDefaults, readDefaults } from './defaults.ts';
import { readEdits } from './edits.ts';
import { answerIn, describe } from './errors.ts';
import { Ids } from './ids.ts';
import { Absorbed, type Reading, readOutside } from './outside.ts';
import { Pairing } from './pairing.ts';
import { project } from './project.ts';
import { enqueue, enqueueEchoes, isMarker, queuedFor, queueSetAside, setAside } from './queue.ts';
import { computedIn } from './row-writes.ts';
import type { Scope } from './rows.ts';
import { Shape } from './shape.ts';
import { dialect, nameOf } from './tables.ts';
import { settingsSql } from './transaction.ts';
import { Users } from './users.ts';
import { plainWrite, statementFor } from './writes.ts';

/** A commit, and what is worked out once for both ways to store it. */
interface Offer {
  readonly commit: StoreCommit;
  readonly projection: Projection;
  readonly parts: readonly Part[];
  readonly wanted: ReadonlyMap<string, StoreTable>;
  readonly absorbed: Absorbed;
}

/** How long a commit waits for a row's lock before it goes on without the writes to that row. */
const LOCK_WAIT_MS = 50;
/** For this long after that, it does not wait at all, or each retry of those writes would hold up the others. */
const LOCK_MEMORY_MS = 1000;

const tablesIn = (rows: readonly RowChange[]) => [...new Set(rows.map(({ table }) => table))];

const uncompared = ({ name }: Table) =>
  `the table ${quote(name)} has changed, and its rows are yet to be compared.`;

/** Appends one space's commits, and keeps its ordinary tables. */
export class Writer {
  readonly #pool: Pool;
  readonly #place: Omit<Scope, 'query'>;
  readonly #shape: Shape;
  /** Rows whose outside changes have stopped a commit. */
  readonly #urgent = new Set<string>();
  /** By key, the tables whose outside changes stay queued until the next check, and why. */
  #stopped = new Map<number, string>();
  /** The same, for tables that passed the check and yet failed the last read. */
  #unreadable: ReadonlyMap<number, string> = new Map();
  /** What the last check was of, if it found nothing wrong. */
  #sound: { readonly text: string; readonly tables: Projection['tables'] } | undefined;
  #reading: Reading | undefined;
  #waitedAt = -Infinity;

  constructor(pool: Pool, place: Omit<Scope, 'query'>, adoptions: ReadonlyMap<string, Adoption>) {
    this.#pool = pool;
    this.#place = place;
    this.#shape = new Shape(adoptions);
  }

  /** Follows the `adopt` option where it has changed and the schema has not, as after a column was renamed by hand. */
  async start(): Promise<boolean> {
    const shape = this.#shape;
    if (shape.adoptions.size === 0) return true;
    return this.#use(async (scope) => {
      const known = shape.stored;
      await shape.lock(scope);
      // A layout that is new to this node may have come with an upgrade, since the node compared the schemas.
      if (shape.stored !== known) return scope.query('ROLLBACK').then(() => false);
      const wanted = new Map<string, StoreTable>();
      for (const { collection, columns } of shape.stored.layout.tables) {
        if (!shape.adoptions.has(collection)) continue;
        const fields = columns.filter(({ field }) => field !== MORE);
        const entries = fields.map(({ field, kind }) => [field, { kind, optional: true }]);
        wanted.set(collection, { open: false, fields: Object.fromEntries(entries) });
      }
      const stored = await shape.reshape(scope, wanted, { tables: {} });
      await scope.query('COMMIT');
      shape.stored = stored;
      return true;
    });
  }

  async checkTables(
    tables: Projection['tables'],
    context: StoreContext,
    mayRepair: boolean,
  ): Promise<StoppedCollection[]> {
    this.#stopped = await this.#use(async (scope) => {
      const text = await fingerprint(scope, this.#shape.stored.layout.tables);
      if (text === this.#sound?.text && tables === this.#sound.tables) return new Map();
      const problems = await checkTables(scope, this.#shape, tables, context, mayRepair);
      this.#sound = mayRepair && problems.size === 0 ? { text, tables } : undefined;
      return problems;
    });
    return this.#shape.stored.layout.tables.flatMap(({ key, collection }) => {
      const reason = this.#whyUnread(key);
      return reason ? { collection, reason } : [];
    });
  }

  async outside(
    tables: Projection['tables'],
    skipped: readonly string[],
  ): Promise<OutsideChanges | undefined> {
    const { reading, unreadable } = await this.#use(async (scope) => {
      if (skipped.length > 0) await this.#shape.refresh(scope);
      const keys = skipped.flatMap((collection) => tableOf(this.#shape.stored.layout, collection)?.key ?? []);
      return readOutside(scope, tables, this.#urgent, [...new Set([...this.#stopped.keys(), ...keys])]);
    });
    [this.#reading, this.#unreadable] = [reading, unreadable];
    return reading && { rows: reading.rows, token: reading.token };
  }

  async defaults(rows: readonly NewRow[], tables: Projection['tables']): Promise<Map<NewRow, Fields>> {
    const { layout } = this.#shape.stored;
    const groups = lackingDefaults(layout, tables, rows);
    return groups.length === 0
      ? new Map()
      : this.#use((scope) => readDefaults(scope, layout, tables, groups));
  }

  async append(commit: StoreCommit, projection: Projection): Promise<boolean> {
    const offer = {
      commit,
      projection,
      parts: partsOf(commit.records),
      wanted: wantedBy(commit.records, projection),
      absorbed: new Absorbed(this.#reading, projection),
    };
    const outcome = await this.#use(
      async (scope) => (await this.#appendAtOnce(scope, offer)) ?? this.#appendWithCare(scope, offer),
    );
    if (typeof outcome !== 'boolean') throw outcome;
    if (!outcome) return false;
    this.#urgent.clear();
    this.#reading = undefined;
    return true;
  }

  /** The usual commit, as one statement. Gives nothing, having stored nothing, if it needs more care. */
  async #appendAtOnce(scope: Scope, offer: Offer) {
    const { commit, projection, parts, wanted, absorbed } = offer;
    const { layout, revision } = this.#shape.stored;
    if (parts.length > 1 || projection.changes || !fits(layout, wanted, dialect.maxColumns)) return undefined;
    const all = rowChanges(commit.records, wanted, layout);
    const rows = absorbed.unwritten(all);
    // Only the other way finds rows' keys, where those may differ from their ids.
    const isAdopted = ({ table }: RowChange) => table.adopted !== undefined;
    if (absorbed.setAside(all).length > 0 || (layout.hasPairs ? all : rows).some(isAdopted)) return undefined;
    try {
      const outcome = await call(scope, offer, revision, rows);
      return outcome === 'won' || outcome === 'lost' ? outcome === 'won' : undefined;
    } catch (error) {
      if (answerIn(error)) return undefined;
      throw error;
    }
  }

  /** Gives a refusal or a stop in place of throwing it, since the connection is still good. */
  async #appendWithCare(scope: Scope, offer: Offer) {
    const { commit, projection, parts, wanted, absorbed } = offer;
    const { records, parent, version, tag } = commit;
    const { query, names, space } = scope;
    const shape = this.#shape;
    const isUpgrade = projection.changes !== undefined;
    const giveUp = async <T>(outcome: T) => query('ROLLBACK').then(() => outcome);
    if (!sameHead(await shape.lock(scope), parent)) return giveUp(false);

    const before = shape.stored.layout;
    if (isUpgrade && shape.adoptions.size > 0) checkAdoptions(shape.adoptions, wanted);
    if (isUpgrade && before.tables.length > 0) await shape.shutOutWriters(scope);
    const edits = isUpgrade
      ? await readEdits(scope, new Ids(scope, before, projection.tables), records)
      : new Map();
    const [lacking] = [...wanted].find((entry) => !fits(before, new Map([entry]), dialect.maxColumns)) ?? [];
    let { stored } = shape;
    try {
      if (isUpgrade || lacking !== undefined) stored = await shape.reshape(scope, wanted, projection);
    } catch (error) {
      const answer = answerIn(error);
      if (!answer || isUpgrade) throw error;
      return giveUp(stopCollection(lacking!, `its table cannot be set up. ${describe(answer)}`, error));
    }

    const ids = new Ids(scope, stored.layout, projection.tables);
    const pairing = new Pairing(scope, ids, async (layout) => {
      stored = await shape.save(scope, layout);
    });
    const changes = rowChanges(records, wanted, stored.layout, before);
    let all: RowChange[];
    try {
      all = await pairing.withKeys(changes);
    } catch (error) {
      // A sequence may be used up, or gone.
      const answer = answerIn(error);
      if (!answer || isUpgrade) throw error;
      return giveUp(
        stopCollection(
          pairing.table!.collection,
          `its rows cannot be given keys. ${describe(answer)}`,
          error,
        ),
      );
    }
    const rows = absorbed.unwritten(all);
    const users = new Users(scope, projection);
    const shared = await users.begin(rows);
    // The server splits a commit until one write is to blame, and that write has one user.
    if (shared) return giveUp(refuseRecord(shared.record, 'it has the writes of several users.'));
    const mayWait = performance.now() - this.#waitedAt > LOCK_MEMORY_MS;
    const isShared = !isUpgrade && rows.some(({ table }) => table.adopted !== undefined);
    const echoes = new Set<string>();
    const fault = await project(scope, rows, {
      ...{ isUpgrade, edits, absorbed, ids, pairing, users, echoes },
      lastKey: before.lastKey,
      isComputed: computedIn(projection),
      lockWaitMs: isShared ? (mayWait ? LOCK_WAIT_MS : 1) : undefined,
    });
    if (fault?.isLocked) {
      if (mayWait) this.#waitedAt = performance.now();
      return giveUp(delayRecord(fault.item.record, fault.cause));
    }
    const stop = fault && (await this.#stopFor(scope, fault, isUpgrade));
    if (stop) return giveUp(stop);
    // The table may be in the middle of a restore, which only the next check can tell.
    const replaced = !isUpgrade && (await firstUnwatched(scope, tablesIn(rows)));
    if (replaced) return giveUp(stopCollection(replaced.collection, uncompared(replaced)));
    // The rows are locked by now, so whoever changed one first has committed, and shows in the queue.
    const queued = isUpgrade ? [] : await queuedFor(scope, rows.map(nameOf));
    const overwritten = new Set(
      queued.filter((entry) => !isMarker(entry) && !absorbed.takes(entry)).map(({ name }) => name),
    );
    if (overwritten.size > 0) return giveUp(this.#loseTo(rows.filter((row) => overwritten.has(nameOf(row)))));
    if (fault) return giveUp(refuseRecord(fault.item.record, fault.why, fault.cause));

    await setAside(scope, absorbed.setAside(all));
    if (isUpgrade) await queueSetAside(scope).then(() => enqueue(scope, edits.keys()));
    const heads = [space, parent.version, parent.tag, version, tag, parts.length];
    for (let i = 1; i < parts.length; i++)
      await query(`SELECT ${names.own('keep')}($1, $2, $3, $4, $5, $6, $7, $8)`, [
        ...heads,
        i,
        parts[i]!.text,
      ]);
    await call(scope, offer, stored.revision, []);
    await enqueueEchoes(scope, echoes);
    await query('COMMIT');
    shape.stored = stored;
    return true;
  }

  /** The stop of a collection, if it is the table and not the row that is at fault. */
  async #stopFor(scope: Scope, { item, isOfTable, why, cause }: Fault<RowChange>, isUpgrade: boolean) {
    const { table, columns } = item;
    const found = (await inspect(scope, [table])).get(table.key);
    let reason = problemWith(table, columns, found) ?? (isOfTable ? why : undefined);
    // The row may only seem to be gone, or taken, because the table has yet to be compared.
    if (!reason && !isUpgrade && mayHaveMissed(table, found!)) reason = uncompared(table);
    return reason === undefined ? undefined : stopCollection(table.collection, reason, cause);
  }

  /** The commit is to run again once the outside changes of these rows are read, unless they cannot be. */
  #loseTo(rows: readonly RowChange[]) {
    for (const row of rows) {
      const why = this.#whyUnread(row.table.key);
      if (why) return stopCollection(row.table.collection, why);
      this.#urgent.add(nameOf(row));
    }
    return false;
  }

  #whyUnread(key: number): string | undefined {
    return this.#stopped.get(key) ?? this.#unreadable.get(key);
  }

  #use<T>(work: (scope: Scope) => Promise<T>): Promise<T> {
    return this.#pool.use((query) => work({ ...this.#place, query }));
  }
}

/**
 * Gives no outcome, and stores nothing, under an isolation level in which the function would not see queued changes,
 * or if it would delete from a table that has been replaced.
 */
async function call(
  { query, names, space, timeoutMs }: Scope,
  { commit: { parent, version, tag }, projection: { absorbs = '' }, parts }: Offer,
  revision: string,
  rows: readonly RowChange[],
): Promise<unknown> {
  const statement = statementFor(rows.map(plainWrite), { names, space });
  // An upsert fails by itself on a table that is being restored, for lack of a key. A deletion would not.
  const guards = tablesIn(rows.filter(({ values }) => !values)).map(
    (table) => `AND ${hasTriggerSql(table, names)}`,
  );
  const [result] = await query(
    `SELECT ${names.own('append')}($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12) AS outcome
    FROM (${settingsSql(timeoutMs)} OFFSET 0) settings WHERE current_setting('transaction_isolation') = 'read committed'
    ${guards.join(' ')}`,
    [
      ...[space, parent.version, parent.tag, version, tag, parts.length, parts[0]!.text, revision],
      `{${absorbs}}`,
      statement.sql,
      statement.rows.join(BETWEEN_RECORDS),
      JSON.stringify(rows.map(nameOf)),
    ],
  );
  return result?.outcome;
}
