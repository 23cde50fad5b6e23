import type { RejectedWrite } from 'tidewater';
import { useRejected } from '../sync.ts';
import { useFocusHandover } from './focus-handover.ts';

export function RejectedWrites() {
  const { rejected, dismiss } = useRejected();
  return (
    <ul className="rejected" aria-label="Rejected writes" aria-live="polite">
      {rejected.map((write) => (
        <Notice key={write.writeId} write={write} onDismiss={() => dismiss(write)} />
      ))}
    </ul>
  );
}

function Notice({ write, onDismiss }: { write: RejectedWrite; onDismiss(): void }) {
  const { code, message } = write.error;
  return (
    <li className="problem" ref={useFocusHandover<HTMLLIElement>()}>
      <p>
        <strong>Could not {describe(write)}.</strong>{' '}
        {code === 'not_found' ? 'It was deleted on another device.' : message}
      </p>
      <button type="button" onClick={onDismiss}>
        Dismiss
      </button>
    </li>
  );
}

function describe({ operations: [first] }: RejectedWrite): string {
  if (!first || first.type === 'delete') return 'delete a todo';
  const { title, done } = first.values;
  if (first.type === 'insert') return `add “${title}”`;
  if (title !== undefined) return `rename a todo to “${title}”`;
  return done ? 'tick a todo' : 'untick a todo';
}
