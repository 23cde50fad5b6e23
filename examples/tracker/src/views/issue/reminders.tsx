import { CLOSE, Icon } from '../../../../shared/react/icon.tsx';
import { DAY_MS, HOUR_MS, MINUTE_MS } from '../../periods.ts';
import { useReminders } from '../../queries.ts';
import type { Issue } from '../../schema.ts';
import { timeOf } from '../../words.ts';
import { deleteReminder, setReminder } from '../../writes.ts';
import { useTeam } from '../team.ts';

const WAITS = { Minute: MINUTE_MS, Hour: HOUR_MS, Day: DAY_MS, Week: 7 * DAY_MS };

export function Reminders({ issue }: { issue: Issue }) {
  const { userId } = useTeam();
  const { reminders } = useReminders(issue.workspaceId).data;
  const remindIn = (ms: number) => setReminder(issue, userId, new Date(Date.now() + ms));
  return (
    <>
      <fieldset className="property">
        <legend>Remind me in one</legend>
        <div className="waits">
          {Object.entries(WAITS).map(([name, ms]) => (
            <button key={name} type="button" className="choice" onClick={() => remindIn(ms)}>
              {name}
            </button>
          ))}
        </div>
      </fieldset>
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
