import type { User } from 'tidewater';
import { defineRules } from 'tidewater/server';
import { ROLES, type Role, schema } from './schema.ts';

type Asked = { user: User | null };

const ADMINS: Role[] = ['admin'];
const EDITORS: Role[] = ['admin', 'editor'];
const EVERYONE: Role[] = [...ROLES];

/** The workspaces in which a user has one of these roles. */
const joinedAs = ({ id }: User, roles: Role[]) => ({
  members: { $some: { userId: id, role: { $in: roles } } },
});

const inWorkspaceAs =
  (roles: Role[]) =>
  ({ user }: Asked) =>
    user !== null && { workspace: joinedAs(user, roles) };

const ownAs =
  (roles: Role[]) =>
  ({ user }: Asked) =>
    user !== null && { userId: user.id, workspace: joinedAs(user, roles) };

const ownOrAdmin = ({ user }: Asked) =>
  user !== null && {
    $or: [{ userId: user.id, workspace: joinedAs(user, EVERYONE) }, { workspace: joinedAs(user, ADMINS) }],
  };

const fixed = { update: false };
const ofIssue = { workspaceId: fixed, issueId: fixed, userId: fixed };

// Workspaces and members are inserted by the mutators alone.
export const rules = defineRules(schema, {
  workspaces: {
    read: ({ user }) => user !== null && joinedAs(user, EVERYONE),
  },
  members: {
    read: inWorkspaceAs(EVERYONE),
    update: inWorkspaceAs(ADMINS),
    delete: ownOrAdmin,
    fields: { workspaceId: fixed, userId: fixed },
  },
  invitations: { read: ownAs(ADMINS), insert: ownAs(ADMINS), delete: ownAs(ADMINS) },
  issues: {
    read: inWorkspaceAs(EVERYONE),
    write: inWorkspaceAs(EDITORS),
    // Only the nightly job removes anything for good.
    purge: false,
    fields: { workspaceId: fixed },
  },
  comments: { read: inWorkspaceAs(EVERYONE), write: ownAs(EVERYONE), purge: false, fields: ofIssue },
  attachments: {
    read: inWorkspaceAs(EVERYONE),
    insert: ownAs(EDITORS),
    write: inWorkspaceAs(EDITORS),
    purge: false,
    fields: { ...ofIssue, file: fixed },
  },
  reminders: {
    read: ownAs(EVERYONE),
    insert: ownAs(EVERYONE),
    delete: ownAs(EVERYONE),
    fields: { sentAt: { write: false } },
  },
});
