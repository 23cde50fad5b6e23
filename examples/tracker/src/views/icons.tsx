import { PRIORITIES, type Priority, STATUSES, type Status } from '../schema.ts';

export const ICONS = {
  list: 'M4 6h16M4 12h16M4 18h16',
  board: 'M4 5h4v14H4zM10 5h4v8h-4zM16 5h4v11h-4z',
  inbox: 'M4 13l2-8h12l2 8v6H4zM4 13h5l1 2h4l1-2h5',
  deleted: 'M5 7h14M10 7V4h4v3M7 7l1 13h8l1-13',
  members: 'M9 11a3 3 0 1 0 0-6 3 3 0 0 0 0 6M3 19a6 5 0 0 1 12 0M16 5a3 3 0 0 1 0 6M18 15a5 5 0 0 1 3 4',
  plus: 'M12 5v14M5 12h14',
  search: 'M11 17a6 6 0 1 0 0-12 6 6 0 0 0 0 12M20 20l-4.5-4.5',
  back: 'M15 5l-7 7 7 7',
  undo: 'M9 5 4 10l5 5M4 10h11a4 4 0 0 1 0 9h-3',
  redo: 'm15 5 5 5-5 5M20 10H9a4 4 0 0 0 0 9h3',
  file: 'M6 3h8l4 4v14H6zM14 3v4h4',
};

/** A ring that fills as the work goes on. Screen readers skip it. */
export function StatusIcon({ status }: { status: Status }) {
  const filled = Math.max(0, STATUSES.indexOf(status) - 1);
  return (
    <svg className="status-icon" data-status={status} viewBox="0 0 16 16" aria-hidden="true">
      <circle
        cx="8"
        cy="8"
        r="6.5"
        strokeWidth="1.5"
        strokeDasharray={status === 'backlog' ? '2 1.4' : undefined}
      />
      <circle cx="8" cy="8" r="2" strokeWidth="4" pathLength="3" strokeDasharray={`${filled} 3`} />
    </svg>
  );
}

/** Bars, of which more are lit for a higher priority. Screen readers skip it. */
export function PriorityIcon({ priority }: { priority: Priority }) {
  const lit = PRIORITIES.indexOf(priority);
  return (
    <svg className="priority-icon" data-priority={priority} viewBox="0 0 16 16" aria-hidden="true">
      {priority === 'urgent' ? (
        <path
          fillRule="evenodd"
          d="M4 1h8a3 3 0 0 1 3 3v8a3 3 0 0 1-3 3H4a3 3 0 0 1-3-3V4a3 3 0 0 1 3-3M7 4v5h2V4zM7 10.5v2h2v-2z"
        />
      ) : (
        [1, 2, 3].map((bar) => (
          <rect
            key={bar}
            x={5 * bar - 3.5}
            y={12 - 3.5 * bar}
            width="3"
            height={2 + 3.5 * bar}
            rx="1"
            opacity={bar <= lit ? 1 : 0.25}
          />
        ))
      )}
    </svg>
  );
}
