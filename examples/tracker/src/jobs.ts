import type { Jobs } from 'tidewater/server';
import { DAY_MS, DELETED_DAYS } from './periods.ts';
import type { Tracker } from './schema.ts';

const PURGED_AT_ONCE = 500;

export const jobs: Jobs<Tracker> = {
  /** Puts a reminder in its user's inbox. A job may run twice, and the second run finds nothing to do. */
  remind: {
    run: ({ db }, id: string) =>
      db.collection('reminders').updateMany({ id, sentAt: null }, { sentAt: new Date() }),
  },
  emptyBin: {
    cron: '0 3 * * *',
    async run({ db }) {
      const deletedAt = { $lt: new Date(Date.now() - DELETED_DAYS * DAY_MS) };
      for (const { id: workspaceId } of await db.collection('workspaces').find())
        for (const name of ['issues', 'comments', 'attachments'] as const) {
          const query = { where: { workspaceId, deletedAt }, withDeleted: true, limit: PURGED_AT_ONCE };
          const rows = db.collection(name as 'issues');
          for (let old = await rows.find(query); old.length > 0; old = await rows.find(query))
            await Promise.all(old.map(({ id }) => rows.purge(id)));
        }
    },
  },
};
