import { defineMutators, increment, type Row } from 'tidewater';
import * as z from 'zod/mini';
import { ERASED, type Picture, REASONS, type Report, type Social, schema } from './schema.ts';

const id = z.string();

function picturesOf(
  target:
    | Row<Social, 'posts'>
    | Row<Social, 'stories'>
    | Row<Social, 'profiles'>
    | Row<Social, 'comments'>
    | Row<Social, 'messages'>,
): Report['pictures'] {
  if ('pictures' in target) return target.pictures;
  if ('picture' in target && target.picture) return [target.picture];
  return 'avatar' in target && target.avatar ? [{ file: target.avatar, alt: 'The profile picture' }] : [];
}

const fileIds = (pictures: readonly Picture[]) => pictures.map(({ file }) => file.id).join();

// These are the writes that depend on what they read. The rest are plain writes, in writes.ts.
export const mutators = defineMutators(schema, {
  /** Says what should hold, and is no toggle, so the same tap on two devices counts once. */
  like: {
    args: z.object({ postId: id, liked: z.boolean() }),
    async run(tx, { postId, liked }) {
      const likes = tx.collection('likes');
      const key = { postId, userId: tx.user?.id ?? '' };
      const like = await likes.getBy(key);
      if (liked === (like !== null)) return;
      await (like ? likes.delete(like.id) : likes.insert(key));
      // Only a prediction: on the server a trigger counts, whichever way a like is written.
      if (!tx.onServer)
        await tx.collection('posts').updateMany({ id: postId }, { likeCount: increment(liked ? 1 : -1) });
    },
  },

  /** The server's run decides between a follow and a request, since the account may have gone private meanwhile. */
  follow: {
    args: z.object({ followeeId: id }),
    async run(tx, { followeeId }) {
      const key = { followerId: tx.user?.id ?? '', followeeId };
      if (await tx.collection('follows').getBy(key)) return;
      const followee = await tx.collection('profiles').get(followeeId);
      await tx.collection('follows').insert({ ...key, accepted: followee?.isPrivate === false });
    },
  },

  /** The target is read under the reporter's rules, so a report can neither misquote nor reveal anything. */
  report: {
    args: z.object({
      about: z.enum(['posts', 'comments', 'stories', 'messages', 'profiles']),
      targetId: id,
      reason: z.enum(REASONS),
    }),
    async run(tx, { about, targetId, reason }) {
      if (!tx.user) throw new Error('Sign in to report this.');
      const key = { reporterId: tx.user.id, about, targetId };
      const earlier = await tx.collection('reports').getBy(key);
      const row = await tx.collection(about).get(targetId);
      const target = row && 'deletedById' in row && row.deletedById !== null ? null : row;
      if (!target && earlier?.status === 'open') return;
      if (!target) throw new Error('What you reported is no longer there.');
      const authorId =
        'authorId' in target ? target.authorId : 'fromId' in target ? target.fromId : target.id;
      // The moderator needs the username, which is public, even if its owner has blocked the reporter.
      const author = await tx.trusted.collection('profiles').get(authorId);
      const excerpt = 'text' in target ? (target.text ?? '') : `${target.name}: ${target.bio}`;
      const pictures = picturesOf(target);
      const isSame = earlier?.excerpt === excerpt && fileIds(earlier.pictures) === fileIds(pictures);
      // What was let stand is judged again only once its words or pictures have changed.
      if (earlier?.status === 'dismissed' && isSame) return;
      if (earlier?.status === 'open') {
        // The first words stay as evidence, and any new picture joins them.
        const added = pictures.filter(({ file }) => !earlier.pictures.some((old) => old.file.id === file.id));
        if (added.length > 0)
          await tx.trusted
            .collection('reports')
            .update(earlier.id, { pictures: [...earlier.pictures, ...added] });
        return;
      }
      const reports = tx.trusted.collection('reports');
      if (earlier) await reports.delete(earlier.id);
      await reports.insert({ ...key, reason, excerpt, pictures, username: author?.username ?? '' });
    },
  },

  decideReport: {
    args: z.object({ id, status: z.enum(['dismissed', 'removed']) }),
    async run(tx, { id, status }) {
      // A device knows no claims.
      if (tx.onServer && tx.user?.isModerator !== true)
        throw new Error('Only a moderator can decide a report.');
      const reports = tx.trusted.collection('reports');
      const report = await reports.get(id);
      if (report?.status !== 'open') return;
      const { about, targetId } = report;
      await reports.updateMany({ about, targetId, status: 'open' }, { status, copies: null });
      if (status === 'dismissed') return;
      if (about === 'profiles')
        await tx.trusted
          .collection(about)
          .updateMany({ id: targetId }, { name: 'Removed', bio: '', avatar: null });
      // The row stays, to hold other people's replies.
      else if (about === 'comments') await tx.trusted.collection(about).updateMany({ id: targetId }, ERASED);
      // A purge, so that the author cannot restore it.
      else await tx.trusted.collection(about).purge(targetId);
    },
  },
});
