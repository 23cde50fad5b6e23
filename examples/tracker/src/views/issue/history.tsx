import type { HistoryEntry } from 'tidewater/history';
import { nameOf } from '../../../../shared/demo-users.ts';
import { useHistory } from '../../queries.ts';
import type { Issue } from '../../schema.ts';
import { LABEL_NAMES, PRIORITY_NAMES, STATUS_NAMES, timeOf } from '../../words.ts';

const EVENTS = { insert: 'created the issue', delete: 'deleted it', restore: 'restored it' };

/** What a write did, or nothing if it only reordered the issue. */
function describe({ type, changes }: HistoryEntry<Issue>): string {
  if (type !== 'update') return EVENTS[type];
  const { title, status, priority, assigneeId, label } = changes;
  const parts = [
    title && `renamed it from “${title.from}” to “${title.to}”`,
    status?.to && `moved it to ${STATUS_NAMES[status.to]}`,
    priority?.to && `set the priority to ${PRIORITY_NAMES[priority.to]}`,
    assigneeId && `assigned it to ${assigneeId.to ? nameOf(assigneeId.to) : 'nobody'}`,
    label && (label.to ? `labelled it ${LABEL_NAMES[label.to]}` : 'removed the label'),
  ];
  return parts.filter(Boolean).join(', and ');
}

export function History({ issue }: { issue: Issue }) {
  const { data, error } = useHistory(issue);
  return (
    <section className="stack" aria-label="History">
      <h2>History</h2>
      <ul className="history">
        {data.filter(describe).map((entry) => (
          <li key={entry.id}>
            <strong>{entry.userId ? nameOf(entry.userId) : 'The generator'}</strong> {describe(entry)}{' '}
            <time>{timeOf(entry.at)}</time>
          </li>
        ))}
      </ul>
      {error && <p className="hint">The server keeps the history, and cannot be asked just now.</p>}
    </section>
  );
}
