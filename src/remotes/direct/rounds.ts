import { Ledger } from './ledger.ts';
import type { Line } from './line.ts';
import type { Mapping } from './mapping.ts';
import { isMidway, isReshaped, pullPage, type Sweeps } from './pull.ts';
import { firstWrites, Push } from './push.ts';
import { isHalfSent } from './push-notes.ts';
import { Schedule } from './schedule.ts';

/** What one user's connections hand on to each other. */
export interface Carried {
  readonly sweeps: Sweeps;
  /** The collections of which a feed has asked that all rows be read again. */
  readonly toReconcile: Set<string>;
  push?: Push | undefined;
  /** The backend has asked not to be called before this time. */
  notBefore: number;
  /** Where the last pull failed, and how often in a row. */
  failed?: { readonly name: string; readonly times: number } | undefined;
}

/** After so many failures of one collection's pull, the others have a turn. */
const MAX_FAILURES = 6;

/**
 * What one connection does, and in which order. It does one thing at a time, and pulls only while no write is half
 * sent: a push builds on the rows as they were when it began.
 */
export class Rounds {
  readonly mappings: readonly Mapping[];
  readonly #line: Line;
  readonly #carried: Carried;
  readonly #schedule = new Schedule();

  constructor(line: Line, mappings: readonly Mapping[], carried: Carried) {
    this.mappings = mappings;
    this.#line = line;
    this.#carried = carried;
    const { name, times = 0 } = carried.failed ?? {};
    const at = mappings.findIndex(({ collection }) => collection.name === name);
    this.#schedule.add([...mappings.slice(at < 0 || times >= MAX_FAILURES ? at + 1 : at), ...mappings]);
  }

  get isIdle(): boolean {
    return !this.#hasWrites && this.#schedule.isIdle;
  }

  /** Calls `done` once each collection has been pulled. */
  sync(done: () => void): void {
    this.#schedule.add(this.mappings, done);
  }

  /** `name` is the backend's. With none, all are pulled. */
  pullSoon(name: string | undefined, reconcile: boolean): void {
    const named = this.mappings.filter(({ remote }) => name === undefined || remote.name === name);
    for (const { collection } of reconcile ? named : []) this.#carried.toReconcile.add(collection.name);
    this.#schedule.add(named);
  }

  /** One push and one page of a pull, so that neither holds the other up for long. */
  async run(): Promise<void> {
    const schedule = this.#schedule;
    const { device } = this.#line.peer;
    if (this.#hasWrites) await this.#push();
    const pass = schedule.next();
    if (pass) {
      const isFirst = !pass.hasBegun;
      pass.hasBegun = true;
      if (isFirst && isMidway(device, pass.mapping)) schedule.repeat(pass);
      if ((await this.#pull(pass.mapping, isFirst)) !== 'more') schedule.end(pass);
    }
    const done = schedule.takeDone();
    // So that `lastSyncedAt` tells of it, though nothing has changed.
    if (done.length > 0) await this.#line.store(new Ledger(device));
    for (const resolve of done) resolve();
  }

  get #hasWrites(): boolean {
    const { device, holdsWrites } = this.#line.peer;
    return device.outbox.size > 0 && !holdsWrites;
  }

  async #push(): Promise<void> {
    const carried = this.#carried;
    let pulled = new Set<Mapping>();
    if (!carried.push?.stands()) {
      pulled = await this.#pullFirst();
      carried.push = new Push(this.#line);
    }
    await carried.push.run(this.#line, pulled);
    carried.push = undefined;
  }

  /** Pulls those collections of the next push that need it, and gives the ones that it could read. */
  async #pullFirst(): Promise<Set<Mapping>> {
    const line = this.#line;
    const { device } = line.peer;
    const [tried, pulled] = [new Set<Mapping>(), new Set<Mapping>()];
    const pullsAll = line.settings.pullsFirst && !isHalfSent(device);
    for (;;) {
      const written = new Set(firstWrites(line).flatMap(({ ops }) => ops.map((op) => op.collection)));
      const next = this.mappings.find(
        (mapping) =>
          written.has(mapping.collection) && !tried.has(mapping) && (pullsAll || isReshaped(device, mapping)),
      );
      if (!next) return pulled;
      tried.add(next);
      for (let passes = isMidway(device, next) ? 2 : 1; passes > 0; ) {
        const result = await this.#pull(next, false);
        if (result !== 'more') passes--;
        if (result === 'done') pulled.add(next);
      }
    }
  }

  async #pull(mapping: Mapping, mayStartOver: boolean): ReturnType<typeof pullPage> {
    const carried = this.#carried;
    const { name } = mapping.collection;
    const reconciles = mayStartOver && carried.toReconcile.delete(name);
    carried.failed = { name, times: carried.failed?.name === name ? carried.failed.times + 1 : 1 };
    try {
      const result = await pullPage(this.#line, mapping, carried.sweeps, reconciles);
      carried.failed = undefined;
      return result;
    } catch (error) {
      if (reconciles) carried.toReconcile.add(name);
      throw error;
    }
  }
}
