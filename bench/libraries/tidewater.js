import {
  belongsTo,
  collection,
  createDatabase,
  defineSchema,
  hasMany,
  memoryStorage,
  s,
} from '../dist/tidewater.js';
import { FEED_COMMENTS, FEED_POSTS, issueFields, WINDOW } from '../rows.js';

async function openDatabase(declaration) {
  const schema = defineSchema({ version: 1, ...declaration });
  const db = createDatabase({ name: 'bench', schema, storage: memoryStorage() });
  await db.ready;
  return db;
}

export async function createIssues() {
  const db = await openDatabase({
    collections: { issues: collection(issueFields(s), { indexes: [['projectId', 'createdAt']] }) },
  });
  const issues = db.collection('issues');
  return {
    insert: (rows) => issues.insertMany(rows),
    all: () => issues.find({}),
    edit: (row, patch, options) => issues.update(row.id, patch, options),
    watch(projectId, listener) {
      const query = { where: { projectId }, orderBy: { createdAt: 'desc' }, limit: WINDOW };
      db.watch({ issues: query }, ({ data }) => listener(data.issues));
    },
  };
}

export async function watchFeed(rows, listener) {
  const db = await openDatabase({
    collections: {
      users: collection({ name: s.string() }),
      posts: collection(
        { authorId: s.string(), createdAt: s.integer(), title: s.string() },
        { indexes: [['createdAt']] },
      ),
      comments: collection(
        { postId: s.string(), createdAt: s.integer(), text: s.string() },
        { indexes: [['postId', 'createdAt']] },
      ),
    },
    relations: { posts: { author: belongsTo('users', 'authorId'), comments: hasMany('comments', 'postId') } },
  });
  for (const name in rows) await db.collection(name).insertMany(rows[name]);
  const posts = {
    orderBy: { createdAt: 'desc' },
    limit: FEED_POSTS,
    include: {
      author: true,
      comments: { orderBy: { createdAt: 'desc' }, limit: FEED_COMMENTS },
      $count: { comments: true },
    },
  };
  db.watch({ posts }, ({ data }) => listener(data.posts));
  const comments = db.collection('comments');
  return {
    addComment: (comment) => comments.insert(comment),
    toModel: (post) => ({ ...post, commentCount: post.$count.comments }),
  };
}
