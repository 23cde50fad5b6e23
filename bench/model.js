import { FEED_COMMENTS, FEED_POSTS, WINDOW } from './rows.js';

const newestFirst = (a, b) => b.createdAt - a.createdAt;

/** What each project's query must show, worked out with arrays. */
export class IssuesModel {
  #byProject;

  constructor(issues) {
    this.#byProject = groupNewestFirst(issues, 'projectId');
  }

  get projectIds() {
    return [...this.#byProject.keys()];
  }

  window(projectId) {
    return this.#byProject.get(projectId).slice(0, WINDOW);
  }

  edit(projectId, position, patch) {
    const issues = this.#byProject.get(projectId);
    Object.assign(issues[position], patch);
    if ('createdAt' in patch) issues.sort(newestFirst);
  }
}

/** What the feed must show. */
export class FeedModel {
  #comments;

  constructor({ users, posts, comments }) {
    this.#comments = groupNewestFirst(comments, 'postId');
    this.posts = posts
      .toSorted(newestFirst)
      .slice(0, FEED_POSTS)
      .map((post) => ({
        ...post,
        author: users.find((user) => user.id === post.authorId),
        ...this.#commentsOf(post.id),
      }));
  }

  addComment(position, comment) {
    const others = this.#comments.get(comment.postId) ?? [];
    this.#comments.set(comment.postId, [...others, comment].sort(newestFirst));
    Object.assign(this.posts[position], this.#commentsOf(comment.postId));
  }

  #commentsOf(postId) {
    const all = this.#comments.get(postId) ?? [];
    return { commentCount: all.length, comments: all.slice(0, FEED_COMMENTS) };
  }
}

/** Throws unless `actual` holds all of `expected`. It may hold more fields: libraries add their own. */
export function check(what, actual, expected) {
  const found = difference(actual, expected);
  if (found) throw new Error(`Wrong result: ${what}${found}`);
}

function difference(actual, expected) {
  if (typeof expected !== 'object') return actual === expected ? '' : ` is ${actual}, not ${expected}`;
  if (!actual) return ' is missing';
  if (Array.isArray(expected) && actual.length !== expected.length)
    return ` has ${actual.length} rows, not ${expected.length}`;
  for (const key in expected) {
    const found = difference(actual[key], expected[key]);
    if (found) return `.${key}${found}`;
  }
  return '';
}

function groupNewestFirst(rows, field) {
  const groups = new Map();
  for (const row of rows) {
    if (!groups.has(row[field])) groups.set(row[field], []);
    groups.get(row[field]).push(row);
  }
  for (const group of groups.values()) group.sort(newestFirst);
  return groups;
}
