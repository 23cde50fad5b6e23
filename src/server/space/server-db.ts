import { coreMethods } from '../../database/core.ts';
import { type Host, WholeClaim } from '../../database/host.ts';
import type { Live } from '../../database/live.ts';
import { APPLIED } from '../../database/receipt.ts';
import type { DatabaseCore } from '../../database/types.ts';
import { invalidOption, TidewaterError } from '../../errors.ts';
import { randomName } from '../../ids.ts';
import type { Draft } from '../../mutation/draft.ts';
import type { HistoryHost } from '../../protocol/history.ts';
import type { Model } from '../../schema/model.ts';
import { serverClosed } from '../failures.ts';
import { stopCollection } from '../refusal.ts';
import type { VersionAdapters } from '../versions/version-adapter.ts';
import type { Job } from './committer.ts';
import { type Executed, type Execution, execute } from './execute.ts';
import { answerHistory, eraseHistory } from './history-calls.ts';
import { type ReadableSpace, readTrusted } from './reads.ts';
import { lockRetryMs } from './store/stopped.ts';

/** What `server.db` needs of its space. */
interface DatabaseSpace extends ReadableSpace {
  readonly live: Live;
  readonly adapters: VersionAdapters;
  readonly isClosed: boolean;
  readonly isWriting: boolean;
  enqueue(job: Job): void;
  unlessDown(writes: Promise<unknown>): Promise<unknown>;
  warnIfStuck(): void;
}

/** How long a write waits for a row that another program has locked. A device's waits for as long as it takes. */
const LOCK_PATIENCE_MS = 60_000;

/** Runs one write in the next commit, and resolves to the write's result. */
export function commitWrite(space: DatabaseSpace, execution: Execution): Promise<unknown> {
  const { runtime } = space.config;
  const started = runtime.elapsed();
  return new Promise((resolve, reject) => {
    let executed: Executed;
    const job: Job = {
      async run(batch) {
        executed = await execute(space.config, batch, execution);
      },
      done(error) {
        const waited = runtime.elapsed() - started;
        if (error) reject(error);
        else if (executed.is === 'applied') resolve(executed.result);
        else if (executed.is === 'rejected') reject(executed.error);
        else if (!executed.by.isLocked) reject(stopCollection(executed.by.collection, executed.by.reason));
        else if (waited > LOCK_PATIENCE_MS)
          reject(new TidewaterError('timeout', `${executed.by.reason} Nothing was written.`));
        else runtime.after(lockRetryMs(waited), () => space.enqueue(job));
      },
    };
    space.enqueue(job);
  });
}

/** For the server's own bookkeeping. `run` may be called again, if another node commits first. */
export function commitStep<T>(space: DatabaseSpace, run: (draft: Draft) => T): Promise<T> {
  const work = { kind: 'step', step: { needs: [], run } } as const;
  return commitWrite(space, { work, writeId: randomName(space.config.runtime) }) as Promise<T>;
}

/** Reads resolve in microtasks, so a loop of them would block the event loop. One read in this many yields. */
const READS_PER_TURN = 128;

/**
 * `server.db`: the same methods as on a device, on all rows and without rules. `isOverdue` returns whether the code
 * that uses this database is past its time limit, which ends a loop of reads.
 */
export function serverDatabase(
  space: DatabaseSpace,
  model = space.config.model,
  isOverdue = () => false,
): DatabaseCore {
  // The methods validate their input at run time. The caller casts the result to the schema's types.
  return coreMethods(serverHost(space, model, isOverdue)) as unknown as DatabaseCore;
}

/** `asWhom` gives the rules for each write. Reads are without rules. */
export function serverHost(
  space: DatabaseSpace,
  model: Model,
  isOverdue: () => boolean,
  asWhom?: () => Pick<Execution, 'access' | 'address'>,
): Host & HistoryHost & { space: DatabaseSpace } {
  const { mutators, overrides, runtime, newId } = space.config;
  let lastWrite: Promise<unknown> | undefined;
  let reads = 0;
  let timeouts = 0;
  return {
    space,
    model,
    mutators: { ...mutators, ...overrides },
    live: space.live,
    newId,
    newWriteId: () => randomName(runtime),
    whenReadable(_, read, fail) {
      const start = () => (space.isClosed ? fail(serverClosed()) : read());
      if (lastWrite && !space.isWriting) space.unlessDown(lastWrite).then(start);
      else if (++reads % READS_PER_TURN > 0) start();
      else if (!isOverdue()) runtime.soon(start);
      // Fail only once: a loop that catches the error and reads again then waits forever, and so stops running.
      else if (timeouts++ === 0)
        fail(new TidewaterError('timeout', 'This code has gone on reading past its time limit.'));
    },
    read: (asks) => readTrusted(space, asks),
    readHistory: (request) => answerHistory(space, asWhom?.().access, space.asker, request),
    eraseHistory: async (userId) =>
      asWhom
        ? invalidOption('eraseHistory needs server.db, not a database that acts as a user.')
        : eraseHistory((run) => commitStep(space, run), userId),
    claim: ({ query }) => new WholeClaim(query),
    submit(work, { idempotencyKey }, receipt) {
      space.warnIfStuck();
      const write = commitWrite(space, {
        work,
        model,
        writeId: receipt.writeId,
        key: idempotencyKey,
        ...asWhom?.(),
      })
        .then(
          (result) => {
            receipt.resolve(result);
            receipt.settle(APPLIED);
          },
          (error) => receipt.fail(error),
        )
        .then(() => {
          if (lastWrite === write) lastWrite = undefined;
        });
      lastWrite = write;
    },
  };
}
