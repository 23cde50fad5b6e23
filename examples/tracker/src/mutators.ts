import { defineMutators } from 'tidewater';
import * as z from 'zod/mini';
import { ROLES, schema } from './schema.ts';

// No rule can let users add themselves to a workspace, so these two write with `trusted`.
export const mutators = defineMutators(schema, {
  createWorkspace: {
    args: z.object({ name: z.string(), prefix: z.string() }),
    async run({ user, trusted }, workspace) {
      if (!user) throw new Error('Sign in first.');
      const { id } = await trusted.collection('workspaces').insert(workspace);
      await trusted.collection('members').insert({ workspaceId: id, userId: user.id, role: 'admin' });
      return id;
    },
  },
  /** Gives the workspace's id. The guest cannot read the invitation, so call it with `online`. */
  acceptInvitation: {
    args: z.string(),
    rate: { max: 20, ms: 60_000 },
    async run({ user, trusted }, secret) {
      if (!user) throw new Error('Sign in first.');
      const invitation = await trusted.collection('invitations').get(secret);
      if (!invitation) throw new Error('This invitation has been used or withdrawn, or has expired.');
      const { workspaceId, role } = invitation;
      const members = trusted.collection('members');
      // Or an admin who has been removed could come back through a link of their own.
      const host = await members.getBy({ workspaceId, userId: invitation.userId });
      if (host?.role !== 'admin') throw new Error('Whoever invited you is no longer an admin.');
      if (host.userId === user.id) return workspaceId;
      // A member uses the link up too, or could keep it for after being removed.
      await trusted.collection('invitations').delete(secret);
      const member = await members.getBy({ workspaceId, userId: user.id });
      if (!member) await members.insert({ workspaceId, userId: user.id, role });
      else if (ROLES.indexOf(role) < ROLES.indexOf(member.role)) await members.update(member.id, { role });
      return workspaceId;
    },
  },
});
