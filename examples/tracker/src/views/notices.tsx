import { useEffect, useSyncExternalStore } from 'react';
import type { Snapshot } from 'tidewater';
import { describeStatus } from '../../../shared/connection.ts';
import { plainMessage } from '../../../shared/messages.ts';
import { Empty } from '../../../shared/react/empty.tsx';
import { useFocusHandover } from '../../../shared/react/focus-handover.ts';
import { RejectedNotice, RejectedWrites } from '../../../shared/react/rejected-writes.tsx';
import { SyncBar } from '../../../shared/react/sync-bar.tsx';
import { setOffline } from '../db.ts';
import { type Feedback, feedback, report } from '../feedback.ts';
import { useDownload, useRejected, useStatus } from '../queries.ts';
import { dismiss, explain, reasonOf } from '../writes.ts';

const TOAST_MS = 8000;

export const Sync = () => <SyncBar status={useStatus()} onOffline={setOffline} />;

export function Rejected() {
  const { writes, descriptions } = useRejected();
  return (
    <RejectedWrites writes={writes} onDismiss={dismiss} explain={explain}>
      {descriptions.map(({ id, text, error, dismiss }) => (
        <RejectedNotice key={id} onDismiss={() => report(dismiss())}>
          Could not save the description “{text}”. {reasonOf(error)}
        </RejectedNotice>
      ))}
    </RejectedWrites>
  );
}

/** Whether the device has all issues yet. Until it has, the screens ask the server for theirs. */
export function Download() {
  const percent = useDownload();
  const hasAll = useStatus().lastSyncedAt !== null;
  if (hasAll && percent === null) return <p className="download">All saved for offline use</p>;
  return (
    <label className="download">
      <span>Saving for offline use</span>
      <progress max="100" value={percent ?? undefined} />
    </label>
  );
}

/** Stands for a result that is not complete, which must not be shown as an empty one. */
export function Unknown({ what, error }: { what: string; error: Error | null }) {
  const { isOffline } = describeStatus(useStatus());
  if (error) return <Empty state="refused" title={`Cannot show ${what}`} hint={plainMessage(error)} />;
  return isOffline ? (
    <Empty state="offline" title={`Connect to see ${what}`} />
  ) : (
    <Empty state="loading" title="Loading…" />
  );
}

/** The same in one line, for a part of a screen. */
export function NotLoaded({ result: { complete, error } }: { result: Snapshot<unknown> }) {
  if (complete) return null;
  return <p className="hint not-loaded">{error ? plainMessage(error) : 'Not all loaded yet.'}</p>;
}

export function Toast() {
  const shown = useSyncExternalStore(feedback.subscribe, feedback.get);
  useEffect(() => {
    if (!shown || shown.isProblem) return;
    const timer = setTimeout(() => feedback.set(null), TOAST_MS);
    return () => clearTimeout(timer);
  }, [shown]);
  return (
    <div className="undo-bar" aria-live="polite">
      {shown && <Notice {...shown} />}
    </div>
  );
}

function Notice({ text, isProblem, undo }: Feedback) {
  return (
    <p className={isProblem ? 'problem' : 'notice'} ref={useFocusHandover<HTMLParagraphElement>()}>
      {text}
      {undo && (
        <button type="button" className="button small" onClick={undo}>
          Undo
        </button>
      )}
      <button type="button" className="button quiet small" onClick={() => feedback.set(null)}>
        Hide
      </button>
    </p>
  );
}
