import { type Filters, useGroup } from '../../queries.ts';
import type { Status } from '../../schema.ts';
import { STATUS_NAMES } from '../../words.ts';
import { StatusIcon } from '../icons.tsx';
import { useTeam } from '../team.ts';
import { useDropTarget } from './dragging.ts';
import { IssueRow } from './issue-row.tsx';
import { More } from './more.tsx';

/** The issues of one status: a section of the list, or a column of the board. */
export function Group({
  status,
  filters,
  loadsOnScroll,
}: {
  status: Status;
  filters: Filters;
  loadsOnScroll: boolean;
}) {
  const { workspace, canEdit } = useTeam();
  const group = useGroup(workspace.id, filters, status);
  const { data: issues, complete, hasMore, total } = group;
  const { gap, handlers } = useDropTarget(status, issues);
  const name = STATUS_NAMES[status];
  const known = complete && !hasMore ? issues.length : `${issues.length}+`;
  return (
    <section
      className="group"
      data-group={status}
      aria-label={name}
      aria-busy={!complete}
      {...(canEdit && handlers)}
    >
      <h2 className="row">
        <StatusIcon status={status} />
        {name}
        <span className="count">{total?.toLocaleString() ?? (known === '0+' ? '' : known)}</span>
      </h2>
      <ul data-drop={gap === issues.length ? 'end' : undefined}>
        {issues.map((issue, at) => (
          <IssueRow key={issue.id} issue={issue} canDrag={canEdit} isBelowDrop={gap === at} />
        ))}
        {issues.length === 0 && (
          <li className="none" data-complete={complete}>
            {complete ? 'No issues' : group.error ? 'These issues cannot be shown' : 'Not loaded yet'}
          </li>
        )}
        <More list={group} name={name} loadsOnScroll={loadsOnScroll} />
      </ul>
    </section>
  );
}
