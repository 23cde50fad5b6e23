import { CLOSE, Icon } from '../../../../shared/react/icon.tsx';
import { DAY_MS, HOUR_MS, MINUTE_MS } from '../../periods.ts';
import { useReminders } from '../../queries.ts';
import type { Issue } from '../../schema.ts';
import { timeOf } from '../../words.ts';
import { addReminder, deleteReminder } from '../../writes.ts';
import { type Option, Select } from '../choices.tsx';
import { useTeam } from '../team.ts';

const WAITS: Option<number>[] = [
  [0, 'Remind me…'],
  [MINUTE_MS, 'In a minute'],
  [HOUR_MS, 'In an hour'],
  [DAY_MS, 'In a day'],
  [7 * DAY_MS, 'In a week'],
];

export function Reminders({ issue }: { issue: Issue }) {
  const { userId } = useTeam();
  const { reminders } = useReminders(issue.workspaceId).data;
  const remindIn = (ms: number) => addReminder(issue, userId, new Date(Date.now() + ms));
  return (
    <>
      <Select name="Remind me" value={0} options={WAITS} onChange={remindIn} />
      {reminders
        .filter(({ issueId, sentAt }) => issueId === issue.id && !sentAt)
        .map(({ id, at }) => (
          <p key={id} className="row hint">
            <span className="grow">Reminder on {timeOf(at)}</span>
            <button
              type="button"
              className="icon-button"
              aria-label="Cancel reminder"
              onClick={() => deleteReminder(id)}
            >
              <Icon path={CLOSE} />
            </button>
          </p>
        ))}
    </>
  );
}
