import type { Screen } from './route.ts';
import type { Issue, Label, Priority, Role, Status, Workspace } from './schema.ts';

export const STATUS_NAMES: Record<Status, string> = {
  backlog: 'Backlog',
  todo: 'To do',
  started: 'In progress',
  review: 'In review',
  done: 'Done',
};

export const PRIORITY_NAMES: Record<Priority, string> = {
  none: 'No priority',
  low: 'Low',
  medium: 'Medium',
  high: 'High',
  urgent: 'Urgent',
};

export const LABEL_NAMES: Record<Label, string> = {
  bug: 'Bug',
  feature: 'Feature',
  design: 'Design',
  chore: 'Chore',
};

export const ROLE_NAMES: Record<Role, string> = { admin: 'Admin', editor: 'Editor', viewer: 'Viewer' };

export const SCREEN_NAMES: Record<Screen, string> = {
  list: 'List',
  board: 'Board',
  inbox: 'Inbox',
  deleted: 'Deleted',
  members: 'Members',
};

/** Such as `HAR-12`. The server gives the number, so an issue that is not sent yet has none. */
export const keyOf = ({ prefix }: Workspace, { number }: Pick<Issue, 'number'>) =>
  `${prefix}-${number ?? 'new'}`;

export const timeOf = (date: Date) =>
  date.toLocaleString(undefined, { day: 'numeric', month: 'short', hour: '2-digit', minute: '2-digit' });
