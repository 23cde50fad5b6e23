import { Empty } from '../../../shared/react/empty.tsx';
import { useFocusHandover } from '../../../shared/react/focus-handover.ts';
import { useReminders } from '../queries.ts';
import { hrefOf } from '../route.ts';
import { keyOf, timeOf } from '../words.ts';
import { deleteReminder } from '../writes.ts';
import { Heading } from './heading.tsx';
import { Unknown } from './notices.tsx';
import { useTeam } from './team.ts';

type Reminder = ReturnType<typeof useReminders>['data']['reminders'][number];

/** The user's reminders. The server's job marks each when its time has come. */
export function Inbox() {
  const { data, complete, error } = useReminders(useTeam().workspace.id);
  return (
    <>
      <Heading title="Inbox" />
      <div className="sheet">
        <ul className="rows">
          {data.reminders.map((reminder) => (
            <ReminderRow key={reminder.id} reminder={reminder} />
          ))}
        </ul>
        {data.reminders.length === 0 &&
          (complete ? (
            <Empty title="No reminders" hint="Open an issue, and choose “Remind me”." />
          ) : (
            <Unknown what="your reminders" error={error} />
          ))}
      </div>
    </>
  );
}

function ReminderRow({ reminder: { id, issue, at, sentAt } }: { reminder: Reminder }) {
  const { workspace } = useTeam();
  return (
    <li className="row" ref={useFocusHandover<HTMLLIElement>()}>
      <div className="grow">
        <a href={hrefOf(workspace.id, 'inbox', issue!.id)} data-issue={issue!.id}>
          {keyOf(workspace, issue!)} {issue!.title}
        </a>
        <p className="hint">{timeOf(at)}</p>
      </div>
      <span className={sentAt ? 'badge accent' : 'badge'}>{sentAt ? 'Due' : 'Later'}</span>
      <button type="button" className="button small" onClick={() => deleteReminder(id)}>
        {sentAt ? 'Done' : 'Cancel'}
      </button>
    </li>
  );
}
