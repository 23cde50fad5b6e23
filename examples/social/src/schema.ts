import { addField, belongsTo, collection, defineSchema, hasMany, type Row, s } from 'tidewater';
import { fileField } from 'tidewater/files';
import { searchIndex } from 'tidewater/search';

export const USERNAME = /^[a-z0-9_]{3,20}$/;
export const MAX_TEXT = 500;
export const MAX_PICTURES = 4;
export const STORY_MS = 24 * 60 * 60 * 1000;
export const REASONS = ['spam', 'harassment', 'other'] as const;

/** A comment whose words are gone for good. No user has this id, so none can bring the comment back. */
export const ERASED = { text: null, deletedById: '$server' } as const;

const text = () => s.string().max(MAX_TEXT);
const count = () => s.integer().default(0);
const flag = () => s.boolean().default(false);
const picture = () => s.object({ file: fileField(), alt: s.string().max(200) });

export const schema = defineSchema({
  version: 3,
  migrations: {
    2: [addField('reports', 'pictures', [])],
    3: [
      addField('comments', 'deletedById', null),
      addField('stories', 'deletedAt', null),
      addField('reports', 'copies', null),
    ],
  },
  collections: {
    // A profile's id is that of its account. Usernames are lower-case ASCII, so none can pass for another by case or script.
    profiles: collection(
      {
        username: s.string().pattern(USERNAME),
        name: s.string().min(1).max(50),
        bio: s.string().max(160).default(''),
        avatar: fileField().optional(),
        isPrivate: flag(),
        isDemo: flag(),
        followerCount: count(),
        followingCount: count(),
      },
      { unique: ['username'], indexes: ['followerCount'], search: searchIndex(['username', 'name']) },
    ),
    follows: collection(
      { followerId: s.string(), followeeId: s.string(), accepted: flag() },
      { unique: [['followerId', 'followeeId']] },
    ),
    blocks: collection(
      { blockerId: s.string(), blockedId: s.string() },
      { unique: [['blockerId', 'blockedId']] },
    ),
    posts: collection(
      {
        authorId: s.string(),
        text: text(),
        pictures: s.array(picture()).max(MAX_PICTURES).default([]),
        edited: flag(),
        likeCount: count(),
      },
      {
        timestamps: true,
        softDelete: true,
        indexes: ['createdAt', ['authorId', 'createdAt']],
        search: searchIndex(['text']),
      },
    ),
    likes: collection({ postId: s.string(), userId: s.string() }, { unique: [['postId', 'userId']] }),
    comments: collection(
      {
        postId: s.string(),
        parentId: s.string().optional(),
        authorId: s.string(),
        /** Once the comment is deleted, it is `null` to all but whoever deleted it. */
        text: text().min(1).optional(),
        /** A deleted comment stays, to hold its replies. With `softDelete`, no relation would lead to it. */
        deletedById: s.string().optional(),
      },
      { timestamps: true, indexes: [['postId', 'parentId', 'createdAt']] },
    ),
    stories: collection(
      { authorId: s.string(), text: text(), picture: picture().optional(), expiresAt: s.date() },
      // A row that is deleted for good loses its files, so Undo could not bring the picture back.
      { expires: 'expiresAt', softDelete: true },
    ),
    messages: collection(
      { fromId: s.string(), toId: s.string(), text: text().min(1), seen: flag() },
      { timestamps: true, indexes: [['fromId', 'toId', 'createdAt']] },
    ),
    notifications: collection(
      {
        userId: s.string(),
        actorId: s.string(),
        kind: s.enum(['like', 'comment', 'reply', 'follow', 'request', 'accepted']),
        /** The like, comment or follow that it tells of. It goes when that does. */
        causeId: s.string(),
        postId: s.string().optional(),
        seen: flag(),
      },
      { timestamps: true, indexes: [['userId', 'createdAt'], 'causeId'] },
    ),
    reports: collection(
      {
        reporterId: s.string(),
        about: s.enum(['posts', 'comments', 'stories', 'messages', 'profiles']),
        targetId: s.string(),
        reason: s.enum(REASONS),
        /** The author and the words as they were, since either can be changed afterwards. */
        username: s.string(),
        excerpt: s.string(),
        /** References to the target's own files, so they show only to those who may read the target. */
        pictures: s.array(picture()).default([]),
        /** The report's own copies of those files, for moderators, while it is open. */
        copies: s.array(fileField()).optional(),
        status: s.enum(['open', 'dismissed', 'removed']).default('open'),
      },
      { timestamps: true, unique: [['reporterId', 'about', 'targetId']] },
    ),
    // Unsent typing, under the name of the field that it is for.
    drafts: collection({ value: s.json<unknown>() }, { local: true }),
  },
  relations: {
    profiles: {
      followers: hasMany('follows', 'followeeId'),
      following: hasMany('follows', 'followerId'),
      blocking: hasMany('blocks', 'blockerId'),
      blockedBy: hasMany('blocks', 'blockedId'),
      stories: hasMany('stories', 'authorId'),
      sent: hasMany('messages', 'fromId'),
      received: hasMany('messages', 'toId'),
    },
    follows: {
      follower: belongsTo('profiles', 'followerId'),
      followee: belongsTo('profiles', 'followeeId'),
    },
    blocks: { blocked: belongsTo('profiles', 'blockedId') },
    posts: {
      author: belongsTo('profiles', 'authorId'),
      likes: hasMany('likes', 'postId', { onDelete: 'cascade' }),
      comments: hasMany('comments', 'postId', { onDelete: 'cascade' }),
    },
    likes: { post: belongsTo('posts', 'postId'), user: belongsTo('profiles', 'userId') },
    comments: {
      post: belongsTo('posts', 'postId'),
      author: belongsTo('profiles', 'authorId'),
      parent: belongsTo('comments', 'parentId'),
      replies: hasMany('comments', 'parentId'),
    },
    stories: { author: belongsTo('profiles', 'authorId') },
    messages: { from: belongsTo('profiles', 'fromId'), to: belongsTo('profiles', 'toId') },
    notifications: { actor: belongsTo('profiles', 'actorId'), post: belongsTo('posts', 'postId') },
  },
});

/** These are everyone's, so a device gets only the rows that its screens ask for. The rest are one user's, and sync whole. */
export const onDemand = {
  profiles: 'on-demand',
  posts: 'on-demand',
  likes: 'on-demand',
  comments: 'on-demand',
  stories: 'on-demand',
} as const;

export type Social = typeof schema;
export type Profile = Row<Social, 'profiles'>;
export type Post = Row<Social, 'posts'>;
export type Picture = Post['pictures'][number];
export type Report = Row<Social, 'reports'>;
