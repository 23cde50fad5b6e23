import type { Change } from '../../engine/source/source.ts';
import type { TidewaterError } from '../../errors.ts';
import { randomName } from '../../ids.ts';
import { describeError } from '../../log.ts';
import { STUCK_MS, STUCK_WARNING } from '../../mutation/transaction.ts';
import type { Config } from '../config/config.ts';
import { isDelay, isRefusal, isStop, stopCollection } from '../refusal.ts';
import type { Followers } from '../replica/follow.ts';
import { tablesOf } from '../replica/projection.ts';
import type { Commit, Replica } from '../replica/replica.ts';
import type { Projection, StoppedCollection } from '../store.ts';
import { Batch } from './batch.ts';
import { type Absorbed, absorb } from './outside.ts';
import type { StoreLink } from './store/store-link.ts';
import { fillDefaults } from './table-defaults.ts';

/** Work for the next commit. */
export interface Job {
  /** Throws only if the whole batch must be given up. It runs again if another node commits first. */
  run(batch: Batch): Promise<void> | void;
  /** After an error nothing of the batch is stored, unless the store failed in the middle of the commit. */
  done(error?: TidewaterError): void;
  /** Whether the job waits for as long as the store is down. Other jobs fail after a while. */
  readonly isPatient?: boolean;
  /** Leaves the later half of the job's writes for another job. Returns `false` if there is only one write. */
  readonly halve?: (() => boolean) | undefined;
}

/** The space, as its committer sees it. */
export interface Owner extends Followers {
  onCommitted(commit: Commit, originOf?: (change: Change) => 'local' | 'remote'): void;
  /** The replica lacks a commit that the store has, so its writers cannot be told their outcomes for now. */
  fellBehind(error: TidewaterError): void;
  /** Called before a commit that schedules work for this time. The commit waits for the result. */
  beforeScheduling(due: number): Promise<void> | undefined;
  /** Returns jobs to the front of the queue. */
  putBack(jobs: readonly Job[]): void;
}

const NONE_STOPPED = new Map<string, StoppedCollection>();

/** Commits one group of jobs at a time: to the store, if there is one, and then to the replica (invariant 10). */
export class Committer {
  /** Whether the app's own code is running inside a write, and so may be waiting for a read. */
  isWriting = false;
  /** Whether the store may have commits that the replica lacks. */
  isBehind = false;
  readonly #config: Config;
  readonly #replica: Replica;
  readonly #store: StoreLink | undefined;
  readonly #owner: Owner;
  #cancelWarning: (() => void) | undefined;
  #tables: { readonly of: unknown; readonly tables: Projection['tables'] } | undefined;

  constructor(config: Config, replica: Replica, store: StoreLink | undefined, owner: Owner) {
    this.#config = config;
    this.#replica = replica;
    this.#store = store;
    this.#owner = owner;
  }

  /** Call when the app queues a write. If the running write awaits it, neither can finish, so that is logged. */
  warnIfStuck(): void {
    const { runtime, log } = this.#config;
    if (this.isWriting)
      this.#cancelWarning ??= runtime.after(STUCK_MS, () => log.write('warn', 'writes', STUCK_WARNING));
  }

  /** Call between commits. */
  checkTables(): Promise<void> | undefined {
    return this.#store?.checkTables(this.#projected());
  }

  /** Runs the jobs, repeatedly if need be, until their commit is stored. Moves jobs that do not fit back to the queue. */
  async commit(jobs: Job[], mustRead: boolean): Promise<undefined> {
    const [store, replica] = [this.#store, this.#replica];
    const { runtime, metrics } = this.#config;
    const refused = new Map<string, TidewaterError>();
    // With jobs to run, skip reading the store: an append that wins proves that the replica was at the head.
    let isStale = jobs.length === 0 && (mustRead || this.isBehind);
    let hasNews = this.isBehind || mustRead;
    let lost: { readonly commit: Commit; readonly batch: Batch } | undefined;
    this.isBehind = false;
    for (;;) {
      if (store && jobs.length > 0 && (await store.giveWay())) isStale = true;
      if (store && isStale) await store.catchUp(replica, this.#owner);
      // A "lost" append may have won: a driver that retries by itself reports only the second attempt's answer.
      if (lost && replica.locate(lost.commit) === 'logged') return this.#startEffects(lost.batch);
      const tables = store && this.#projected();
      const stopped = store?.stopped.blocking() ?? NONE_STOPPED;
      const outside =
        store?.log.outside && hasNews
          ? await store.persist(() => store.log.outside!(tables, [...stopped.keys()]))
          : undefined;
      const batch = new Batch(replica, this.#config, refused, stopped);
      let absorbed: Absorbed | undefined;
      try {
        this.isWriting = true;
        absorbed = outside && (await absorb(this.#config, batch, outside));
        if (absorbed?.held.length) {
          for (const stop of absorbed.held) this.#stop(stop, batch);
          continue;
        }
        for (let i = 0; i < jobs.length; i++) {
          await jobs[i]!.run(batch);
          if (this.#isFull(batch)) this.#owner.putBack(jobs.splice(i + 1));
        }
      } finally {
        this.#cancelWarning?.();
        this.#cancelWarning = undefined;
        this.isWriting = false;
      }
      if (store?.log.defaults)
        await fillDefaults(batch, (rows) => store.persist(() => store.log.defaults!(rows, tables)));
      const noting = batch.firstJobDue < Infinity && this.#owner.beforeScheduling(batch.firstJobDue);
      if (noting) await noting;
      const commit = batch.finish(randomName(runtime));
      const isEmpty = commit.entries.length === 0 && !outside;
      const started = runtime.elapsed();
      try {
        // An empty commit has no append to prove that its writes saw the latest rows, so it stands only after a catch-up.
        const stands =
          !store ||
          (isEmpty
            ? isStale
            : await store.append(toStored(commit, replica), {
                tables,
                absorbs: outside?.token,
                leftOut: absorbed?.leftOut,
                computed: batch.computed,
                usersOf: batch.usersOf,
              }));
        isStale = hasNews = true;
        lost = stands || isEmpty ? undefined : { commit, batch };
        if (!stands) continue;
      } catch (error) {
        if (isStop(error)) {
          this.#stop(error.stopped, batch);
          continue;
        }
        if (!isRefusal(error)) throw error;
        const writers = batch.writersOf(error.record);
        const waiting = isDelay(error) ? writers.filter((writer) => !refused.has(writer)) : [];
        for (const writer of waiting) refused.set(writer, error);
        if (waiting.length > 0) continue;
        // The store sees only the row's final value, so split the batch until a single write to that row is to blame.
        if (writers.length > 1 && this.#halve(jobs)) continue;
        const writer = writers.at(-1);
        if (writer === undefined || refused.has(writer)) throw error;
        refused.set(writer, error);
        continue;
      }
      if (!isEmpty) {
        this.#keep(commit);
        store?.stopped.committed(commit.changes);
        metrics.committed(commit.changes.length, batch.counts, runtime.elapsed() - started);
        if (replica.head.tag === commit.tag) this.#owner.onCommitted(commit, batch.originOf);
      }
      this.isBehind ||= outside !== undefined;
      return this.#startEffects(batch);
    }
  }

  /** Marks a collection as stopped before a retry. Throws if the batch avoided it already, since a retry could not help. */
  #stop(stop: StoppedCollection, batch: Batch): void {
    if (batch.stopped.has(stop.collection)) throw stopCollection(stop.collection, stop.reason);
    this.#store!.stopped.failed(stop);
  }

  /** A commit has only each row's final value, so a deletion that a capability must see ends the batch. */
  #isFull({ size, deletedFrom }: Batch): boolean {
    if (size > this.#config.runtime.thresholds.commitChanges) return true;
    for (const collection of deletedFrom)
      if (this.#config.capabilities.some((each) => each.seesDeletions?.(collection))) return true;
    return false;
  }

  #halve(jobs: Job[]): boolean {
    if (jobs.length < 2) return jobs[0]?.halve?.() === true;
    this.#owner.putBack(jobs.splice(jobs.length >> 1));
    return true;
  }

  #keep(commit: Commit): void {
    try {
      this.#replica.append(commit);
    } catch (error) {
      if (!this.#store) throw error;
      // The store has the commit, so the writes stand. The replica will catch up from the store.
      const { log } = this.#config;
      log.write('error', 'storage', 'The replica could not take a commit', describeError(error));
      this.isBehind = true;
      this.#owner.fellBehind(error as TidewaterError);
    }
  }

  #projected(): Projection['tables'] {
    const { now } = this.#replica.state;
    if (!this.#tables || this.#tables.of !== now)
      this.#tables = { of: now, tables: tablesOf(now, this.#config.model) };
    return this.#tables.tables;
  }

  #startEffects({ effects }: Batch): undefined {
    const failed = (error: unknown) =>
      this.#config.log.write('error', 'triggers', 'An afterCommit effect failed', describeError(error));
    for (const effect of effects) Promise.resolve().then(effect).catch(failed);
  }
}

function toStored({ version, tag, entries }: Commit, { head }: Replica) {
  const records = entries.map(({ collection, id, data, meta }) => ({ collection, id, data, meta }));
  return { version, tag, parent: { version: head.version, tag: head.tag }, records };
}
