import { Empty } from '../../../shared/react/empty.tsx';
import { DELETED_DAYS } from '../periods.ts';
import { useDeleted } from '../queries.ts';
import { Heading } from './heading.tsx';
import { IssueRow } from './issues/issue-row.tsx';
import { useIssueKeys } from './issues/keys.ts';
import { More } from './issues/more.tsx';
import { Unknown } from './notices.tsx';
import { useTeam } from './team.ts';

export function Deleted() {
  const deleted = useDeleted(useTeam().workspace.id);
  const keys = useIssueKeys({ canMove: false, isBoard: false });
  return (
    <>
      <Heading title="Deleted">
        <p className="hint truncate">Kept for {DELETED_DAYS} days</p>
      </Heading>
      <div className="issues" data-layout="list" {...keys.container}>
        <ul>
          {deleted.data.map((issue) => (
            <IssueRow key={issue.id} issue={issue} />
          ))}
          <More list={deleted} name="deleted issues" loadsOnScroll />
        </ul>
        {deleted.data.length === 0 &&
          (deleted.complete ? (
            <Empty title="No deleted issues" />
          ) : (
            <Unknown what="them" error={deleted.error} />
          ))}
      </div>
    </>
  );
}
