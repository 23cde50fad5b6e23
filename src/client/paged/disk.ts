import { Outdated } from '../../engine/source/fault.ts';
import type { Runtime } from '../../runtime.ts';
import type { TextIndex } from '../../schema/collection.ts';
import { addChecksum } from '../../storage/journal/checksum.ts';
import {
  type Contents,
  contentsEntries,
  PAGED_FORMAT,
  parseContents,
} from '../../storage/journal/contents.ts';
import { CONTENTS, rowsPrefix, runsPrefix, scratchPrefix, under } from '../../storage/journal/keys.ts';
import { manifestIn, runsOf } from '../../storage/paged/log.ts';
import { type Disk, RunStore } from '../../storage/paged/run-store.ts';
import type { KeyRange, ReadEntry, StorageEntry, StorageHandle } from '../../storage/port.ts';
import { closed } from '../state/device-state.ts';
import type { Shared } from './shared.ts';

interface Batch {
  readonly contents?: Contents;
  readonly put?: readonly StorageEntry[];
  readonly remove?: readonly KeyRange[];
  /** Whether it changes nothing that the journal reads. */
  readonly isUnseen?: boolean;
  readonly durable?: boolean;
}

type Plan = (contents: Contents, revision: number) => Batch | undefined | Promise<Batch | undefined>;

/** One user's part of the storage, for work on runs. It commits past the journal, which takes that for another tab's doing. */
export class UserDisk implements Disk {
  readonly runtime: Runtime;
  readonly sortBytes: number;
  readonly slot: number;
  readonly #shared: Shared;
  readonly #hasLock: boolean;
  readonly #isUser: boolean;
  #id: string | undefined;

  /** With a `slot`, it is for that number, whether or not a user has it. */
  constructor(shared: Shared, hasLock: boolean, slot?: number) {
    this.runtime = shared.state.runtime;
    this.sortBytes = shared.cacheBytes / 4;
    this.slot = slot ?? shared.journal.slot;
    this.#shared = shared;
    this.#hasLock = hasLock;
    this.#isUser = slot === undefined;
    this.#id = shared.journal.contents?.id;
  }

  get search(): TextIndex | undefined {
    return [...this.#shared.state.model.collections.values()].find(({ search }) => search)?.search;
  }

  get revision(): number {
    return this.#shared.journal.revision ?? 0;
  }

  async read(ranges: readonly KeyRange[]): Promise<ReadEntry[][]> {
    if (this.#shared.isStopped) throw closed();
    return (await this.#handle().read(ranges)).entries;
  }

  async put(entries: readonly StorageEntry[]): Promise<void> {
    if (this.#shared.isStopped) throw closed();
    await this.commit((contents) => ({
      put: entries,
      ...(contents.format === PAGED_FORMAT
        ? { isUnseen: true }
        : { contents: { ...contents, format: PAGED_FORMAT } }),
    }));
  }

  async remove(ranges: readonly KeyRange[]): Promise<void> {
    await this.commit(() => ({ remove: ranges, isUnseen: true }));
  }

  /** Commits what `plan` gives, if anything, on the revision that it is given. Throws `Outdated` if the user's data is gone. */
  commit(plan: Plan): Promise<boolean> {
    const task = async () => {
      for (;;) {
        const { revision, entries } = await this.#handle().read([under(CONTENTS)]);
        const contents = parseContents(entries[0]!, true);
        this.#id ??= contents?.id;
        if (!contents || contents.id !== this.#id || (this.#isUser && !contents.users[this.slot]))
          throw new Outdated();
        const batch = await plan(contents, revision);
        if (!batch) return false;
        const { remove = [], durable = false } = batch;
        const put = [...(batch.contents ? contentsEntries(batch.contents) : []), ...(batch.put ?? [])].map(
          addChecksum,
        );
        if (!(await this.#handle().commit({ revision, put, remove, durable }))) continue;
        if (batch.isUnseen) this.#shared.journal.passOver(revision);
        return true;
      }
    };
    // The lock is not needed for safety. It keeps this from making the tab's own commits fail.
    return this.#hasLock ? task() : this.#shared.persistence.exclusive(task);
  }

  /** The number of a collection, which is given one if it has none. Data that gets runs is in the paged format. */
  async numberOf(name: string): Promise<number> {
    let number = -1;
    await this.commit((contents) => {
      const user = contents.users[this.slot]!;
      const collections = user.collections.includes(name) ? user.collections : [...user.collections, name];
      number = collections.indexOf(name);
      if (collections === user.collections && contents.format === PAGED_FORMAT) return undefined;
      const users = contents.users.map((other) => (other === user ? { ...user, collections } : other));
      return { contents: { ...contents, format: PAGED_FORMAT, users } };
    });
    return number;
  }

  /** The runs of a collection, or with no number those that belong to none. */
  store(number?: number): RunStore {
    return new RunStore(
      this,
      number === undefined ? scratchPrefix(this.slot) : runsPrefix(this.slot, number),
    );
  }

  async log(number: number): Promise<ReadEntry[]> {
    return (await this.#handle().read([under(rowsPrefix(this.slot, number))])).entries[0]!;
  }

  /** Whether the storage key is of a run that the collection has now. */
  async isCurrent(number: number, key: string): Promise<boolean> {
    return runsOf(manifestIn(await this.log(number))).some(({ id }) => key.includes(`/${id}/`));
  }

  /** Tries to remove what `store` has written. A commit that failed may be stored even so, so it spares published runs. */
  async discard(store: RunStore, number?: number): Promise<void> {
    await store.abandon();
    if (store.written.length === 0) return;
    const plan = async () => {
      const published =
        number === undefined ? [] : runsOf(manifestIn(await this.log(number))).map(({ id }) => id);
      return {
        remove: store.written.filter((id) => !published.includes(id)).map((id) => store.rangeOf(id)),
        isUnseen: true,
      };
    };
    await this.commit(plan).catch(() => {});
  }

  #handle(): StorageHandle {
    const { handle } = this.#shared.persistence;
    if (handle) return handle;
    throw closed();
  }
}
