import { useEffect, useState } from 'react';
import type { RejectedWrite } from 'tidewater';
import { useSyncStatus } from 'tidewater/react';
import { db } from './db.ts';

const OFFLINE = 'todos-offline';

function applySwitch(): void {
  if (localStorage.getItem(OFFLINE)) db.sync.pause();
  else db.sync.resume();
}

/** Sets the switch as it was left. Tabs share an outbox, so it must hold in all of them. */
export function followOfflineSwitch(): void {
  applySwitch();
  addEventListener('storage', applySwitch);
}

export function setOffline(offline: boolean): void {
  if (offline) localStorage.setItem(OFFLINE, 'yes');
  else localStorage.removeItem(OFFLINE);
  applySwitch();
}

export function useConnection() {
  const { connection, pending } = useSyncStatus(db);
  return { connection, pending, isOffline: connection === 'offline' || connection === 'paused' };
}

/** The writes that the server refused. The device keeps them until they are dismissed. */
export function useRejected() {
  const [rejected, setRejected] = useState<RejectedWrite[]>([]);
  useEffect(() => {
    const load = () => db.sync.rejected().then(setRejected, reportError);
    load();
    const stop = db.sync.on('rejected', load);
    // Another tab may have received or dismissed one.
    addEventListener('focus', load);
    return () => {
      stop();
      removeEventListener('focus', load);
    };
  }, []);
  const dismiss = async ({ writeId }: RejectedWrite) => {
    await db.sync.dismiss(writeId);
    setRejected(await db.sync.rejected());
  };
  return { rejected, dismiss };
}
