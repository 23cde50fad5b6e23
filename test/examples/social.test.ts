import { expect, test } from 'vitest';
import { routes, seed } from '../../examples/social/server.ts';
import * as queries from '../../examples/social/src/queries.ts';
import { eventually } from '../eventually.ts';
import { idsOf, record } from '../setup.ts';
import { startSocial } from './social-rig.ts';

const complete = { complete: true };
const postsOf = async ({ db }, query) => idsOf(await db.collection('posts').find(query, complete));

test('a timeline is fetched a page at a time, and follows who is followed', async () => {
  const { server, rows, asInApp } = await startSocial();
  await seed(server);
  const ann = await asInApp('ann');
  const shown = record(ann.db, { posts: queries.timeline('ann') });
  expect(idsOf((await shown.until((result) => result.complete)).data.posts)).toEqual(['open', 'secret']);

  for (const { id } of await rows('profiles').find({ where: { isDemo: true } }))
    ann.db.mutate.follow({ followeeId: id });
  await ann.db.sync.flush();
  const page = await shown.until(({ data }) => data.posts.length === 15);
  expect(await ann.db.collection('posts').count()).toBe(15);
  for (const { id, likeCount, $count, author } of page.data.posts) {
    expect(likeCount).toBe(await rows('likes').count({ postId: id }));
    expect($count.comments).toBe(await rows('comments').count({ postId: id, parentId: null }));
    expect(author.isPrivate).toBe(false);
  }
});

test('likes made offline on several devices show at once, and count once for each user', async () => {
  const { asInApp, rows } = await startSocial();
  const devices = await Promise.all(['bob', 'bob', 'eve'].map(asInApp));
  const views = devices.map(({ db }) => record(db, queries.onePost('open')));
  const counts = () => views.map(({ seen }) => seen.at(-1).data.posts[0].likeCount);
  await Promise.all(views.map(({ until }) => until((result) => result.complete)));
  for (const { db } of devices) {
    db.sync.pause();
    for (const liked of [true, true, false, true]) await db.mutate.like({ postId: 'open', liked });
  }
  expect(counts()).toEqual([1, 1, 1]);

  for (const { db } of devices) db.sync.resume();
  for (const _ of [1, 2]) await Promise.all(devices.map(({ db }) => db.sync.flush()));
  expect(counts()).toEqual([2, 2, 2]);
  expect(await rows('notifications').count({ userId: 'ann', kind: 'like' })).toBe(2);
});

test('a like taken back while its post is deleted is gone when the post is restored', async () => {
  const { ann, bob, rows } = await startSocial();
  await bob.mutate('like', { postId: 'open', liked: true });
  await ann.remove('posts', 'open', 'trash');
  await bob.mutate('like', { postId: 'open', liked: false });
  await ann.remove('posts', 'open', 'restore');
  expect(await rows('posts').get('open')).toMatchObject({ likeCount: 0, edited: false });
  expect(await ann.sees('notifications')).toEqual([]);
});

test('a follow made offline becomes a request if the account has gone private, and a follow once it is public', async () => {
  const { ann, bob, rows } = await startSocial();
  await bob.db.sync.flush();
  bob.db.sync.pause();
  await bob.db.mutate.follow({ followeeId: 'ann' });
  await ann.update('profiles', 'ann', { isPrivate: true });
  bob.db.sync.resume();
  expect(await bob.sees('posts')).toEqual([]);
  expect(await rows('notifications').find()).toMatchObject([{ userId: 'ann', kind: 'request' }]);

  await ann.update('profiles', 'ann', { isPrivate: false });
  expect(await rows('profiles').getMany(['ann', 'bob'])).toMatchObject([
    { followerCount: 1 },
    { followingCount: 1 },
  ]);
  expect(await rows('notifications').find({ orderBy: { userId: 'asc' } })).toMatchObject([
    { userId: 'ann', kind: 'follow' },
    { userId: 'bob', kind: 'accepted' },
  ]);
});

test('comments come a page and a level at a time, and one with replies cannot be deleted for good', async () => {
  const { rows, asInApp } = await startSocial();
  const common = { postId: 'open', authorId: 'bob', text: 'Hello' };
  const [first] = await rows('comments').insertMany(Array(25).fill(common));
  await rows('comments').insert({ ...common, id: 'reply', authorId: 'eve', parentId: first.id });
  const comments = (await asInApp('bob')).db.collection('comments');
  const page = await comments.find(queries.comments('open', null), complete);
  // The page, and the one reply that shows the device that a comment has any.
  expect([page.length, page[0].$count.replies, await comments.count()]).toEqual([10, 1, 11]);
  expect(idsOf(await comments.find(queries.comments('open', first.id), complete))).toEqual(['reply']);
  expect(await rows('notifications').count({ userId: 'bob', kind: 'reply' })).toBe(1);

  expect((await comments.delete(first.id).confirmed).error.code).toBe('forbidden');
  await comments.update(first.id, { deletedById: 'bob' }).confirmed;
  expect([await rows('comments').count(), await rows('notifications').count()]).toEqual([26, 26]);
});

test('a story goes when it expires, from a device that is offline too', async () => {
  const { rows, asInApp } = await startSocial();
  const { db } = await asInApp('ann');
  const shown = record(db, queries.storytellers('ann'));
  await shown.until((result) => result.complete);
  await rows('stories').insert({
    authorId: 'kim',
    text: 'Soon gone',
    expiresAt: new Date(Date.now() + 2000),
  });
  await shown.until(({ data }) => data.profiles.length === 1);
  db.sync.pause();
  await shown.until(({ data }) => data.profiles.length === 0);
  await expect.poll(() => rows('stories').count()).toBe(0);
});

test('a search finds every word in any case, and no post that the user may not read', async () => {
  const { rows, asInApp } = await startSocial();
  await rows('posts').insert({ id: 'sale', authorId: 'bob', text: 'Everyone gets 50% off' });
  const eve = await asInApp('eve');
  expect(await postsOf(eve, queries.findPosts(' EVERYONE  for'))).toEqual(['open']);
  expect(await postsOf(eve, queries.findPosts('"50% OFF"'))).toEqual(['sale']);
  for (const text of ['followers', '%', '_', '\\'])
    expect(await postsOf(eve, queries.findPosts(text))).toEqual([]);
});

test('a picture that was picked for a post some time before its edit is saved still goes up', async () => {
  const { asInApp, bob } = await startSocial();
  const ann = await asInApp('ann');
  await postsOf(ann, queries.postsBy('ann'));
  const file = await ann.files.add('posts', 'open', new File(['pixels'], 'a.png', { type: 'image/png' }));
  await ann.db.sync.flush();
  await ann.db.collection('posts').update('open', { pictures: [{ file, alt: '' }] });
  await eventually(async () => (await bob.request(`/files/${file.id}`)).status).toBe(200);
});

test('the demo mailbox gives the codes of made-up addresses, and no other file', async () => {
  const { visitor, dataDir } = await startSocial();
  const read = (address) => routes({ dataDir }).request(`/mailbox/${encodeURIComponent(address)}`);
  for (const email of ['new@example.com', 'someone@mail.test']) await visitor.auth.sendCode({ email });
  for (const address of ['someone@mail.test', '../secret']) expect((await read(address)).status).toBe(404);
  const code = await (await read('new@example.com')).text();
  expect(await visitor.auth.signInWithCode({ email: 'new@example.com', code })).toMatchObject({
    emailVerified: true,
  });
});

test('a report carries its picture, and one that was dismissed is opened again once the picture has changed', async () => {
  const { ann, bob, eve, rows } = await startSocial();
  async function reportPicture(content: string) {
    const file = await ann.files.add('posts', 'open', new File([content], 'a.png', { type: 'image/png' }));
    await ann.db.collection('posts').update('open', { pictures: [{ file, alt: '' }] }).confirmed;
    expect(await bob.mutate('report', { about: 'posts', targetId: 'open', reason: 'spam' })).toBe('applied');
    const [report] = await rows('reports').find();
    expect(report.status).toBe('open');
    await eventually(async () => (await eve.files.read(report.pictures[0].file)).text()).toBe(content);
    await rows('reports').update(report.id, { status: 'dismissed' });
  }
  await ann.db.sync.flush();
  await reportPicture('first');
  await reportPicture('second');
});

test("after a block, a post's count of comments is that of its list", async () => {
  const { bob, rows } = await startSocial();
  const about = { postId: 'open', text: 'Hello' };
  await rows('comments').insert({ ...about, id: 'first', authorId: 'eve' });
  await rows('comments').insert({ ...about, parentId: 'first', authorId: 'ann' });
  await rows('blocks').insert({ blockerId: 'bob', blockedId: 'eve' });
  await bob.db.sync.flush();
  const { posts, comments } = await bob.db.query({
    ...queries.onePost('open'),
    comments: queries.comments('open', null),
  });
  expect(posts[0].$count.comments).toBe(comments.length);
});

test("a moderator sees a private account's reported picture until the report is decided, even if it is deleted", async () => {
  const { ann, kim, device, rows } = await startSocial();
  const moderator = await device('mod', { email: 'moderator@example.com' });
  const file = await kim.files.add('posts', 'p', new File(['pixels'], 'a.png', { type: 'image/png' }));
  const post = { id: 'p', authorId: 'kim', text: '', pictures: [{ file, alt: '' }] };
  await kim.db.collection('posts').insert(post).confirmed;
  await ann.mutate('report', { about: 'posts', targetId: 'p', reason: 'spam' });
  await eventually(async () => (await moderator.query({ reports: {} })).reports[0].copies).toHaveLength(1);
  await kim.remove('posts', 'p');

  const { id, copies } = await rows('reports').first();
  const fetchAs = (who) => who.request(`/files/${copies[0].id}`);
  expect(await (await fetchAs(moderator)).text()).toBe('pixels');
  expect([(await fetchAs(ann)).status, await moderator.sees('posts')]).toEqual([404, ['open']]);
  await moderator.mutate('decideReport', { id, status: 'dismissed' });
  expect((await fetchAs(moderator)).status).toBe(404);
});
