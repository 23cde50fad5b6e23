import { type DeviceExtension, extensionOf, type NewWrite } from '../client/extension.ts';
import type { Database } from '../client/types.ts';
import type { Host, Work } from '../database/host.ts';
import { requireFunction } from '../database/reads.ts';
import { Receipt } from '../database/receipt.ts';
import { callListener, checkKeys, invalidOption, isStorageFailure, TidewaterError } from '../errors.ts';
import type { Outcome, WriteOptions } from '../mutation/types.ts';
import { cannotUndo, UNDO } from '../mutation/undo.ts';
import { undoArgs } from '../protocol/undo.ts';
import { defer } from '../runtime.ts';
import { encodeValue } from '../schema/codec.ts';
import type { Schema } from '../schema/types.ts';
import { isRecord, own } from '../schema/value.ts';
import { type InverseTable, noteConfirmedRows, remedyFor, stepTest } from './recording.ts';
import { joined, mayLackRows } from './reversals.ts';
import { type Reversed, reverseStep } from './reverse.ts';
import { type Direction, type Recorded, type Remedy, Stacks, type Step } from './stacks.ts';
import type { Undo, UndoOptions, UndoResult, UndoState } from './types.ts';

const UNDO_WRITES = Symbol.for('tidewater.undo');
/** Ends the write that was to take back a step, if there is no step. */
const NO_STEP = Symbol('no step');

/**
 * Records this database object's writes from now on, so that they can be undone and redone.
 * @example
 * ```ts
 * import { createUndo } from 'tidewater/undo';
 * const undo = createUndo(db);
 * await db.collection('todos').delete(id);
 * await undo.undo();
 * ```
 */
export function createUndo<S extends Schema, M>(
  db: Database<S, M>,
  options: NoInfer<UndoOptions<M, S>> = {},
): Undo {
  const { host, requireDevice } = extensionOf(db);
  if (!isRecord(options)) invalidOption('The options of createUndo are like { mergeMs: 500 }.');
  checkKeys(options, ['collections', 'mergeMs', 'limit', 'inverses'], 'invalid_option', 'createUndo');
  const { collections, mergeMs = 0, limit = 100, inverses = {} } = options as UndoOptions;
  if (typeof mergeMs !== 'number' || !(mergeMs >= 0))
    invalidOption('mergeMs is a number of milliseconds, from 0.');
  if (!Number.isSafeInteger(limit) || limit < 1) invalidOption('limit is a whole number of steps, from 1.');
  if (
    !isRecord(inverses) ||
    Object.entries(inverses).some(([name, run]) => !own(host.mutators, name) || typeof run !== 'function')
  )
    invalidOption(
      "inverses has a function for each of some mutators, like { like: (args) => ['unlike', args] }.",
    );

  const device = requireDevice();
  const isStep = stepTest(device, collections);
  const recorder = new Recorder(host, device, new Stacks(limit, mergeMs), (write) =>
    isStep(write) ? remedyFor(device, inverses as InverseTable, write) : undefined,
  );
  return {
    undo: () => recorder.reverse('undo'),
    redo: () => recorder.reverse('redo'),
    group: (run) => recorder.group(run),
    get state() {
      return recorder.stacks.state;
    },
    onState: (listener) => recorder.onState(listener),
    clear: () => recorder.clear(),
    close: () => recorder.close(),
  };
}

/** A write's id ends in its place among the calls. */
const numberOf = (writeId: string) => Number(writeId.slice(writeId.lastIndexOf('.') + 1));

class Recorder {
  readonly stacks: Stacks;
  readonly #host: Host;
  readonly #device: DeviceExtension;
  /** The writes that undo something, with what to do once each has run. All recorders of a database share it. */
  readonly #undoWrites: WeakMap<Receipt, { readonly by: Recorder; ran(write: NewWrite): void }>;
  readonly #listeners = new Set<(state: UndoState) => void>();
  readonly #stop: () => void;
  #told: UndoState;
  #running: Promise<unknown> | undefined;

  constructor(
    host: Host,
    device: DeviceExtension,
    stacks: Stacks,
    remedyOf: (write: NewWrite) => Remedy | undefined,
  ) {
    this.#host = host;
    this.#device = device;
    this.stacks = stacks;
    this.#told = stacks.state;
    this.#undoWrites = device.keep(UNDO_WRITES, () => new WeakMap());
    const since = numberOf(host.newWriteId());
    this.#stop = device.onWrite((write) => {
      const { id, time } = write.meta;
      const undoing = this.#undoWrites.get(write.receipt);
      if (undoing) return void (undoing.by === this && undoing.ran(write));
      const remedy = numberOf(id) > since && remedyOf(write);
      if (remedy) stacks.record(this.#follow({ ...remedy, writes: [id], time }, write), numberOf(id));
    });
    device.eachSession(({ signal }) => signal.addEventListener('abort', () => this.clear()));
  }

  onState(listener: (state: UndoState) => void): () => void {
    requireFunction(listener);
    const added = (state: UndoState) => listener(state);
    this.#listeners.add(added);
    return () => void this.#listeners.delete(added);
  }

  clear(): void {
    this.stacks.clear();
    this.#changed();
  }

  close(): void {
    this.#stop();
    this.clear();
  }

  group<T>(run: () => T): T {
    requireFunction(run);
    const close = this.stacks.beginGroup(numberOf(this.#host.newWriteId()));
    const end = () => close(numberOf(this.#host.newWriteId()));
    let result: T | undefined;
    try {
      result = run();
      return result;
    } finally {
      // A write's own promise is no reason to wait: the group holds that write already.
      if (result instanceof Promise && !('writeId' in result)) result.then(end, end);
      else end();
    }
  }

  /** A step may take several writes, so each call waits for the one before. */
  reverse(direction: Direction): Promise<UndoResult | null> {
    const run = () => this.#reverse(direction);
    const result = this.#running ? this.#running.then(run) : run();
    const done = () => {
      if (this.#running === running) this.#running = undefined;
    };
    const running = result.then(done, done);
    this.#running = running;
    return result.then();
  }

  async #reverse(direction: Direction): Promise<UndoResult | null> {
    const opposite: Step = [];
    const skipped: UndoResult['skipped'][] = [];
    const outcomes: Promise<Outcome>[] = [];
    let rest: Step | undefined;
    do {
      const receipt = new Receipt(this.#host.newWriteId());
      let taken: Step = [];
      this.#device.submitInTurn(receipt, () => {
        rest ??= this.#take(direction);
        // The plain writes at the step's end are taken back in one write, and a mutator in one of its own.
        const cut = rest.findLastIndex((write) => !('reversals' in write));
        taken = rest.splice(cut === rest.length - 1 ? cut : cut + 1);
        return this.#plan(
          taken,
          receipt,
          (remedy, write) => {
            const { meta } = write;
            const writes = [meta.id, ...taken.map(({ writes }) => writes[0]!)];
            const recorded = this.#follow({ ...remedy, writes, time: meta.time }, write);
            this.stacks.add(direction === 'undo' ? 'redo' : 'undo', opposite, recorded);
          },
          skipped,
        );
      });
      try {
        await receipt.write;
      } catch (error) {
        if (error === NO_STEP) return null;
        const mayPass =
          isStorageFailure(error) || (error instanceof TidewaterError && error.code === 'offline');
        const left: Step = [];
        for (const write of mayPass ? [...(rest ?? []), ...taken] : [])
          this.stacks.add(direction, left, write);
        throw error;
      } finally {
        this.#changed();
      }
      outcomes.push(receipt.confirmed);
    } while (rest?.length);
    const confirmed = Promise.all(outcomes).then(
      (all) => all.find(({ status }) => status !== 'applied') ?? all[0]!,
    );
    return { skipped: skipped.flat(), confirmed };
  }

  #take(direction: Direction): Step {
    const step = this.stacks.take(direction);
    if (!step) throw NO_STEP;
    const { hasServer, isPartial } = this.#device;
    for (const write of step) {
      if ('obstacle' in write) throw cannotUndo(write.obstacle);
      if (!hasServer && 'reversals' in write && write.reversals.some((part) => mayLackRows(part, isPartial)))
        throw cannotUndo('the delete may have reached rows that are not on this device');
    }
    return step;
  }

  #plan(
    taken: Step,
    receipt: Receipt,
    record: (remedy: Remedy, write: NewWrite) => void,
    skipped: UndoResult['skipped'][],
  ): { work: Work; options: WriteOptions } {
    const device = this.#device;
    const [first] = taken;
    if ('made' in first!) {
      const made = first.inverse();
      this.#undoWrites.set(receipt, {
        by: this,
        ran: (write) => record({ made, inverse: () => first.made }, write),
      });
      return { work: { kind: 'mutator', ...made }, options: {} };
    }
    const reversals = joined(
      [...taken].reverse().flatMap((write) => ('reversals' in write ? write.reversals : [])),
    );
    const ran = (write: NewWrite) => {
      const done = write.result as Reversed;
      const args = device.hasServer ? undoArgs(device.model, done.sent) : undefined;
      if (args !== undefined) write.meta.mutator = { name: UNDO, args: encodeValue(args) };
      skipped.push(done.skipped);
      if (done.opposite.length > 0) record({ reversals: done.opposite }, write);
    };
    this.#undoWrites.set(receipt, { by: this, ran });
    // Only the server knows whether such a delete took rows that the device lacks, so nothing shows until it has said.
    const online = reversals.some((part) => mayLackRows(part, device.isPartial));
    return {
      work: { kind: 'step', step: reverseStep(device, reversals, receipt.writeId) },
      options: { online },
    };
  }

  /** Has the server keep what an undo of the write will need, and follows the write's outcome. */
  #follow(write: Recorded, { meta, receipt }: NewWrite): Recorded {
    if (
      this.#device.hasServer &&
      'reversals' in write &&
      write.reversals.some((part) => 'write' in part || 'writes' in part)
    )
      meta.undoable = true;
    receipt.confirmed.then(({ status }) => {
      if (status === 'rejected') this.stacks.forget(receipt.writeId);
      else if ('reversals' in write) noteConfirmedRows(this.#device, write.reversals);
      this.#changed();
    });
    this.#changed();
    return write;
  }

  #changed(): void {
    defer(() => {
      const { state } = this.stacks;
      if (state === this.#told) return;
      this.#told = state;
      for (const listener of [...this.#listeners])
        if (this.#listeners.has(listener)) callListener(listener, state);
    });
  }
}
