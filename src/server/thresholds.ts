import type { Runtime } from '../runtime.ts';
import { DEFAULT_THRESHOLDS } from '../thresholds.ts';

/** With those that only a server has. They stand apart so that apps ship without them. */
export const SERVER_THRESHOLDS = {
  ...DEFAULT_THRESHOLDS,
  /** Work that the server does for one user before another gets a turn, in rows that are read or sent. */
  turnWork: 8192,
  /** The same for finding what one commit means for the connected devices, and for any one of them once that is spent. */
  publishWork: 4096,
  watcherWork: 64,
  /** The patches that one commit's broadcast may build. The devices that are left catch up from the log. */
  patchSize: 4 * 1024 * 1024,
  /** A device that has missed no more changes tests each. For more, it looks up those that may concern it. */
  fewChanges: 64,
  /** With more changes to read from the log, the server first sees whether digests would be cheaper. */
  logRows: 1024,
  /** The most related rows, such as a user's memberships, that the server keeps to route changes to one device. */
  memberRows: 1024,
  /** Rows that all of a space's downloads keep in memory, so as not to read them twice. */
  heldSize: 16 * 1024 * 1024,
  /** Rows that the server keeps of its latest reads. */
  cacheSize: 2 * 1024 * 1024,
  /** The most rows in one read of the server's file. */
  readRows: 256,
  /** The most index entries that one read of that file counts. */
  countedEntries: 4096,
  /** A larger row is read from that file on its own. */
  loneRowSize: 8192,
  /** Rows in one segment of a search index. */
  segmentRows: 16_384,
  /** These two keep one commit, and the wait for it, short. */
  commitChanges: 5000,
  commitJobs: 512,
  /** Commits between two trims of a store's log. */
  trimCommits: 256,
};

export type ServerThresholds = Readonly<typeof SERVER_THRESHOLDS>;

export interface ServerRuntime extends Runtime {
  readonly thresholds: ServerThresholds;
}

export function serverRuntime(runtime: Runtime): ServerRuntime {
  return { ...runtime, thresholds: { ...SERVER_THRESHOLDS, ...runtime.thresholds } };
}
