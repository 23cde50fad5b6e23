import type { User } from 'tidewater';
import { defineRules } from 'tidewater/server';
import { schema } from './schema.ts';

type Asked = { readonly user: User | null };

/** A rule for those who are signed in, given their id. */
const member =
  <const W>(where: (me: string) => W) =>
  ({ user }: Asked) =>
    user !== null && where(user.id);

// Conditions on a profile.

const notBlocking = (me: string) => ({ blocking: { $none: { blockedId: me } } });
const notBlockedBy = (me: string) => ({ blockedBy: { $none: { blockerId: me } } });
const noBlock = (me: string) => ({ ...notBlocking(me), ...notBlockedBy(me) });
const followedBy = (me: string) => ({ followers: { $some: { followerId: me, accepted: true } } });

/** Its posts and stories may be seen. */
const openTo = (me: string | undefined) =>
  me === undefined
    ? { isPrivate: false }
    : { ...noBlock(me), $or: [{ id: me }, { isPrivate: false }, followedBy(me)] };

/** It may be written to: a private account only by those whom it let in, follows, or wrote to first. */
export const reachableBy = (me: string) => ({
  id: { $ne: me },
  ...noBlock(me),
  $or: [
    { isPrivate: false },
    followedBy(me),
    { following: { $some: { followeeId: me, accepted: true } } },
    { sent: { $some: { toId: me } } },
  ],
});

/** A post that may be seen. A relation never leads to a deleted one. */
const onOpenPost = (me: string | undefined) => ({ post: { author: openTo(me) } });

const isAuthor = member((me) => ({ author: { id: me } }));
const mayDeleteComment = (me: string) => ({ $or: [{ authorId: me }, { post: { authorId: me } }] });
const notDeletedByAnother = (me: string) => ({ $or: [{ deletedById: null }, { deletedById: me }] });
const serverOnly = { write: false } as const;
const setOnce = { update: false } as const;

// `{ author: { id: me } }` says more than `{ authorId: me }`: the user has a profile, and so a username.
export const rules = defineRules(schema, {
  profiles: {
    // Whoever blocks still sees the name, to be able to undo it. So does whoever was written to, to be able to report it.
    read: ({ user }) =>
      user === null || { $or: [notBlocking(user.id), { sent: { $some: { toId: user.id } } }] },
    insert: member((me) => ({ id: me })),
    update: member((me) => ({ id: me })),
    fields: { isDemo: serverOnly, followerCount: serverOnly, followingCount: serverOnly },
  },
  follows: {
    read: member((me) => ({ $or: [{ followerId: me }, { followeeId: me }] })),
    insert: {
      allow: member((me) => ({ follower: { id: me }, followee: { id: { $ne: me }, ...noBlock(me) } })),
      message: 'This account cannot be followed.',
    },
    update: member((me) => ({ followeeId: me })),
    delete: member((me) => ({ $or: [{ followerId: me }, { followeeId: me }] })),
    fields: {
      followerId: setOnce,
      accepted: {
        write: member((me) => ({ $or: [{ followeeId: me }, { followee: { isPrivate: false } }] })),
      },
    },
  },
  blocks: {
    read: member((me) => ({ blockerId: me })),
    insert: member((me) => ({ blockerId: me, blocked: { id: { $ne: me } } })),
    delete: member((me) => ({ blockerId: me })),
  },
  posts: {
    // Without `deletedAt`, anyone could ask for the deleted ones with `withDeleted`.
    read: ({ user }) => {
      const shown = { deletedAt: null, author: openTo(user?.id) };
      return user ? { $or: [{ authorId: user.id }, shown] } : shown;
    },
    write: isAuthor,
    fields: { edited: serverOnly, likeCount: serverOnly },
  },
  likes: {
    read: member((me) => ({ userId: me })),
    insert: {
      allow: member((me) => ({ user: { id: me }, ...onOpenPost(me) })),
      message: 'This post is no longer there to like.',
    },
    delete: member((me) => ({ userId: me })),
  },
  comments: {
    // A post's author sees all its comments. Or one could comment, block them, and so never be deleted or reported.
    read: ({ user }) => ({
      ...onOpenPost(user?.id),
      ...(user && { $or: [{ author: noBlock(user.id) }, { post: { authorId: user.id } }] }),
    }),
    insert: {
      allow: member((me) => ({
        author: { id: me },
        ...onOpenPost(me),
        $or: [{ parentId: null }, { parent: { author: noBlock(me) } }],
      })),
      message: 'What you answered is no longer there.',
    },
    // Checked before and after, so a comment is deleted in one's own name, and restored only by whoever deleted it.
    update: member((me) => ({ $and: [mayDeleteComment(me), notDeletedByAnother(me)] })),
    delete: {
      allow: member((me) => ({ ...mayDeleteComment(me), replies: { $none: {} } })),
      message: 'A comment with replies cannot be deleted for good.',
    },
    fields: {
      postId: setOnce,
      parentId: setOnce,
      authorId: setOnce,
      text: { ...setOnce, read: ({ user }) => (user ? notDeletedByAnother(user.id) : { deletedById: null }) },
      deletedById: { insert: false },
    },
  },
  stories: {
    read: member((me) => ({ $or: [{ authorId: me }, { deletedAt: null, author: openTo(me) }] })),
    // The only update that the fields leave is a restore.
    write: isAuthor,
    fields: { text: setOnce, picture: setOnce, expiresAt: setOnce },
  },
  messages: {
    read: member((me) => ({
      $or: [
        { fromId: me, to: noBlock(me) },
        { toId: me, from: notBlockedBy(me) },
      ],
    })),
    insert: {
      allow: member((me) => ({ from: { id: me }, to: reachableBy(me) })),
      message: 'This account does not take messages from you.',
    },
    update: member((me) => ({ toId: me })),
    fields: { fromId: setOnce, text: setOnce, seen: { insert: false } },
  },
  notifications: {
    read: member((me) => ({ userId: me, actor: noBlock(me), $or: [{ postId: null }, onOpenPost(me)] })),
    update: member((me) => ({ userId: me })),
    fields: { actorId: serverOnly, kind: serverOnly, causeId: serverOnly, postId: serverOnly },
  },
  // Written only by the mutators `report` and `decideReport`.
  reports: {
    read: ({ user }) => user !== null && (user.isModerator === true || { reporterId: user.id }),
    fields: { copies: { read: ({ user }) => user?.isModerator === true } },
  },
});
