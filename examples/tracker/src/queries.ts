import { useEffect, useState, useSyncExternalStore } from 'react';
import type { Snapshot } from 'tidewater';
import type { RejectedText } from 'tidewater/documents';
import { type HistoryEntry, watchHistory } from 'tidewater/history';
import {
  useAggregate,
  useDocument,
  useFileAddress,
  useInfiniteList,
  useQuery,
  useRejectedWrites,
  useSyncStatus,
  useUndo,
} from 'tidewater/react';
import { db, documents, files, session, undoStack } from './db.ts';
import type { Attachment, Issue, Label, Priority, Status, Workspace } from './schema.ts';

const PAGE = 25;
const MAX_SEARCH_WORDS = 16;

/** A field that is left out matches every issue. An `assigneeId` of `null` matches those of nobody. */
export interface Filters {
  readonly status?: Status;
  readonly priority?: Priority;
  readonly label?: Label;
  readonly assigneeId?: string | null;
}

export type ListedIssue = Issue & { readonly $unsent: boolean };

export const useUserId = () => useSyncExternalStore(session.subscribe, session.userId);
export const useStatus = () => useSyncStatus(db);
export const useUndoState = () => useUndo(undoStack);
export const useDescription = (issue: Issue) => useDocument(documents, 'issues', issue.id, 'description');
export const useAddress = ({ file }: Attachment) => useFileAddress(files, file);

/** Each pause in typing is a write, so the rejected edits of a description are listed as one text. */
export function useRejected() {
  const all = useRejectedWrites(db);
  const [descriptions, setDescriptions] = useState<readonly RejectedText[]>([]);
  useEffect(() => {
    if (all.length === 0) return setDescriptions([]);
    let isCurrent = true;
    documents.rejected().then((texts) => isCurrent && setDescriptions(texts), reportError);
    return () => {
      isCurrent = false;
    };
  }, [all]);
  return {
    descriptions,
    writes: all.filter(({ operations }) => operations[0]?.collection !== 'issues#description'),
  };
}

export const useWorkspaces = () =>
  useQuery(db, {
    workspaces: { orderBy: { name: 'asc' }, include: { members: { orderBy: { userId: 'asc' } } } },
  });

/** The issues of one status, a page at a time. `total` is given where an index can count them without reading them. */
export function useGroup(workspaceId: string, filters: Filters, status: Status) {
  const where = { ...filters, workspaceId, status };
  const list = useInfiniteList(
    db,
    'issues',
    { where, orderBy: { position: 'asc' }, include: { $unsent: true }, limit: PAGE },
    { keepPrevious: true },
  );
  const isCounted = list.hasMore && !filters.priority && !filters.label;
  const count = useAggregate(
    db,
    'issues',
    isCounted ? { where, aggregate: { rows: { $count: true } } } : null,
  );
  return { ...list, total: count.complete ? count.data?.rows : undefined };
}

/** The best matches, after the issue whose key or number the text is. */
export function useSearch(
  workspace: Workspace,
  text: string,
  filters: Filters,
  { limit = PAGE, keepPrevious = true } = {},
) {
  const words = text.match(/[\p{L}\p{N}]+/gu) ?? [];
  const search = words.length > MAX_SEARCH_WORDS ? words.slice(0, MAX_SEARCH_WORDS).join(' ') : text.trim();
  const digits = search.match(new RegExp(`^(?:${workspace.prefix}-|#)?(\\d{1,9})$`, 'i'))?.[1];
  const where = { ...filters, workspaceId: workspace.id };
  const include = { $unsent: true } as const;
  const found = useInfiniteList(db, 'issues', search ? { search, where, include, limit } : null, {
    keepPrevious: keepPrevious && search !== '',
  });
  const named = useQuery(
    db,
    digits ? { issues: { where: { ...where, number: Number(digits) }, include } } : null,
  );
  const first = named.data?.issues ?? [];
  return {
    ...found,
    complete: found.complete && (!digits || named.complete),
    data: [...first, ...found.data.filter(({ id }) => id !== first[0]?.id)],
  };
}

export function useIssue(workspaceId: string, id: string | undefined) {
  const { data, ...rest } = useQuery(
    db,
    id ? { issues: { where: { id, workspaceId }, withDeleted: true, include: { $unsent: true } } } : null,
  );
  return { ...rest, issue: data?.issues[0] };
}

export const useDeleted = (workspaceId: string) =>
  useInfiniteList(db, 'issues', {
    where: { workspaceId, deletedAt: { $gt: new Date(0) } },
    withDeleted: true,
    orderBy: { deletedAt: 'desc' },
    include: { $unsent: true },
    limit: PAGE,
  });

/** Newest first, so that a new comment is always among those loaded. */
export const useComments = ({ id: issueId }: Issue) =>
  useInfiniteList(db, 'comments', {
    where: { issueId },
    orderBy: { createdAt: 'desc' },
    include: { $unsent: true },
    limit: PAGE,
  });

export const useAttachments = ({ id: issueId }: Issue) =>
  useQuery(db, { attachments: { where: { issueId } } });

/** The user's own, since the rules give no others. */
export const useReminders = (workspaceId: string) =>
  useQuery(db, {
    reminders: { where: { workspaceId, issue: {} }, orderBy: { at: 'asc' }, include: { issue: true } },
  });

export const useInvitations = (workspaceId: string) =>
  useQuery(db, {
    invitations: { where: { workspaceId }, orderBy: { until: 'desc' }, include: { $unsent: true } },
  });

export function useHistory({ id }: Issue) {
  const [history, setHistory] = useState<Snapshot<readonly HistoryEntry<Issue>[]>>({
    data: [],
    complete: false,
    error: null,
  });
  useEffect(() => watchHistory(db, 'issues', id, setHistory), [id]);
  return history;
}

/** The percentage of a download that is under way. */
export function useDownload() {
  const [percent, setPercent] = useState<number | null>(null);
  useEffect(
    () =>
      db.sync.on('progress', ({ done, total }) =>
        setPercent(done < total ? Math.floor((100 * done) / total) : null),
      ),
    [],
  );
  return percent;
}
