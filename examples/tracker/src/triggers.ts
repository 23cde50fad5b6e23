import type { Transaction } from 'tidewater';
import type { ServerOptions } from 'tidewater/server';
import type { Tracker } from './schema.ts';

type OfIssue = { readonly workspaceId: string; readonly issueId: string };

/** The rules go by a row's own `workspaceId`, so a new row must name that of its issue. */
async function checkIssue(tx: Transaction<Tracker>, change: { type: string; after: OfIssue | null }) {
  if (change.type !== 'insert') return;
  const { workspaceId, issueId } = change.after!;
  // A comment that was written offline is kept with its deleted issue, which may be restored.
  const issue = await tx.collection('issues').first({ where: { id: issueId }, withDeleted: true });
  if (issue?.workspaceId !== workspaceId) throw new Error('The issue is no longer there.');
}

export const triggers: ServerOptions<Tracker, unknown>['triggers'] = {
  members: {
    // Two admins may each step down while offline. Only the server sees that one of them is the last.
    async during(tx, { before }) {
      if (before?.role !== 'admin') return;
      const admins = await tx.collection('members').count({ workspaceId: before.workspaceId, role: 'admin' });
      if (admins === 0) throw new Error('A workspace needs an admin. Make someone else one first.');
    },
  },
  comments: { during: checkIssue },
  attachments: { during: checkIssue },
  reminders: {
    async during(tx, change) {
      await checkIssue(tx, change);
      const { id, after } = change;
      const key = `remind ${id}`;
      if (after && !after.sentAt) await tx.schedule('remind', id, { at: after.at, key });
      else await tx.unschedule(key);
    },
  },
};
