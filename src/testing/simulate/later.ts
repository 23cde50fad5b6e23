import { scanByTime } from '../../mutation/expiry.ts';
import { CRONS } from '../../schema/system.ts';
import type { Hub } from '../../server/hub/hub.ts';
import { firstJobDue } from '../../server/space/due-jobs.ts';
import type { World } from '../world/world.ts';

/** How long after the calm phase a job may be due and still run. It takes in the next run of a monthly job. */
export const HORIZON_MS = 32 * 86_400_000;
/** After this many stops, each is twice as far from the start as the last, so that a frequent job cannot use them all up. */
const EXACT_STOPS = 24;
/** For the jobs of one stop to run. */
const STAY_MS = 200;

function nextDue({ space }: Hub): number {
  const { source } = space.replica;
  let first = firstJobDue(source);
  scanByTime(source, CRONS, 'due', (_, at) => {
    first = Math.min(first, at);
    return false;
  });
  return first;
}

/** Skips from each time at which a job is due to the next, up to the horizon. Gives whether there was any. */
export async function runLaterJobs(world: World, hub: Hub, onFirst: () => void): Promise<boolean> {
  const start = world.now;
  const end = start + HORIZON_MS;
  let stops = 0;
  for (let due = nextDue(hub); due <= end && world.now < end; due = nextDue(hub)) {
    if (stops++ === 0) onFirst();
    const doubled = stops > EXACT_STOPS ? 2 * world.now - start : world.now;
    world.skipTo(Math.min(end, Math.max(due, doubled)));
    await world.run(STAY_MS);
  }
  return stops > 0;
}
