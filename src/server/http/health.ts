import type { Health } from '../../protocol/admin.ts';
import { storageProblem } from '../failures.ts';
import type { Hub } from '../hub/hub.ts';

/** The body of the health routes. They need no token, so only an operator is told the names of spaces and their tables. */
export function healthOf(hub: Hub, isOperator: boolean): Health {
  const spaces = hub.spaces.open;
  const { failure, store } = hub.space;
  const disk = spaces.find(({ disk }) => disk.failure)?.disk.failure;
  const stopped = new Map<string, NonNullable<Health['stopped']>[number]>();
  for (const { name, store } of spaces)
    for (const { collection, reason } of store?.stopped.all ?? []) {
      const entry =
        isOperator || name === null
          ? { space: name, collection, reason }
          : { reason: 'A collection is stopped in a named space. The log says which and why.' };
      stopped.set(JSON.stringify(entry), entry);
    }
  return {
    status: hub.isClosed ? 'closed' : failure ? 'outdated' : disk ? 'failing' : 'ok',
    store: store ? (store.isDown ? 'down' : 'up') : 'none',
    ...(disk && { reason: storageProblem(disk.error) }),
    ...(stopped.size > 0 && { stopped: [...stopped.values()] }),
  };
}
