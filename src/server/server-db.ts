import { coreMethods } from '../database/core.ts';
import { type Host, WholeClaim } from '../database/host.ts';
import { APPLIED } from '../database/receipt.ts';
import type { DatabaseCore } from '../database/types.ts';
import { randomName } from '../ids.ts';
import { type Execution, execute, isStorageFailure } from './execute.ts';
import { type Space, serverClosed } from './space.ts';

/** Runs one write in the next commit, and gives what it returned. */
export function commitWrite(space: Space, execution: Execution): Promise<unknown> {
  return new Promise((resolve, reject) => {
    let finish: () => void;
    space.enqueue({
      async run(batch) {
        try {
          const result = await execute(space.setting, batch, execution);
          finish = () => resolve(result);
        } catch (error) {
          if (isStorageFailure(error)) throw error;
          finish = () => reject(error);
        }
      },
      done: (error) => (error ? reject(error) : finish()),
    });
  });
}

/** `server.db`: the same methods as on a device, on all rows and without rules. */
export function serverDatabase(space: Space, model = space.setting.model): DatabaseCore {
  const { mutators, overrides, runtime, newId } = space.setting;
  let lastWrite: Promise<unknown> | undefined;
  const host: Host & { space: Space } = {
    space,
    model,
    mutators: { ...mutators, ...overrides },
    live: space.live,
    newId,
    newWriteId: () => randomName(runtime),
    whenReadable(_, read, fail) {
      const start = () => (space.isClosed ? fail(serverClosed()) : read());
      if (lastWrite && !space.isWriting) space.unlessDown(lastWrite).then(start);
      else start();
    },
    claim: ({ query }) => new WholeClaim(query),
    submit(work, { idempotencyKey }, receipt) {
      const write = commitWrite(space, { work, model, writeId: receipt.writeId, key: idempotencyKey })
        .then(
          (result) => {
            receipt.resolve(result);
            receipt.settle(APPLIED);
          },
          (error) => receipt.fail(error),
        )
        .then(() => {
          if (lastWrite === write) lastWrite = undefined;
        });
      lastWrite = write;
    },
  };
  // The methods check their input when they run; the schema's types are laid over them by the caller.
  return coreMethods(host) as unknown as DatabaseCore;
}
