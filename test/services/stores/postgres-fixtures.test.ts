import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { collection, defineSchema, s } from '../../../src/index.ts';
import { createServer } from '../../../src/server/index.ts';
import { DELETED, PAIRED, serveAdopted, TAG } from '../../compat/adopted-story.ts';
import { collections, EVERY_TYPE } from '../../compat/app.ts';
import { closing } from '../../compat/closing.ts';
import { FIXTURES, releases } from '../../compat/server.ts';
import { eventually } from '../../eventually.ts';
import { idsOf, temporaryDir } from '../../setup.ts';
import { runPostgres, SCHEMA } from './dumps/postgres.ts';
import { unfold } from './dumps/text.ts';
import { usePostgres } from './postgres-client.ts';

const { url, store, client } = usePostgres();
const ADOPTED = 'stores/postgres-adopted.sql';

async function load(file) {
  await runPostgres(url(), unfold(readFileSync(FIXTURES + file, 'utf8')));
  onTestFinished(() => runPostgres(url(), `DROP SCHEMA ${SCHEMA} CASCADE`));
  return client(SCHEMA);
}

test.each(releases(ADOPTED))('the adopted tables of release %s keep their ids and keys', async (release) => {
  const sql = await load(`${release}/${ADOPTED}`);
  const { db } = closing(await serveAdopted(url(), temporaryDir()));
  const [posts, tags] = [db.collection('posts'), db.collection('tags')];
  await eventually(() => db.query({ posts: {}, tags: { orderBy: { weight: 'asc' } } })).toEqual({
    posts: [
      { id: PAIRED, title: 'Edited outside', state: 'draft' },
      { id: '1', title: 'Old', state: 'live' },
    ],
    tags: [
      { id: 'a\\:b:1', postId: '1', name: 'a:b', weight: 1 },
      { id: TAG, postId: PAIRED, name: 'mine', weight: 2 },
      { id: `outside:${PAIRED}`, postId: PAIRED, name: 'outside', weight: 3 },
    ],
  });

  await tags.update(TAG, { weight: 20 });
  await posts.insert({ id: DELETED, title: 'Back' });
  expect(await sql('SELECT post_id, name FROM tags WHERE weight = 20')).toEqual([
    { post_id: 3, name: 'mine' },
  ]);
  expect(await sql(`SELECT id FROM posts WHERE title = 'Back'`)).toEqual([{ id: 4 }]);

  // The triggers and their functions are those of the dump.
  await sql(`UPDATE posts SET state = 'live' WHERE id = 2; DELETE FROM tags WHERE name = 'mine'`);
  await eventually(async () => [(await posts.get('2'))?.title, await tags.count()]).toEqual(['Set aside', 2]);
});

test('a store of release 1 goes to format 2 with its first pair, and keeps its rows', async () => {
  const sql = await load('1/stores/postgres.sql');
  await sql('CREATE TABLE posts (id serial PRIMARY KEY, title text NOT NULL)');
  const posts = collection({ title: s.string() });
  const options = {
    schema: defineSchema({ version: 2, collections: { ...collections, posts } }),
    store: store(SCHEMA, { adopt: { posts: {} } }),
    log: { level: 'silent' },
  };
  const start = async () => closing(await createServer({ ...options, dataDir: temporaryDir() })).db;
  const first = await start();
  expect(await sql('SELECT format FROM tidewater_format')).toEqual([{ format: 1 }]);
  await first.collection('posts').insert({ id: PAIRED, title: 'Paired' });
  expect(await sql('SELECT format FROM tidewater_format')).toEqual([{ format: 2 }]);

  await sql(`UPDATE posts SET title = 'Edited' WHERE id = 1`);
  const db = await start();
  await eventually(() => db.collection('posts').find()).toEqual([{ id: PAIRED, title: 'Edited' }]);
  expect(idsOf(await db.collection('notes').find())).toEqual(['first', 'hidden', 'long', 'short']);
  expect(await db.collection('notes').get('first')).toMatchObject({ title: EVERY_TYPE.title, votes: 11 });
});
