import type { Query, ResultRow, Where } from 'tidewater';
import type { Social } from './schema.ts';

// None of these leaves out what is private or blocked: the rules do that.

const NEWEST = { createdAt: 'desc' } as const;
const meAndFollowed = (me: string): Where<Social, 'profiles'> => ({
  $or: [{ id: me }, { followers: { $some: { followerId: me, accepted: true } } }],
});

// A deleted comment is listed only to hold its replies. A filter cannot recurse, so this looks two levels down.
const standingOr = <const W>(reply: W) =>
  ({ $or: [{ deletedById: null }, { replies: { $some: reply } }] }) as const;
const LISTED = standingOr(standingOr({}));

// A user can read only their own likes, so `likes` has one row or none.
// Replies are not counted here: those under a blocked user's comment would be counted but never listed.
const POST = {
  author: true,
  likes: true,
  $count: { comments: { where: { parentId: null, ...LISTED } } },
  $unsent: true,
} as const;
export type FeedQuery = Pick<Query<Social, 'posts'>, 'where' | 'search' | 'orderBy' | 'limit'> & {
  readonly include: typeof POST;
};
const feed = (where: Where<Social, 'posts'>): FeedQuery => ({
  where,
  orderBy: NEWEST,
  limit: 15,
  include: POST,
});
export type ShownPost = ResultRow<Social, 'posts', FeedQuery>;

export const timeline = (me: string) => feed({ author: meAndFollowed(me) });
export const publicFeed = feed({ author: { isPrivate: false } });
export const postsBy = (authorId: string) => feed({ authorId });
export const onePost = (id: string) => ({ posts: { where: { id }, include: POST } }) as const;
export const deletedPosts = (authorId: string) =>
  ({
    where: { authorId, deletedAt: { $isNull: false } },
    withDeleted: true,
    orderBy: NEWEST,
    limit: 10,
  }) as const;

/** The best matches first. */
export const findPosts = (search: string): FeedQuery => ({ search, limit: 15, include: POST });

/** With no text, the most followed. */
export const findPeople = (text: string) =>
  ({ search: text || undefined, orderBy: { followerCount: 'desc' }, limit: 3 }) as const;

/** One level of a thread: the comments on a post, or the replies to one of them. A new one is always on the first page. */
export const comments = (postId: string, parentId: string | null) =>
  ({
    where: { postId, parentId, ...LISTED },
    orderBy: NEWEST,
    limit: 10,
    include: { author: true, $count: { replies: { where: LISTED } }, $unsent: true },
  }) as const;
export type ShownComment = ResultRow<Social, 'comments', ReturnType<typeof comments>>;

export const storytellers = (me: string) =>
  ({
    profiles: {
      where: { $and: [meAndFollowed(me), { stories: { $some: {} } }] },
      orderBy: { username: 'asc' },
      include: { stories: { orderBy: { expiresAt: 'asc' } } },
    },
  }) as const;

export const profileNamed = (username: string) => ({ profiles: { where: { username } } }) as const;

/** All that links two users. These collections sync whole, so the device answers. */
export const ties = (me: string, other: string) =>
  ({
    mine: { from: 'follows', where: { followerId: me, followeeId: other } },
    theirs: { from: 'follows', where: { followerId: other, followeeId: me, accepted: true } },
    blocks: { where: { blockedId: other } },
    messages: { where: { fromId: other }, limit: 1 },
  }) as const;

export const followers = (followeeId: string, accepted: boolean) =>
  ({ where: { followeeId, accepted }, include: { follower: true }, limit: 10 }) as const;
export const following = (followerId: string) =>
  ({ where: { followerId }, include: { followee: true }, limit: 10 }) as const;
export const blocked = { include: { blocked: true }, limit: 10 } as const;
export const reports = { orderBy: NEWEST, limit: 10 } as const;

export const notifications = { orderBy: NEWEST, limit: 20, include: { actor: true, post: true } } as const;

export const unread = (me: string) =>
  ({
    messages: { where: { toId: me, seen: false }, aggregate: { rows: { $count: true } } },
    notifications: { where: { seen: false }, aggregate: { rows: { $count: true } } },
  }) as const;

export const correspondents = (me: string) =>
  ({
    profiles: {
      where: { $or: [{ sent: { $some: { toId: me } } }, { received: { $some: { fromId: me } } }] },
      include: {
        sent: { orderBy: NEWEST, limit: 1 },
        received: { orderBy: NEWEST, limit: 1 },
        $count: { sent: { where: { seen: false } } },
      },
    },
  }) as const;

export const chat = (me: string, other: string) =>
  ({
    where: {
      $or: [
        { fromId: me, toId: other },
        { fromId: other, toId: me },
      ],
    },
    orderBy: [NEWEST, { id: 'desc' }],
    limit: 30,
    include: { $unsent: true },
  }) as const;
