import { increment, type NewRow, type Transaction } from 'tidewater';
import type { ServerOptions } from 'tidewater/server';
import { type Social, STORY_MS } from './schema.ts';

type Tx = Transaction<Social>;

const ANNOUNCE_MS = 2000;

async function notify(tx: Tx, notification: NewRow<Social, 'notifications'>) {
  if (notification.userId !== notification.actorId) await tx.collection('notifications').insert(notification);
}

/** A device chooses its ids, so a like may share one with another's comment: the kinds tell them apart. */
function withdraw(tx: Tx, causeId: string, kinds: NewRow<Social, 'notifications'>['kind'][]) {
  return tx.collection('notifications').deleteMany({ causeId, kind: { $in: kinds } });
}

/** Counted anew and not by steps, so that no order of deleting, restoring and reusing ids can make it drift. */
async function countLikes(tx: Tx, postId: string) {
  const post = await tx.collection('posts').get(postId);
  if (!post) return null;
  return tx.collection('posts').update(postId, { likeCount: await tx.collection('likes').count({ postId }) });
}

/** All that no device may write: counts, notifications and the like. These run inside each write, on the server. */
export const triggers: NonNullable<ServerOptions<Social, unknown>['triggers']> = {
  profiles: {
    async during(tx, { id, before, after }) {
      if (before?.isPrivate && after?.isPrivate === false)
        await tx.collection('follows').updateMany({ followeeId: id, accepted: false }, { accepted: true });
    },
  },
  follows: {
    async during(tx, { id, before, after }) {
      // Both sides are counted apart: one write can delete a row and give its id to another.
      const profiles = tx.collection('profiles');
      for (const [follow, step] of [
        [before, -1],
        [after, 1],
      ] as const) {
        if (!follow?.accepted) continue;
        await profiles.updateMany({ id: follow.followeeId }, { followerCount: increment(step) });
        await profiles.updateMany({ id: follow.followerId }, { followingCount: increment(step) });
      }
      await withdraw(tx, id, ['follow', 'request', 'accepted']);
      if (!after) return;
      const { followerId, followeeId, accepted } = after;
      await notify(tx, {
        userId: followeeId,
        actorId: followerId,
        kind: accepted ? 'follow' : 'request',
        causeId: id,
      });
      if (accepted && before?.followerId === followerId && before.followeeId === followeeId)
        await notify(tx, { userId: followerId, actorId: followeeId, kind: 'accepted', causeId: id });
    },
  },
  blocks: {
    async during(tx, { after }) {
      if (!after) return;
      const pair = { $in: [after.blockerId, after.blockedId] };
      await tx.collection('follows').deleteMany({ followerId: pair, followeeId: pair });
    },
    // Rules follow the rows by themselves, but a room is asked for only on joining.
    async after({ after }, { reauthenticate }) {
      if (after) await Promise.all([after.blockerId, after.blockedId].map((id) => reauthenticate(id)));
    },
  },
  posts: {
    async during(tx, { id, before, after }) {
      if (!after) return;
      if (after.text.trim() === '' && after.pictures.length === 0)
        throw new Error('A post needs words or a picture.');
      if (before?.deletedAt) await countLikes(tx, id);
      const content = (post: typeof after) => JSON.stringify([post.text, post.pictures]);
      if (!before || after.edited || content(before) === content(after)) return;
      // A deleted row takes no update, so the edit would go unmarked.
      if (after.deletedAt) throw new Error('A post cannot be edited and deleted in one write.');
      await tx.collection('posts').updateMany({ id }, { edited: true });
    },
  },
  likes: {
    async during(tx, { id, before, after }) {
      if (before) {
        await countLikes(tx, before.postId);
        await withdraw(tx, id, ['like']);
      }
      const post = after && (await countLikes(tx, after.postId));
      if (post)
        await notify(tx, {
          userId: post.authorId,
          actorId: after.userId,
          kind: 'like',
          causeId: id,
          postId: post.id,
        });
    },
  },
  comments: {
    async during(tx, { id, before, after }) {
      if (before) await withdraw(tx, id, ['comment', 'reply']);
      if (!after || after.deletedById !== null) return;
      const { postId, parentId, authorId } = after;
      if (after.text === null) throw new Error('A comment needs words.');
      const post = await tx.collection('posts').get(postId);
      const parent = parentId === null ? null : await tx.collection('comments').get(parentId);
      if (parentId !== null && parent?.postId !== postId)
        throw new Error('A reply belongs to the post of its parent.');
      const about = { actorId: authorId, causeId: id, postId };
      const answeredId = parent?.deletedById === null ? parent.authorId : null;
      if (answeredId) await notify(tx, { ...about, userId: answeredId, kind: 'reply' });
      if (post && post.authorId !== answeredId)
        await notify(tx, { ...about, userId: post.authorId, kind: 'comment' });
    },
  },
  messages: {
    async during(tx, { id, before }) {
      // A moment later, so that a message that is read at once needs no notification.
      if (!before) await tx.schedule('announceMessage', id, { at: new Date(tx.now.getTime() + ANNOUNCE_MS) });
    },
  },
  stories: {
    async during(tx, { id, after }) {
      // Here `now` is the server's time.
      const latest = new Date(tx.now.getTime() + STORY_MS);
      if (after && after.expiresAt > latest) await tx.collection('stories').update(id, { expiresAt: latest });
    },
  },
};
