// What a server did with adopted PostgreSQL tables before they were dumped. The fixtures hold the result, so only add to it.
import { belongsTo, collection, defineSchema, s } from '../../src/index.ts';
import { createServer } from '../../src/server/index.ts';
import { postgresStore } from '../../src/stores/postgres/index.ts';
import { runPostgres, SCHEMA } from '../services/stores/dumps/postgres.ts';

/** Ids as a device generates them. A serial key cannot hold one, so the store pairs it with the sequence's next value. */
export const [PAIRED, DELETED, TAG] = [1, 2, 3].map((n) => `019cb73d-3271-7000-842f-09e1701b80e${n}`);

const schema = defineSchema({
  version: 1,
  collections: {
    posts: collection({ title: s.string(), state: s.enum(['draft', 'live']).optional() }),
    tags: collection({ postId: s.string(), name: s.string(), weight: s.integer() }),
  },
  relations: { tags: { post: belongsTo('posts', 'postId', { onDelete: 'cascade' }) } },
});

export function serveAdopted(url, dataDir) {
  const store = postgresStore({
    url,
    schema: SCHEMA,
    adopt: { posts: {}, tags: { id: ['post_id', 'name'] } },
  });
  return createServer({ schema, store, dataDir, log: { level: 'silent' } });
}

/** Leaves pairs of id and key, composite keys, a row that is set aside, and outside changes that no node has imported. */
export async function adoptTables(url, dataDir) {
  const sql = (text) => runPostgres(url, `SET search_path = ${SCHEMA}; ${text}`);
  await sql(`CREATE SCHEMA ${SCHEMA};
    CREATE TABLE posts (id serial PRIMARY KEY, title text NOT NULL, state text DEFAULT 'draft');
    CREATE TABLE tags (post_id integer REFERENCES posts ON DELETE CASCADE, name text, weight integer NOT NULL,
      PRIMARY KEY (post_id, name));
    INSERT INTO posts (title, state) VALUES ('Old', 'live'), ('Set aside', 'unknown');
    INSERT INTO tags VALUES (1, 'a:b', 1)`);
  const server = await serveAdopted(url, dataDir);
  await new Promise((resolve) =>
    server.db.watch({ tags: {} }, ({ data }) => data.tags.length > 0 && resolve()),
  );
  const posts = server.db.collection('posts');
  await posts.insert({ id: PAIRED, title: 'Paired' });
  await posts.insert({ id: DELETED, title: 'Deleted' });
  await posts.delete(DELETED);
  await server.db.collection('tags').insert({ id: TAG, postId: PAIRED, name: 'mine', weight: 2 });
  await server.close();
  await sql(
    `UPDATE posts SET title = 'Edited outside' WHERE id = 3; INSERT INTO tags VALUES (3, 'outside', 3)`,
  );
}
