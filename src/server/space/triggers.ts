import { Overlay } from '../../engine/source/overlay.ts';
import { type Change, describeChange } from '../../engine/source/source.ts';
import { asTidewaterError, saying, TidewaterError } from '../../errors.ts';
import type { Draft } from '../../mutation/draft.ts';
import { runTransaction, type TransactionConfig } from '../../mutation/transaction.ts';
import type { Transaction } from '../../mutation/types.ts';
import { encodeFields } from '../../schema/codec.ts';
import { JOBS } from '../../schema/system.ts';
import { own } from '../../schema/value.ts';
import { blame } from '../blame.ts';
import type { Config } from '../config/config.ts';
import type { Batch } from './batch.ts';
import { ServerDraft } from './server-draft.ts';

/** How many rounds of triggers that set off other triggers a write may cause. */
const MAX_ROUNDS = 16;

/** Runs `during` triggers for each change, their own included, and queues `after` triggers for the net changes. */
export async function runTriggers(
  { triggers, newId }: Config,
  batch: Batch,
  inside: TransactionConfig,
  write: ServerDraft,
  direct: readonly Change[],
) {
  const sum = new Overlay(batch.source);
  const drafts: Draft[] = [];
  const triggerOf = ({ collection }: Change) => own(triggers, collection.name);
  const nextDraft = () => {
    const draft = new ServerDraft(sum, { time: batch.time, role: 'server' });
    draft.isTrusted = write.isTrusted;
    drafts.push(draft);
    return draft;
  };
  const take = (changes: readonly Change[]) => {
    for (const { collection, id, after } of changes) sum.set(collection, id, after);
    return changes.filter((change) => triggerOf(change)?.during);
  };

  for (let due = take(direct); due.length > 0; ) {
    if (drafts.length === MAX_ROUNDS) {
      throw new TidewaterError(
        'write_failed',
        `The triggers of ${due[0]!.collection.name} set each other off more than ${MAX_ROUNDS} times over.`,
      );
    }
    const draft = nextDraft();
    let current: Change | undefined;
    const body = async (tx: Transaction) => {
      for (current of due) await triggerOf(current)!.during!(tx, describeChange(current) as never);
      current = undefined;
    };
    await runTransaction({ ...inside, draft }, body).catch((cause) => {
      const error = asTidewaterError(cause, 'write_failed', 'A trigger refused the write');
      if (error !== cause) saying(error, cause);
      const op = current && write.opOn(current);
      throw op ? blame(error, op) : error;
    });
    due = take(draft.finish());
  }

  const jobs = nextDraft();
  for (const change of sum.changes().filter((item) => triggerOf(item)?.after)) {
    const [before, after] = [change.before, change.after].map((row) =>
      row ? JSON.stringify(encodeFields(row)) : null,
    );
    jobs.keep(JOBS, {
      id: newId(),
      collection: change.collection.name,
      change: [before!, after!],
      attempts: 0,
      due: new Date(batch.time),
    });
  }
  take(jobs.finish());
  return { changes: sum.changes(), drafts };
}
