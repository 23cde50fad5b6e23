import { describeError } from '../log.ts';
import { scanByTime } from '../mutation/expiry.ts';
import type { CollectionModel } from '../schema/collection.ts';
import type { Row } from '../schema/value.ts';
import type { Space } from './space.ts';

const RETRY_MS = 5_000;

/**
 * Calls `handle` with the rows whose time in `field` has come, a few at once, until it has moved or
 * deleted them all. Returns a function that stops it.
 */
export function whenDue(
  space: Space,
  collection: CollectionModel,
  field: string,
  most: number,
  handle: (rows: Row[]) => Promise<unknown>,
): () => void {
  const { runtime, log } = space.setting;
  let state: { at: number; cancel(): void } | 'running' | 'stopped' = 'running';
  const sleepUntil = (at: number) => {
    if (state !== 'stopped')
      state = { at, cancel: at === Infinity ? () => {} : runtime.after(at - runtime.now(), wake, true) };
  };
  const wake = async () => {
    state = 'running';
    try {
      const due: Row[] = [];
      let next = Infinity;
      scanByTime(space.replica.source, collection, field, (row, at) => {
        if (at <= runtime.now()) return due.push(row) < most;
        next = at;
        return false;
      });
      if (due.length > 0) await handle(due);
      sleepUntil(due.length > 0 ? runtime.now() : next);
    } catch (error) {
      if (!space.isClosed)
        log.write('error', 'triggers', `Timed work on ${collection.name} failed`, describeError(error));
      sleepUntil(runtime.now() + RETRY_MS);
    }
  };
  space.live.observe(collection, ({ after }) => {
    const at = after?.[field];
    if (typeof state === 'string' || !(at instanceof Date) || at.getTime() >= state.at) return;
    state.cancel();
    sleepUntil(Math.max(at.getTime(), runtime.now()));
  });
  wake();
  return () => {
    if (typeof state !== 'string') state.cancel();
    state = 'stopped';
  };
}
