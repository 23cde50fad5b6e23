import { createDatabase } from '../../client/database.ts';
import { extensionOf, type NewWrite } from '../../client/extension.ts';
import type { Database } from '../../client/types.ts';
import { messageOf } from '../../errors.ts';
import { increment } from '../../mutation/input.ts';
import { checkMutators } from '../../mutation/mutators.ts';
import type { Op } from '../../mutation/ops.ts';
import type { User } from '../../mutation/types.ts';
import { syncServer } from '../../remotes/tidewater/sync-server.ts';
import { decodeValue } from '../../schema/codec.ts';
import { mapValues } from '../../schema/value.ts';
import { spell } from '../../server/spell.ts';
import { Disk } from '../world/disk.ts';
import type { Connection, Endpoint, Network } from '../world/network.ts';
import { Process } from '../world/process.ts';
import { Random } from '../world/random.ts';
import { AppUse } from './app-use.ts';
import type { Determinism } from './determinism.ts';
import type { Action } from './plan.ts';
import type { Story } from './story.ts';
import type { App } from './types.ts';
import { brief } from './words.ts';

/** What the devices of one run share. */
export interface Stage {
  readonly app: App;
  readonly network: Network;
  readonly story: Story;
  readonly determinism: Determinism;
}

function describeOp(op: Op): string {
  const target = `${op.collection.name} ${op.id}`;
  if (op.kind === 'insert') return `insert into ${op.collection.name} ${spell(op.row)}`;
  if (op.kind === 'delete' || op.kind === 'trash') return `delete ${target}`;
  return `${op.kind} ${target} ${spell({ ...op.set, ...op.merge, ...mapValues(op.add ?? {}, (amount) => increment(amount)) })}`;
}

function describeWrite({ meta: { mutator }, draft }: NewWrite): string {
  if (mutator)
    return `${mutator.name}(${mutator.args === undefined ? '' : spell(decodeValue(mutator.args))})`;
  return draft.ops
    .filter(({ derived, collection }) => !derived && collection.name[0] !== '$')
    .map(describeOp)
    .join(', and ');
}

/** A user's device, with the app on it. */
export class SimulatedDevice implements Endpoint {
  readonly name: string;
  readonly user: User | null;
  /** Absent while the app is not running. */
  db: Database | undefined;
  connections: Connection[] = [];
  partitionedUntil = 0;
  readonly slowUntil = 0;
  skew = 0;
  isOlder: boolean;
  readonly #stage: Stage;
  readonly #token: string;
  readonly #disk: Disk;
  #process: Process | undefined;
  #use: AppUse | undefined;
  /** The steps that have not ended, of the app that is running. */
  readonly #steps = new Set<{ readonly name: string; readonly listenersBefore: number }>();

  constructor(stage: Stage, name: string, user: number, isOlder: boolean) {
    this.#stage = stage;
    this.name = name;
    this.user = stage.app.users[user]!;
    this.#token = String(user);
    this.isOlder = isOlder;
    this.#disk = new Disk(stage.network.world, this);
  }

  get isOffline(): boolean {
    return this.partitionedUntil > 0;
  }

  /** The name of a step that has not ended, if there is one. A step that listens to the database may rightly wait for ever. */
  get unfinished(): string | undefined {
    return [...this.#steps].find(({ listenersBefore }) => !this.#use!.isListeningSince(listenersBefore))
      ?.name;
  }

  get #signIn() {
    return this.user && { id: this.user.id, token: this.#token };
  }

  open(): void {
    const { app, network, story, determinism } = this.#stage;
    const { schema, mutators } = this.isOlder ? app.older! : app;
    const process = new Process(network.world, () => this.skew);
    const db = createDatabase({
      name: 'app',
      ...(schema && { schema }),
      mutators: determinism.noting(checkMutators(mutators)) as never,
      runtime: process.runtime,
      storage: this.#disk.storageFor(process),
      user: this.#signIn,
      log: { level: 'silent' },
      remote: syncServer({
        url: '/',
        wire: network.transportFor(this, process),
        heartbeatMs: 2500,
        timeoutMs: 1500,
        retry: { maxMs: 1500 },
      }),
    }) as Database;
    [this.db, this.#process] = [db, process];
    db.ready.catch((error) => {
      // A step may close the database while it opens.
      if (!use.needsRestart) network.world.fail('The app does not open', `${this.name}: ${messageOf(error)}`);
    });
    extensionOf(db)
      .requireDevice()
      .onWrite(
        (write) => process.alive && story.wrote(this.name, write.meta.id, brief(describeWrite(write))),
      );
    db.sync.on('rejected', ({ writeId, error }) => story.rejected(writeId, brief(error.message)));
    const use = new AppUse(db);
    this.#use = use;
  }

  /** Undoes what steps have done that keeps the device from syncing all its user's rows. */
  recover(): void {
    const [{ db }, use] = [this, this.#use!];
    if (!db) return;
    if (use.needsRestart) {
      this.stop();
      this.open();
      return;
    }
    // A failure shows as a difference from the server.
    if (use.hasSetUser) db.setUser(this.#signIn).catch(() => {});
    use.hasSetUser = false;
    db.sync.resume();
  }

  /** Ends the app at once. What it had not stored for good may be lost. */
  stop(): void {
    if (this.#process) this.#process.alive = false;
    this.db = undefined;
    this.#steps.clear();
    for (const connection of this.connections) connection.deviceGone();
  }

  crash(): void {
    if (!this.db) return;
    const { world } = this.#stage.network;
    this.stop();
    if (world.random.chance(0.5)) this.#disk.cutPower();
    world.after(world.random.between(1, 300), () => this.open());
  }

  setOffline(isOffline: boolean): void {
    this.partitionedUntil = isOffline ? Infinity : 0;
    for (const connection of this.connections) {
      if (isOffline) connection.up.swallows = connection.down.swallows = true;
      else if (!connection.isSound) connection.tellDevice();
    }
    if (!isOffline) this.db?.sync.resume();
  }

  async take({ name, olderName, seed }: Action & { readonly is: 'step' }): Promise<void> {
    const { app, story } = this.#stage;
    const [steps, own] = this.isOlder && app.older!.steps ? [app.older!.steps, olderName] : [app.steps, name];
    if (!this.db) return;
    const random = new Random(seed);
    const threw = story.step(this.isOlder ? `${this.name}, on the older app,` : this.name, own);
    const step = { name: own, listenersBefore: this.#use!.listenersAdded };
    this.#steps.add(step);
    try {
      await steps[own]!(this.db, {
        random: () => random.fraction(),
        pick: (items) => random.pick(items),
        user: this.user,
      });
    } catch (error) {
      threw(brief(messageOf(error)));
    }
    this.#steps.delete(step);
  }
}
