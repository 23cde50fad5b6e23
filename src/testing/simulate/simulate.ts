import { setImmediate } from 'node:timers/promises';
import type { Mutators } from '../../mutation/types.ts';
import type { NoSchema, Schema } from '../../schema/types.ts';
import { checkOptions } from './options.ts';
import { planFor, shrink } from './plan.ts';
import { type Failure, runPlan } from './run.ts';
import { Tally } from './story.ts';
import type { App, SimulateOptions, SimulationError, SimulationReport } from './types.ts';

const DEFAULT_SEEDS = 50;

/** A run replaces `Date`, so runs take turns, also those of tests that run side by side. */
let turn: Promise<unknown> = Promise.resolve();

function inTurn(...args: Parameters<typeof runPlan>): Promise<Failure | undefined> {
  // The pause lets the test runner's own timers and messages through.
  const run = turn.then(() => setImmediate()).then(() => runPlan(...args));
  turn = run.catch(() => {});
  return run;
}

/**
 * Runs your app on the real client and server through partitions, lost answers, crashes and wrong clocks. Rejects with a
 * `SimulationError` if an invariant breaks, devices do not converge, or a mutator is not deterministic.
 * @example
 * ```ts
 * import { simulate } from 'tidewater/testing';
 * await simulate({
 *   schema,
 *   rules,
 *   users: [{ id: 'ann' }, { id: 'bob' }],
 *   steps: { addTag: (db, { pick }) => db.collection('tags').insert({ name: pick(['home', 'work'])! }) },
 *   invariants: {
 *     async fewTags(db) {
 *       if ((await db.collection('tags').count()) > 2) throw new Error('A tag is there twice.');
 *     },
 *   },
 * });
 * ```
 */
export async function simulate<
  S extends Schema = NoSchema,
  M extends Mutators<S> = Record<never, never>,
  OlderS extends Schema = NoSchema,
  OlderM = Record<never, never>,
>(options: SimulateOptions<S, M, OlderS, OlderM>): Promise<SimulationReport> {
  const app = options as unknown as App;
  checkOptions(app);
  const [first, count] = app.seed === undefined ? [1, app.seeds ?? DEFAULT_SEEDS] : [app.seed, 1];
  const tally = new Tally();
  for (let seed = first; seed < first + count; seed++) {
    const plan = planFor(app, seed);
    let failure = await inTurn(app, plan, tally);
    if (!failure) continue;
    await shrink(plan, async (shorter) => {
      const found = await inTurn(app, shorter, new Tally());
      if (found?.check !== failure!.check) return false;
      failure = found;
      return true;
    });
    const trace = failure.story || 'No step is needed.';
    const message = `${failure.message}\n\n${trace}\n\nTo see it again, give simulate the option seed: ${seed}${app.seeds ? ', in place of seeds' : ''}.`;
    throw Object.assign(new Error(message), {
      name: 'SimulationError',
      seed,
      trace,
    }) satisfies SimulationError;
  }
  const { steps, writes, failedJobs } = tally;
  return { seeds: count, steps: Object.fromEntries(steps), writes, failedJobs: [...failedJobs.values()] };
}
