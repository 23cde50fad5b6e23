import type { Patch, RejectedWrite } from 'tidewater';
import { type Move, move } from 'tidewater/order';
import { plainMessage } from '../../shared/messages.ts';
import { db, files, undoStack } from './db.ts';
import { feedback, report } from './feedback.ts';
import { DAY_MS, INVITATION_DAYS } from './periods.ts';
import {
  type Attachment,
  type Comment,
  type Issue,
  MAX_FILE_BYTES,
  type Member,
  type Role,
  type Status,
  type Tracker,
} from './schema.ts';
import { STATUS_NAMES } from './words.ts';

const issues = db.collection('issues');
const comments = db.collection('comments');
const attachments = db.collection('attachments');
const reminders = db.collection('reminders');
const members = db.collection('members');
const invitations = db.collection('invitations');

async function reverse(direction: 'undo' | 'redo', done: string) {
  const result = await report(undoStack[direction]());
  if (result === undefined) return;
  const text = result?.skipped.length
    ? `${done}, except for what someone else has changed since.`
    : `${done}.`;
  feedback.set({ text: result ? text : `There is nothing to ${direction}.` });
}
export const undo = () => reverse('undo', 'Undone');
export const redo = () => reverse('redo', 'Redone');
const undoable = (text: string) => ({ text, undo });

export type Properties = Pick<Issue, 'status' | 'priority' | 'label' | 'assigneeId'>;

export const addIssue = (values: Properties & Pick<Issue, 'workspaceId' | 'title'>) =>
  report(
    db.transact(async (tx) => {
      const { id } = await tx.collection('issues').insert(values);
      return move(tx, 'issues', id, { first: true });
    }),
    undoable('Issue created.'),
  );

export const moveIssue = (id: string, to: Move<Tracker, 'issues'>, where: string) =>
  report(move(db, 'issues', id, to), undoable(`Moved ${where}.`));

export const setStatus = (id: string, status: Status) =>
  moveIssue(id, { first: true, set: { status } }, `to ${STATUS_NAMES[status]}`);

export const editIssue = (id: string, { status, ...patch }: Patch<Tracker, 'issues'>) =>
  status ? setStatus(id, status) : report(issues.update(id, patch));

export const renameIssue = (id: string, title: string) =>
  report(
    issues.update(id, { title }).catch((error) => {
      throw new Error(`Could not save “${title}”. ${plainMessage(error)}`);
    }),
  );

export const deleteIssue = ({ id }: Issue) => report(issues.delete(id), undoable('Issue deleted.'));
export const restoreIssue = ({ id }: Issue) => report(issues.restore(id), undoable('Issue restored.'));

const partOf = ({ workspaceId, id }: Issue, userId: string) => ({ workspaceId, issueId: id, userId });

export const addComment = (issue: Issue, userId: string, text: string) =>
  report(comments.insert({ ...partOf(issue, userId), text }));
export const deleteComment = ({ id }: Comment) => report(comments.delete(id), undoable('Comment deleted.'));

async function storeFiles(issue: Issue, userId: string, picked: readonly File[]) {
  const large = picked.find(({ size }) => size > MAX_FILE_BYTES);
  if (large)
    throw new Error(`“${large.name}” is larger than ${MAX_FILE_BYTES / 1e6} MB. Nothing was attached.`);
  const rows = picked.map(async (file) => {
    // A file belongs to one row, so that row's id comes first.
    const id = crypto.randomUUID();
    return { ...partOf(issue, userId), id, file: await files.add('attachments', id, file) };
  });
  await attachments.insertMany(await Promise.all(rows));
}
export const attach = (...args: Parameters<typeof storeFiles>) => report(storeFiles(...args));
export const retryUpload = ({ file }: Attachment) => report(files.retry(file));
export const deleteAttachment = ({ id }: Attachment) =>
  report(attachments.delete(id), undoable('File removed.'));

/** Replaces the issue's earlier reminder. The device has only its user's own. */
export const setReminder = (issue: Issue, userId: string, at: Date) =>
  report(
    db.transact(async (tx) => {
      await tx.collection('reminders').deleteMany({ issueId: issue.id });
      await tx.collection('reminders').insert({ ...partOf(issue, userId), at });
    }),
  );
export const deleteReminder = (id: string) => report(reminders.delete(id));

export const createWorkspace = (name: string, prefix: string) =>
  report(db.mutate.createWorkspace({ name, prefix }));
export const setRole = ({ id }: Member, role: Role) => report(members.update(id, { role }));
export const removeMember = ({ id }: Member) => report(members.delete(id));

export function invite(workspaceId: string, userId: string, role: Role) {
  const until = new Date(Date.now() + INVITATION_DAYS * DAY_MS);
  // A generated id holds its time, so a secret needs one that is all random.
  return report(invitations.insert({ id: crypto.randomUUID(), workspaceId, userId, role, until }));
}
export const withdraw = (secret: string) => report(invitations.delete(secret));

/** Gives the workspace's id. A refusal shows among the rejected writes. */
export const acceptInvitation = (secret: string) =>
  db.mutate.acceptInvitation(secret, { online: true }).catch(() => undefined);

export const dismiss = (writeId: string) => report(db.sync.dismiss(writeId));
export const forgetSteps = () => {
  undoStack.clear();
  feedback.set(null);
};

const ATTEMPTS: Record<string, string> = {
  createWorkspace: 'create a workspace',
  acceptInvitation: 'join',
  issues: 'change an issue',
  comments: 'change a comment',
  attachments: 'change the files of an issue',
  reminders: 'set a reminder',
  members: 'change a member',
  invitations: 'change an invitation',
};

export const reasonOf = (error: RejectedWrite['error']) =>
  error.code === 'forbidden' ? 'Your role does not allow that.' : plainMessage(error);

/** What a rejected write tried, with any text that was typed for it, and why it failed. */
export function explain({ mutator, operations: [first], error }: RejectedWrite): string {
  const text = first?.values.title ?? first?.values.text;
  const attempt =
    typeof text === 'string' && !mutator
      ? `save “${text}”`
      : (ATTEMPTS[mutator?.name ?? first?.collection ?? ''] ?? 'undo a change');
  return `Could not ${attempt}. ${reasonOf(error)}`;
}
