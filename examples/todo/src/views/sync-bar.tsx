import type { SyncStatus } from 'tidewater';
import { setOffline, useConnection } from '../sync.ts';

const LABELS: Record<SyncStatus['connection'], string> = {
  connecting: 'Connecting…',
  online: 'Online',
  offline: 'No connection',
  paused: 'Offline',
  idle: 'Idle',
  local: 'Local only',
};

export function SyncBar() {
  const { connection, pending, isOffline } = useConnection();
  const isPaused = connection === 'paused';
  const unsent = `${pending || 'No'} unsent ${pending === 1 ? 'write' : 'writes'}`;
  return (
    <section className="card sync" data-connection={connection} aria-label="Sync">
      <span className="light" />
      <div className="state">
        {/* Only the connection is announced: the count changes twice with every write. */}
        <strong role="status">{LABELS[connection]}</strong>
        <span>{unsent}</span>
      </div>
      <label>
        Work offline
        <input
          type="checkbox"
          role="switch"
          checked={isPaused}
          aria-checked={isPaused}
          onChange={(event) => setOffline(event.target.checked)}
        />
      </label>
      {isOffline && (
        <p>
          Changes are saved on this device, and sent when{' '}
          {isPaused ? 'you switch back' : 'the server answers'}.
        </p>
      )}
    </section>
  );
}
