import type { Work } from '../../database/host.ts';
import { asAppError, TidewaterError } from '../../errors.ts';
import { createRepeatableIds } from '../../ids.ts';
import { type Author, settleConflict, withAssumedBase } from '../../mutation/conflicts/conflicts.ts';
import type { Draft } from '../../mutation/draft.ts';
import { usedKey, useKey } from '../../mutation/idempotency.ts';
import { runMutator } from '../../mutation/mutators.ts';
import { runTransaction, type TransactionConfig } from '../../mutation/transaction.ts';
import { UNDO } from '../../mutation/undo.ts';
import type { WritePolicy } from '../../mutation/write-policy.ts';
import { exceeds, MAX_ROW_BYTES, rowTooLarge } from '../../protocol/limits.ts';
import type { Notice } from '../../protocol/messages.ts';
import { and, holdsId, hopsIn } from '../../query/expr.ts';
import { yieldToEventLoop } from '../../runtime.ts';
import { encodeFields } from '../../schema/codec.ts';
import type { Model } from '../../schema/model.ts';
import { roughSize } from '../../schema/packed.ts';
import { own } from '../../schema/value.ts';
import type { Config } from '../config/config.ts';
import { withRecords } from '../edits/bookkeeping.ts';
import { type Replaced, runUndo } from '../edits/undoable.ts';
import { isDelay } from '../refusal.ts';
import type { Access } from '../rules/access.ts';
import { ADMIN } from '../rules/admin-token.ts';
import { runMetered } from '../rules/metered.ts';
import { secureQuery } from '../rules/secure.ts';
import type { Search } from '../slow-log.ts';
import type { StoppedCollection } from '../store.ts';
import type { Batch } from './batch.ts';
import { jobSteps } from './schedule.ts';
import { markUnruled, ServerDraft } from './server-draft.ts';
import { runTriggers } from './triggers.ts';
import { WriteClocks } from './write-clocks.ts';
import { WriteRates } from './write-rates.ts';

/** One write, as the server runs it. */
export interface Execution {
  readonly work: Work;
  readonly writeId: string;
  /** For a capability's write: the model that has the capability's collections. */
  readonly model?: Model | undefined;
  /** Absent for `server.db`, to which no rules apply. */
  readonly access?: Access | undefined;
  /** The caller's network address, against which rates are counted if there is no user. */
  readonly address?: string | undefined;
  readonly key?: string | undefined;
  /** Whether another program made the write, directly in the store's tables. */
  readonly isOutside?: boolean;
  /** Whether it only repeats what the store made of an earlier write. It then takes no part in conflicts. */
  readonly isEcho?: boolean;
  /** Whether the device may undo the write later. */
  readonly isUndoable?: boolean | undefined;
  /** For a device's write. `clockTime` is the write's time by the device's own clock, uncorrected. */
  readonly author?: (Author & { readonly clockTime: number }) | undefined;
}

/** What became of a write. One that touches a stopped collection is neither applied nor rejected. */
export type Executed =
  | { readonly is: 'applied'; readonly result: unknown }
  | { readonly is: 'rejected'; readonly error: unknown }
  | { readonly is: 'held'; readonly by: StoppedCollection };

/** A write that has passed every check. `keep` adds it to the batch; if `keep` throws, the whole batch fails. */
interface Prepared {
  readonly result: unknown;
  readonly drafts: readonly Draft[];
  keep(): void;
}

/** Runs a write and, if it succeeds, adds all of it to the batch. Throws only if the whole batch must be given up. */
export async function execute(config: Config, batch: Batch, execution: Execution): Promise<Executed> {
  const { access, address = '' } = execution;
  const refusal = batch.refused.get(execution.writeId);
  if (isDelay(refusal))
    return {
      is: 'held',
      by: { collection: refusal.record.collection, reason: refusal.message, isLocked: true },
    };
  const rates = access && new WriteRates(batch, access, address);
  let prepared: Prepared;
  try {
    prepared = await prepare(config, batch, execution, rates);
  } catch (error) {
    if (rates?.call) batch.add(execution.writeId, [rates.call], false);
    const code = execution.work.kind === 'mutator' ? 'mutator_failed' : 'write_failed';
    const failure = access || code === 'mutator_failed' ? asAppError(error, code) : error;
    if (!access && failure instanceof TidewaterError && /^(mutator|write)_failed$/.test(failure.code))
      markUnruled(failure);
    return { is: 'rejected', error: failure };
  } finally {
    batch.checkFile();
  }
  for (const { ops } of batch.stopped.size > 0 ? prepared.drafts : [])
    for (const { collection } of ops) {
      const by = batch.stopped.get(collection.name);
      if (by) return { is: 'held', by };
    }
  prepared.keep();
  for (const { ops } of prepared.drafts) for (const op of ops) batch.noteComputed(op);
  return { is: 'applied', result: prepared.result };
}

async function prepare(
  config: Config,
  batch: Batch,
  execution: Execution,
  rates: WriteRates | undefined,
): Promise<Prepared> {
  const { work, writeId, access, author } = execution;
  const { runtime, limits } = config;
  const { model = config.model } = execution;
  const refusal = batch.refused.get(writeId);
  if (refusal) throw refusal;
  // A mutator acts on the rows as they are now, so its edits are stamped with the server's time.
  const time = author && work.kind === 'step' ? author.time : batch.time;
  const started = runtime.elapsed();
  const readBefore = batch.rowsRead;
  // Each change to a row costs time in proportion to the row's size, so a short write that
  // changes a large row many times could run for minutes.
  const onRepeat = () => {
    if (access && runtime.elapsed() - started > limits.mutatorMs)
      throw new TidewaterError(
        'timeout',
        `A write changed the same rows over and over for ${limits.mutatorMs} ms. Change each once.`,
      );
  };
  const draft = new ServerDraft(batch.source, { time: author?.time ?? time, role: 'server', onRepeat });
  draft.isTrusted = !access;
  rates?.follow(draft);
  // Idempotency keys are per user, or per device if there is no user, so nobody can use up another's key.
  const owner = access ? (access.user?.id ?? [author?.device]) : null;
  const key = execution.key === undefined ? undefined : JSON.stringify([owner, execution.key]);
  const used = usedKey(draft, key);
  if (used) {
    const result = access && !access.user && !author ? undefined : (used.result ?? undefined);
    return { result, drafts: [], keep() {} };
  }

  const notices: [string, Notice][] = [];
  const replaced: Replaced[] = [];
  const effects: (() => unknown)[] = [];
  const isUndo = work.kind === 'mutator' && work.name === UNDO && !!author && !own(config.mutators, UNDO);
  // An undo keeps the time of the edit that it takes back, so that a later edit that is still on its way wins over it.
  const clocks = new WriteClocks(batch, draft, [batch.version, isUndo ? 0 : time, author?.device ?? '']);
  const policy =
    access &&
    policyFor(config, clocks, access, rates!, work.kind === 'step' ? author : undefined, notices, replaced);
  const inside: TransactionConfig = {
    model,
    runtime,
    draft,
    timeLimit: limits.mutatorMs,
    user: access?.user ?? null,
    time: batch.time,
    newId: config.newId,
    afterCommit: (effect) => effects.push(effect),
    jobStep: jobSteps(config, batch.time),
    pause: () => yieldToEventLoop(runtime),
  };
  let result: unknown;
  if (work.kind === 'step') result = work.step.run(draft, policy);
  else if (work.kind === 'transaction') result = await runTransaction({ ...inside, policy }, work.body);
  else if (isUndo) {
    const undoer = { model, access: access!, device: author.device };
    runUndo(draft, policy!, undoer, (collection, id) => batch.clock(collection, id), work.args);
  } else {
    rates?.countCall(config, work.name);
    const now = author?.clockTime ?? batch.time;
    const mutating = { ...inside, policy, time: now, newId: createRepeatableIds(writeId, now) };
    result = await runTransaction(mutating, (tx) =>
      runMutator(config.mutators, work.name, work.args, tx, config.overrides),
    );
  }
  useKey(draft, key, writeId, result, batch.time);

  const counts = rates?.finish() ?? [];
  const direct = draft.finish();
  const triggered =
    Object.keys(config.triggers).length > 0
      ? await runTriggers(config, batch, inside, draft, direct)
      : undefined;
  const drafts = triggered ? [draft, ...triggered.drafts] : [draft];
  const changes = withRecords(config, batch, {
    writeId,
    drafts,
    changes: triggered?.changes ?? direct,
    missedPurges: draft.missedPurges,
    hasDelete: draft.hasDelete,
    replaced,
    access,
    time: author?.time ?? batch.time,
    isUndo,
    undoer: execution.isUndoable ? author?.device : undefined,
  });
  for (const { collection, after } of changes) {
    if (!after || collection.name[0] === '$' || roughSize(after) < MAX_ROW_BYTES / 64) continue;
    if (exceeds(JSON.stringify(encodeFields(after)), MAX_ROW_BYTES)) throw rowTooLarge(collection.name);
  }
  if (access && access.user !== ADMIN && batch.isOverQuota(changes)) {
    config.metrics.refused('storedBytes');
    throw new TidewaterError(
      'too_large',
      `The data has reached its quota of ${limits.storedBytes} bytes. Delete some first.`,
    );
  }
  if (access && work.kind === 'step')
    config.slowLog.note('rule', batch.rowsRead - readBefore, draft.ops.length, () => rulesFor(access, draft));
  const keep = () => {
    if (!execution.isEcho) clocks.keep();
    for (const other of triggered?.drafts ?? [])
      new WriteClocks(batch, other, [batch.version, batch.time, '']).keep();
    const user = (access?.user !== ADMIN && access?.user?.id) || null;
    batch.add(writeId, changes, !access && !execution.isOutside, execution.isOutside ? undefined : user);
    if (counts.length > 0) batch.add(writeId, counts, false);
    for (const [device, notice] of notices) batch.tell(device, notice);
    for (const effect of effects) batch.effects.push(effect);
  };
  return { result, drafts, keep };
}

/** The conditions that a write was tested against, for the log. Each is tested on one row, so only its relations matter. */
function rulesFor(access: Access, { ops }: Draft): Search[] {
  return [...new Set(ops.map(({ collection }) => collection))].flatMap((collection) =>
    access
      .conditionsOn(collection)
      .map((rule): Search => [collection, and([holdsId(collection.id, ['']), ...hopsIn(rule)])]),
  );
}

/** The write policy for one user: applies their rules and, for a device's operations, resolves conflicts. */
function policyFor(
  config: Config,
  clocks: WriteClocks,
  access: Access,
  rates: WriteRates,
  author: Execution['author'],
  notices: [string, Notice][],
  replaced: Replaced[],
): WritePolicy {
  return {
    sees: access.sees,
    mask: access.mask,
    permit(op, before, after, reader) {
      access.permit(op, before, after, reader);
      rates.countOp(op, before, after);
    },
    query: (query, reader) => runMetered(secureQuery(access, query), reader.source, access, config),
    resolveConflict(op, before, reader) {
      if (!author) return access.admit(op, before, reader);
      const { collection, id } = op;
      const clock = clocks.get(collection, id);
      const edit = access.admit(withAssumedBase(op, clock, author), before, reader);
      // A null base may only mean that the field was hidden when the edit was made, so its real value is unknown.
      const isUnknown = (field: string) => edit.base?.[field] === null && access.mayHide(collection, field);
      const verdict = settleConflict(collection, edit, before, clock, author, isUnknown);
      if (verdict.clock) clocks.set(collection, id, verdict.clock);
      for (const [device, fields] of verdict.lost) {
        if (device !== author.device) replaced.push({ collection, id, fields });
        if (device !== '')
          notices.push([
            device,
            { kind: 'overridden', collection: collection.name, id, lost: encodeFields(fields) },
          ]);
      }
      return verdict.edit;
    },
  };
}
