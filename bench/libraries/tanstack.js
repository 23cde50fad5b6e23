import {
  BasicIndex,
  BTreeIndex,
  count,
  createCollection,
  createLiveQueryCollection,
  eq,
  localOnlyCollectionOptions,
  materialize,
  Query,
  resolveLiveQueryValue,
} from '@tanstack/db';
import { FEED_COMMENTS, FEED_POSTS, WINDOW } from '../rows.js';

/** `initialData` skips the transaction that `insert` makes, with its record of each row. */
function load(initialData) {
  return createCollection(localOnlyCollectionOptions({ getKey: (row) => row.id, initialData }));
}

/** The pooled view that the hooks get. A `limit` would turn it into a compiled query of its own. */
function newestWhere(collection, field, value) {
  return resolveLiveQueryValue(
    new Query()
      .from({ row: collection })
      .where(({ row }) => eq(row[field], value))
      .orderBy(({ row }) => row.createdAt, 'desc'),
  );
}

function first(view, limit) {
  const rows = [];
  for (const [, row] of view.entries()) if (rows.push(row) === limit) break;
  return rows;
}

export function createIssues() {
  let issues;
  return {
    insert(rows) {
      issues = load(rows);
      return issues.preload();
    },
    all: () => issues.toArray,
    edit: (row, patch) => issues.update(row.id, (draft) => void Object.assign(draft, patch)).when('settled'),
    watch(projectId, listener) {
      const view = newestWhere(issues, 'projectId', projectId);
      const deliver = () => listener(first(view, WINDOW));
      view.subscribeChanges(deliver);
      deliver();
    },
  };
}

function loadFeed(rows) {
  const [users, posts, comments] = [rows.users, rows.posts, rows.comments].map(load);
  users.createIndex((user) => user.id, { indexType: BasicIndex });
  posts.createIndex((post) => post.createdAt, { indexType: BTreeIndex });
  return { users, posts, comments, addComment: (comment) => comments.insert(comment).when('settled') };
}

function newestPosts(posts) {
  return new Query()
    .from({ post: posts })
    .orderBy(({ post }) => post.createdAt, 'desc')
    .limit(FEED_POSTS);
}

export async function watchFeed(rows, listener) {
  const { users, posts, comments, addComment } = loadFeed(rows);
  comments.createIndex((comment) => comment.postId, { indexType: BasicIndex });
  const feed = createLiveQueryCollection((q) =>
    newestPosts(posts).select(({ post }) => ({
      ...post,
      author: materialize(
        q
          .from({ user: users })
          .where(({ user }) => eq(user.id, post.authorId))
          .findOne(),
      ),
      counted: materialize(
        q
          .from({ each: comments })
          .where(({ each }) => eq(each.postId, post.id))
          .select(({ each }) => ({ total: count(each.id) })),
      ),
      comments: materialize(
        q
          .from({ comment: comments })
          .where(({ comment }) => eq(comment.postId, post.id))
          .orderBy(({ comment }) => comment.createdAt, 'desc')
          .limit(FEED_COMMENTS),
      ),
    })),
  );
  await feed.preload();
  const deliver = () => listener(feed.toArray);
  feed.subscribeChanges(deliver);
  deliver();
  return { addComment, toModel: (post) => ({ ...post, commentCount: post.counted[0]?.total ?? 0 }) };
}

export async function assembleFeed(rows, listener) {
  const { users, posts, comments, addComment } = loadFeed(rows);
  const newest = await createLiveQueryCollection({ query: newestPosts(posts) }).toArrayWhenReady();
  let feed = newest.map((post, position) => {
    const view = newestWhere(comments, 'postId', post.id);
    const head = { ...post, author: users.get(post.authorId) };
    const read = () => {
      const all = first(view, Infinity);
      return { ...head, commentCount: all.length, comments: all.slice(0, FEED_COMMENTS) };
    };
    view.subscribeChanges(() => {
      feed = feed.with(position, read());
      listener(feed);
    });
    return read();
  });
  listener(feed);
  return { addComment };
}
