import type { ServerPush } from 'tidewater/push/server';
import type { Jobs, Server } from 'tidewater/server';
import { ERASED, type Social } from './schema.ts';

const PREVIEW_LENGTH = 120;
const KEEP_DELETED_MS = 30 * 24 * 60 * 60 * 1000;

/** A deleted comment keeps its words only so that it can be brought back. */
export const eraseDeletedComments = (db: Server<Social>['db'], now: number) =>
  db.collection('comments').updateMany(
    {
      deletedById: { $isNull: false },
      text: { $isNull: false },
      updatedAt: { $lt: new Date(now - KEEP_DELETED_MS) },
    },
    ERASED,
  );

export const jobsWith = (push: ServerPush): Jobs<Social> => ({
  eraseDeletedComments: { cron: '0 3 * * *', run: ({ db }) => eraseDeletedComments(db, Date.now()) },
  announceMessage: {
    attempts: 5,
    async run({ db }, id: string) {
      const message = await db
        .collection('messages')
        .first({ where: { id, seen: false }, include: { from: true } });
      if (!message?.from) return;
      const { name, username } = message.from;
      const letters = [...message.text];
      await push.notify(message.toId, {
        title: name,
        body: letters.slice(0, PREVIEW_LENGTH).join('') + (letters.length > PREVIEW_LENGTH ? '…' : ''),
        url: `/social/#/messages/${username}`,
        tag: `messages of ${username}`,
      });
    },
  },
});
