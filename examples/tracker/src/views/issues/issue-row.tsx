import { memo } from 'react';
import { nameOf } from '../../../../shared/demo-users.ts';
import { Avatar } from '../../../../shared/react/avatar.tsx';
import type { ListedIssue } from '../../queries.ts';
import { hrefOf } from '../../route.ts';
import { keyOf, LABEL_NAMES, PRIORITY_NAMES, STATUS_NAMES } from '../../words.ts';
import { PriorityIcon, StatusIcon } from '../icons.tsx';
import { Marked } from '../marked.tsx';
import { useTeam } from '../team.ts';
import { startDrag } from './dragging.ts';

interface Props {
  issue: ListedIssue;
  search?: string;
  canDrag?: boolean;
  isBelowDrop?: boolean;
}

/** A row of a list, or a card of the board. Rows keep their identity, so an edit renders only its own. */
export const IssueRow = memo(({ issue, search = '', canDrag = false, isBelowDrop }: Props) => {
  const { workspace, screen } = useTeam();
  const { id, title, status, priority, label, assigneeId } = issue;
  return (
    <li data-drop={isBelowDrop ? 'above' : undefined}>
      <a
        className="issue"
        href={hrefOf(workspace.id, screen, id)}
        data-issue={id}
        draggable={canDrag}
        onDragStart={(event) => startDrag(event, id)}
      >
        <PriorityIcon priority={priority} />
        <span className="key">{keyOf(workspace, issue)}</span>
        <StatusIcon status={status} />
        <span className="title">
          <Marked text={title} search={search} />
        </span>
        {issue.$unsent && <span className="badge waiting">Unsent</span>}
        {label && (
          <span className="label" data-label={label}>
            {LABEL_NAMES[label]}
          </span>
        )}
        <span className="assignee">{assigneeId && <Avatar name={assigneeId} size="1.3rem" />}</span>
        <span className="unseen">
          {[STATUS_NAMES[status], PRIORITY_NAMES[priority], assigneeId && nameOf(assigneeId)]
            .filter(Boolean)
            .join(', ')}
        </span>
      </a>
    </li>
  );
});
