import { belongsTo, collection, defineSchema, hasMany, type Row, s } from 'tidewater';
import { documentField } from 'tidewater/documents';
import { fileField } from 'tidewater/files';
import { positionField } from 'tidewater/order';
import { searchIndex } from 'tidewater/search';

/** The one that allows most comes first. */
export const ROLES = ['admin', 'editor', 'viewer'] as const;
export const STATUSES = ['backlog', 'todo', 'started', 'review', 'done'] as const;
export const PRIORITIES = ['none', 'low', 'medium', 'high', 'urgent'] as const;
export const LABELS = ['bug', 'feature', 'design', 'chore'] as const;

export const MAX_NAME_LENGTH = 40;
export const MAX_TITLE_LENGTH = 200;
export const MAX_COMMENT_LENGTH = 10_000;
export const MAX_FILE_BYTES = 10_000_000;
export const PREFIX_PATTERN = '[A-Z]{2,5}';

const role = s.enum(ROLES);
// What belongs to an issue names its workspace too, so that a read rule need not pass through a million issues.
const ofIssue = { workspaceId: s.string(), issueId: s.string(), userId: s.string() };
const workspace = belongsTo('workspaces', 'workspaceId');
const issue = belongsTo('issues', 'issueId', { onDelete: 'cascade' });

export const schema = defineSchema({
  version: 1,
  collections: {
    workspaces: collection({
      name: s.string().min(1).max(MAX_NAME_LENGTH),
      prefix: s.string().pattern(new RegExp(`^${PREFIX_PATTERN}$`)),
    }),
    members: collection(
      { workspaceId: s.string(), userId: s.string(), role },
      { unique: [['workspaceId', 'userId']], indexes: ['userId'] },
    ),
    // An invitation's id is its secret.
    invitations: collection(
      { workspaceId: s.string(), userId: s.string(), role, until: s.date() },
      { expires: 'until' },
    ),
    issues: collection(
      {
        workspaceId: s.string(),
        number: s.serial({ per: 'workspaceId' }),
        title: s.string().min(1).max(MAX_TITLE_LENGTH),
        description: documentField(),
        status: s.enum(STATUSES).default('todo'),
        priority: s.enum(PRIORITIES).default('none'),
        label: s.enum(LABELS).optional(),
        assigneeId: s.string().optional(),
        position: positionField({ within: ['workspaceId', 'status'] }),
      },
      {
        indexes: [
          ['workspaceId', 'number'],
          // With `deletedAt` in an index, a group is counted without reading its issues.
          ['workspaceId', 'deletedAt', 'status'],
          ['workspaceId', 'assigneeId', 'deletedAt', 'status', 'position'],
        ],
        search: searchIndex({ title: 3, description: 1 }, { within: 'workspaceId' }),
        history: true,
        softDelete: true,
      },
    ),
    comments: collection(
      { ...ofIssue, text: s.string().min(1).max(MAX_COMMENT_LENGTH) },
      { timestamps: true, softDelete: true },
    ),
    attachments: collection({ ...ofIssue, file: fileField() }, { softDelete: true }),
    reminders: collection(
      { ...ofIssue, at: s.date(), sentAt: s.date().optional() },
      { indexes: [['userId', 'at']] },
    ),
  },
  relations: {
    workspaces: { members: hasMany('members', 'workspaceId') },
    members: { workspace },
    invitations: { workspace },
    issues: { workspace },
    comments: { workspace, issue },
    attachments: { workspace, issue },
    reminders: { workspace, issue },
  },
});

export type Tracker = typeof schema;
export type Workspace = Row<Tracker, 'workspaces'>;
export type Member = Row<Tracker, 'members'>;
export type Issue = Row<Tracker, 'issues'>;
export type Comment = Row<Tracker, 'comments'>;
export type Attachment = Row<Tracker, 'attachments'>;
export type Role = Member['role'];
export type Status = Issue['status'];
export type Priority = Issue['priority'];
export type Label = NonNullable<Issue['label']>;
