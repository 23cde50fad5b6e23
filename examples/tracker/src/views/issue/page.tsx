import { lazy, Suspense, useEffect, useRef } from 'react';
import { Empty } from '../../../../shared/react/empty.tsx';
import { Icon } from '../../../../shared/react/icon.tsx';
import { useIssue } from '../../queries.ts';
import { go, hrefOf } from '../../route.ts';
import type { Issue } from '../../schema.ts';
import { keyOf, SCREEN_NAMES, timeOf } from '../../words.ts';
import { deleteIssue, editIssue, restoreIssue } from '../../writes.ts';
import { PropertyFields } from '../choices.tsx';
import { Heading } from '../heading.tsx';
import { ICONS } from '../icons.tsx';
import { rowOf } from '../issues/keys.ts';
import { Unknown } from '../notices.tsx';
import { useTeam } from '../team.ts';
import { Attachments } from './attachments.tsx';
import { Comments } from './comments.tsx';
import { History } from './history.tsx';
import { Reminders } from './reminders.tsx';
import { Summary } from './summary.tsx';
import { Title } from './title.tsx';

// The editor is most of the app's code, so the first screen does not wait for it.
export const loadEditor = () => import('./description.tsx');
const Description = lazy(loadEditor);

export function IssuePage({ id, isDescribing }: { id: string; isDescribing: boolean }) {
  const { workspace, screen } = useTeam();
  const { issue, complete, error } = useIssue(workspace.id, id);
  const ref = useRef<HTMLElement>(null);
  useEffect(() => {
    ref.current!.focus();
    return () => (rowOf(id) ?? document.querySelector('main'))?.focus();
  }, [id]);

  const back = (
    <a
      className="icon-button"
      href={hrefOf(workspace.id, screen)}
      aria-label={`Back to ${SCREEN_NAMES[screen]}`}
    >
      <Icon path={ICONS.back} />
    </a>
  );
  return (
    <article className="screen" ref={ref} tabIndex={-1} aria-label="Issue">
      <Heading title={issue ? keyOf(workspace, issue) : 'Issue'} before={back}>
        {issue?.$unsent && <span className="badge waiting">Unsent</span>}
      </Heading>
      {issue &&
        (issue.deletedAt ? (
          <DeletedIssue issue={issue} at={issue.deletedAt} />
        ) : (
          <Details issue={issue} isDescribing={isDescribing} />
        ))}
      {!issue &&
        (complete ? <Empty title="There is no such issue" /> : <Unknown what="this issue" error={error} />)}
    </article>
  );
}

function Details({ issue, isDescribing }: { issue: Issue; isDescribing: boolean }) {
  const { workspace, screen, canEdit } = useTeam();
  const remove = () => {
    go(hrefOf(workspace.id, screen));
    deleteIssue(issue);
  };
  return (
    <div className="details">
      <div className="text stack">
        <Title issue={issue} />
        <Suspense fallback={<p className="description">{issue.description}</p>}>
          <Description issue={issue} autofocus={isDescribing} />
        </Suspense>
      </div>
      <div className="side stack">
        <div className="properties">
          <PropertyFields
            values={issue}
            disabled={!canEdit}
            onChange={(change) => editIssue(issue.id, change)}
          />
        </div>
        <Reminders issue={issue} />
        {canEdit && (
          <button type="button" className="button small danger" onClick={remove}>
            Delete issue
          </button>
        )}
      </div>
      <div className="rest stack">
        <Summary issue={issue} />
        <Attachments issue={issue} />
        <Comments issue={issue} />
        <History issue={issue} />
      </div>
    </div>
  );
}

function DeletedIssue({ issue, at }: { issue: Issue; at: Date }) {
  return (
    <Empty title={issue.title} hint={`This issue was deleted on ${timeOf(at)}.`}>
      {useTeam().canEdit && (
        <button type="button" className="button" onClick={() => restoreIssue(issue)}>
          Restore
        </button>
      )}
    </Empty>
  );
}
