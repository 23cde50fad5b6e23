import type { DatabaseCore } from '../../database/types.ts';
import { messageOf } from '../../errors.ts';
import { filterKeys } from '../../schema/value.ts';
import { resolveConfig } from '../../server/config/config.ts';
import { startCapabilities } from '../../server/http/capabilities.ts';
import { Hub } from '../../server/hub/hub.ts';
import { JOB_LISTS } from '../../server/space/due-jobs.ts';
import type { SqliteDatabase } from '../../storage/adapters/sqlite-driver.ts';
import type { Host } from '../world/network.ts';
import { Process } from '../world/process.ts';
import { ServerFile } from '../world/server-file.ts';
import type { World } from '../world/world.ts';
import { SERVER_OPTIONS } from './options.ts';
import type { Story } from './story.ts';
import type { App } from './types.ts';
import { brief } from './words.ts';

/** An invariant that has taken longer than this is not waiting for the database. */
const LONGEST_READ_MS = 1000;

/** The app's server, which checks the invariants after each commit. */
export class SimulatedServer implements Host {
  hub: Hub | undefined;
  process!: Process;
  onCrash = () => {};
  /** Off until the set-up is done, and while the run ends. */
  isChecking = false;
  readonly file: ServerFile;
  readonly #world: World;
  readonly #app: App;
  readonly #story: Story;
  /** The calls of invariants that have not ended. */
  readonly #checks = new Set<{ readonly name: string; readonly began: number }>();
  #version = 0;

  constructor(world: World, app: App, sqlite: SqliteDatabase, story: Story) {
    this.#world = world;
    this.#app = app;
    this.#story = story;
    const committed = (head: { readonly version: number } | undefined) => {
      if (!head || head.version === this.#version) return;
      this.#version = head.version;
      this.checkSoon();
    };
    this.file = new ServerFile(world, 'server', { committed, crash: () => this.#crash() }, sqlite);
  }

  /** The name of an invariant that has been called and has not ended, if there is one. */
  get unfinished(): string | undefined {
    return [...this.#checks][0]?.name;
  }

  async start(): Promise<void> {
    const { users } = this.#app;
    this.file.armed = undefined;
    this.process = new Process(this.#world);
    const config = resolveConfig({
      ...filterKeys(this.#app as object as Record<string, unknown>, (name) =>
        SERVER_OPTIONS.some((known) => known === name),
      ),
      authenticate: (token) => users[Number(token)],
      log: { level: 'silent' },
      runtime: this.process.runtime,
    });
    const hub = await Hub.open(config, this.file.filesFor(this.process));
    this.#noteFailedJobs(hub, this.process);
    await startCapabilities(hub, '');
    this.hub = hub;
    this.checkSoon();
  }

  checkSoon(): void {
    if (this.isChecking) this.#world.after(0, () => this.hub && this.#check(this.hub.db));
  }

  async #check(db: DatabaseCore): Promise<void> {
    const [version, { process }] = [this.#version, this];
    for (const [name, invariant] of Object.entries(this.#app.invariants ?? {})) {
      if (!process.alive) return;
      const check = { name, began: this.#world.now };
      this.#checks.add(check);
      try {
        if ((await invariant(db)) === false) throw new Error('It gives false.');
      } catch (error) {
        // Its reads may have been of two commits. The later commit has a check of its own.
        if (version !== this.#version || !process.alive || !this.isChecking) return;
        return this.#world.fail(`The invariant ${name} is broken`, messageOf(error));
      } finally {
        this.#checks.delete(check);
      }
    }
  }

  #noteFailedJobs({ space }: Hub, process: Process): void {
    for (const [collection, lane] of JOB_LISTS)
      space.live.observe(collection, ({ before, after }) => {
        if (!process.alive || !before || !after || Number(after.attempts) <= Number(before.attempts)) return;
        this.#story.jobThrew(after.change ? 'trigger' : 'job', `${after[lane]}`, brief(`${after.error}`));
      });
  }

  #crash(): void {
    if (!this.hub) return;
    this.#story.tell('The server crashes, and starts again.');
    this.process.alive = false;
    this.hub = undefined;
    // The crash may cut their reads off. The next start has a check of its own.
    for (const check of this.#checks)
      if (this.#world.now - check.began < LONGEST_READ_MS) this.#checks.delete(check);
    this.onCrash();
    this.#world.after(this.#world.random.between(1, 1200), () =>
      this.start().catch((error) => this.#world.fail('The server does not start again', messageOf(error))),
    );
  }
}
