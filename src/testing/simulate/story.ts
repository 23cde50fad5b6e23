import { entryOf } from '../../schema/value.ts';
import type { SimulationReport } from './types.ts';

type FailedJob = SimulationReport['failedJobs'][number];

/** How often each thing happened, over many runs. */
export class Tally {
  readonly steps = new Map<string, { ran: number; threw: number }>();
  readonly writes = { made: 0, rejected: 0 };
  readonly failedJobs = new Map<string, FailedJob>();
}

/** What happened in one run, in the order in which it did. */
export class Story {
  readonly #lines: string[] = [];
  readonly #writes = new Map<string, string>();
  readonly #failedJobs = new Set<string>();
  readonly #tally: Tally;

  constructor(tally: Tally) {
    this.#tally = tally;
  }

  readonly tell = (line: string): void => {
    this.#lines.push(line);
  };

  /** Gives a function to call if the step throws. */
  step(who: string, name: string): (message: string) => void {
    const counts = entryOf(this.#tally.steps, name, () => ({ ran: 0, threw: 0 }));
    counts.ran++;
    this.tell(`${who} does ${name}.`);
    return (message) => {
      counts.threw++;
      this.tell(`  ${name} throws: ${message}`);
    };
  }

  wrote(who: string, writeId: string, what: string): void {
    this.#tally.writes.made++;
    this.#writes.set(writeId, `${what} from ${who}`);
    this.tell(`  ${who} writes: ${what}`);
  }

  rejected(writeId: string, reason: string): void {
    const write = this.#writes.get(writeId);
    // A device that crashes may hear of it again.
    if (!this.#writes.delete(writeId)) return;
    this.#tally.writes.rejected++;
    this.tell(`  The server rejects ${write}: ${reason}`);
  }

  jobThrew(kind: FailedJob['kind'], name: string, error: string): void {
    const { failedJobs } = this.#tally;
    const who = kind === 'job' ? `The job ${name}` : `The after trigger of ${name}`;
    failedJobs.set(who, { kind, name, threw: (failedJobs.get(who)?.threw ?? 0) + 1, error });
    // Its retries would fill the story.
    if (!this.#failedJobs.has(who)) this.tell(`${who} throws: ${error}`);
    this.#failedJobs.add(who);
  }

  toString(): string {
    return this.#lines.join('\n');
  }
}
