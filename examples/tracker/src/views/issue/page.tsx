import { lazy, Suspense, useEffect, useEffectEvent, useRef, useState } from 'react';
import { Empty } from '../../../../shared/react/empty.tsx';
import { Icon } from '../../../../shared/react/icon.tsx';
import { useIssue } from '../../queries.ts';
import { go, hrefOf } from '../../route.ts';
import { type Issue, MAX_TITLE_LENGTH } from '../../schema.ts';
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

// The editor is most of the app's code, so the first screen does not wait for it.
const Description = lazy(() => import('./description.tsx'));

export function IssuePage({ id }: { id: string }) {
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
        (issue.deletedAt ? <DeletedIssue issue={issue} at={issue.deletedAt} /> : <Details issue={issue} />)}
      {!issue &&
        (complete ? <Empty title="There is no such issue" /> : <Unknown what="this issue" error={error} />)}
    </article>
  );
}

function Details({ issue }: { issue: Issue }) {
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
          <Description issue={issue} />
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

/** It shows the live title until the user types, so leaving it untouched cannot overwrite someone else's edit. */
function Title({ issue }: { issue: Issue }) {
  const [typed, setTyped] = useState<string | null>(null);
  async function save() {
    const title = typed?.trim();
    const isKept = !title || title === issue.title || (await editIssue(issue.id, { title }));
    if (isKept) setTyped((now) => (now === typed ? null : now));
  }
  // The Back button removes the field without a blur.
  const saveLatest = useEffectEvent(save);
  useEffect(() => () => void saveLatest(), []);
  return (
    <textarea
      className="issue-title"
      aria-label="Title"
      rows={1}
      maxLength={MAX_TITLE_LENGTH}
      readOnly={!useTeam().canEdit}
      value={typed ?? issue.title}
      onChange={({ target }) => setTyped(target.value.replace(/[\r\n]+/g, ' '))}
      onBlur={save}
      onKeyDown={(event) => {
        if (event.key !== 'Enter' || event.nativeEvent.isComposing) return;
        event.preventDefault();
        save();
      }}
    />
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
