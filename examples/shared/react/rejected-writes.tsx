import type { ReactNode } from 'react';
import type { RejectedWrite } from 'tidewater';
import { plainMessage } from '../messages.ts';
import { useFocusHandover } from './focus-handover.ts';

interface Props {
  /** From `useRejectedWrites`. */
  writes: readonly RejectedWrite[];
  onDismiss(writeId: string): void;
  /** What failed and why, in the app's words. The default is `plainMessage`. */
  explain?(write: RejectedWrite): ReactNode;
  /** Further `RejectedNotice`s. */
  children?: ReactNode;
}

/** The writes that the server refused. The device keeps them until they are dismissed. */
export function RejectedWrites({
  writes,
  onDismiss,
  explain = ({ error }) => plainMessage(error),
  children,
}: Props) {
  return (
    <ul className="rejected" aria-label="Rejected writes" aria-live="polite">
      {writes.map((write) => (
        <RejectedNotice key={write.writeId} onDismiss={() => onDismiss(write.writeId)}>
          {explain(write)}
        </RejectedNotice>
      ))}
      {children}
    </ul>
  );
}

export function RejectedNotice({ children, onDismiss }: { children: ReactNode; onDismiss(): void }) {
  return (
    <li className="problem" ref={useFocusHandover<HTMLLIElement>()}>
      <p>{children}</p>
      <button type="button" className="button small" onClick={onDismiss}>
        Dismiss
      </button>
    </li>
  );
}
