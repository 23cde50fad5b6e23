import { messageOf } from '../../errors.ts';
import { openSqlite } from '../../storage/adapters/sqlite-driver.ts';
import { Network } from '../world/network.ts';
import { Random } from '../world/random.ts';
import { Violation, World } from '../world/world.ts';
import { differenceOf } from './convergence.ts';
import { Determinism } from './determinism.ts';
import { SimulatedDevice } from './device.ts';
import { withGlobals } from './globals.ts';
import { runLaterJobs } from './later.ts';
import type { Action, Plan } from './plan.ts';
import { SimulatedServer } from './server.ts';
import { Story, type Tally } from './story.ts';
import type { App } from './types.ts';
import { neverEnds } from './waits.ts';
import { duration } from './words.ts';

/** Another year, month, weekday, hour and millisecond. */
const MUCH_LATER = 409.3 * 86_400_000 + 7;
/** Long enough for a silent connection to be given up, and for another to be made. */
const RECONNECT_MS = 6000;
const CALM_ROUNDS = 10;
/** No whole number of seconds, or each round would end at the same point of a frequent job. */
const ROUND_MS = RECONNECT_MS + 130;

export interface Failure {
  /** Which check failed. */
  readonly check: string;
  readonly message: string;
  readonly story: string;
}

/** A step may close the database just as its rows are read. */
const unreadable =
  ({ name }: SimulatedDevice) =>
  (error: unknown) =>
    `${name} cannot read: ${messageOf(error)}`;

/** One run of a plan. */
class Run {
  readonly world: World;
  readonly story: Story;
  readonly determinism = new Determinism();
  readonly server: SimulatedServer;
  readonly devices: SimulatedDevice[];
  readonly #app: App;

  constructor(app: App, plan: Plan, tally: Tally, sqlite: Awaited<ReturnType<typeof openSqlite>>) {
    this.#app = app;
    this.world = new World(plan.seed);
    this.story = new Story(tally);
    this.server = new SimulatedServer(this.world, app, sqlite, this.story);
    const { story, determinism } = this;
    const stage = { app, story, determinism, network: new Network(this.world, [this.server]) };
    this.devices = plan.devices.map(({ user, isOlder }, i) => {
      const name = app.users[user]?.id ?? 'a visitor';
      return new SimulatedDevice(stage, i === user ? name : `${name} (second device)`, user, isOlder);
    });
  }

  async play(actions: readonly Action[]): Promise<void> {
    const { world, server, devices } = this;
    await world.finish("The server's start", server.start());
    await world.finish('setUp', (async () => this.#app.setUp?.(server.hub!.db))(), neverEnds);
    server.isChecking = true;
    server.checkSoon();
    for (const device of devices) device.open();
    await world.run(1000);
    for (const action of actions) {
      this.#act(action, devices[action.device]!);
      await world.run(action.pause);
    }
    await this.#calm();
    const tell = () => this.story.tell('Time passes, and the jobs that are due run.');
    if (await runLaterJobs(world, server.hub!, tell)) await this.#converge();
  }

  end(): void {
    this.server.isChecking = false;
    for (const device of this.devices) device.stop();
    if (this.server.process) this.server.process.alive = false;
    this.server.file.close();
  }

  #act(action: Action, device: SimulatedDevice): void {
    const tell = (what: string) => this.story.tell(`${device.name}${what}.`);
    switch (action.is) {
      case 'step':
        device.take(action);
        break;
      case 'offline':
      case 'online':
        if (device.isOffline === (action.is === 'offline')) break;
        tell(device.isOffline ? ' comes back online' : ' goes offline');
        device.setOffline(!device.isOffline);
        break;
      case 'lost answers':
        tell(" stops getting the server's answers, until the next connection");
        for (const { down } of device.connections) down.swallows = true;
        break;
      case 'clock':
        tell(` has a clock that is ${duration(action.skew)} ${action.skew < 0 ? 'behind' : 'ahead'}`);
        device.skew = action.skew;
        break;
      case 'crash':
        tell(' has a crash, and opens the app again');
        device.crash();
        break;
      case 'upgrade':
        if (!device.isOlder) break;
        tell(' upgrades the app');
        device.isOlder = false;
        device.crash();
        break;
      case 'server crash':
        this.server.file.armed = { kind: `server crash ${action.when} a commit`, steps: 0 };
    }
  }

  /** Ends the faults. */
  async #calm(): Promise<void> {
    const { world, server, devices } = this;
    const actOnAll = (is: 'online' | 'upgrade') => {
      for (const device of devices) this.#act({ is, device: 0, pause: 0 }, device);
    };
    server.file.armed = undefined;
    actOnAll('online');
    await world.run(RECONNECT_MS);
    actOnAll('upgrade');
    for (const device of devices) device.skew = 0;
    await this.#converge();
  }

  /** Every step and invariant must end, and every device must come to hold exactly what its user may read. */
  async #converge(): Promise<void> {
    const { world, server, devices } = this;
    let violation: Violation | undefined;
    // A job or a trigger may write again just as the rows are compared.
    for (let round = 0; round < CALM_ROUNDS; round++) {
      for (const device of devices) device.recover();
      await world.run(round === 0 ? 1500 : ROUND_MS);
      const found = await world.finish(
        'A read',
        Promise.all(devices.map((device) => differenceOf(server.hub!, device).catch(unreadable(device)))),
      );
      violation = this.#violationOf(found.find(Boolean));
      if (!violation) return;
    }
    throw violation;
  }

  #violationOf(difference: string | undefined): Violation | undefined {
    const invariant = this.server.unfinished;
    if (invariant !== undefined) return neverEnds(`The invariant ${invariant}`);
    // Before the steps, since a step may be waiting for a write that the device cannot send.
    if (difference) return new Violation('The devices do not converge', difference);
    const step = this.devices.find(({ unfinished }) => unfinished !== undefined)?.unfinished;
    return step === undefined ? undefined : neverEnds(`The step ${step}`);
  }
}

/** Gives nothing if all holds. A fault of the options or of `setUp` is thrown. */
export async function runPlan(app: App, plan: Plan, tally: Tally): Promise<Failure | undefined> {
  const run = new Run(app, plan, tally, await openSqlite(':memory:'));
  const { world, story, determinism } = run;
  const random = new Random(~plan.seed);
  const fraction = () => random.fraction();
  try {
    await withGlobals(
      () => world.now,
      fraction,
      () => run.play(plan.actions),
    );
  } catch (error) {
    if (!(error instanceof Violation)) throw error;
    return { check: error.check, message: error.message, story: String(story) };
  } finally {
    run.end();
  }
  const message = await withGlobals(
    () => world.now + MUCH_LATER,
    fraction,
    () => determinism.findDifference(),
  );
  return message === undefined ? undefined : { check: 'determinism', message, story: String(story) };
}
