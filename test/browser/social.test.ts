import type { Page } from 'playwright-core';
import { expect, test } from 'vitest';
import { eventually } from '../eventually.ts';
import { checkScreen, openTab, PHONE, press, syncStatus, useExample } from './examples-rig.ts';

const example = useExample('social');

type Scope = Pick<Page, 'getByRole' | 'getByText'>;
const see = (scope: Scope, text: string | RegExp) => scope.getByText(text).first().waitFor();
const go = (page: Page, name: string) =>
  page
    .getByRole('link', { name: new RegExp(`^${name}`) })
    .first()
    .click();
const posts = (page: Page) => page.getByRole('article');

async function send(page: Page, label: string, text: string) {
  await page.getByLabel(label, { exact: true }).fill(text);
  await page.keyboard.press('Enter');
}

async function signIn(page: Page, name: string, check = false) {
  await go(page, 'Sign in');
  await send(page, 'Email', `${name.toLowerCase()}@example.com`);
  const code = await page.locator('.notice b').innerText();
  if (check) await checkScreen(page, 'sign-in');
  await send(page, 'Code', code);
  await page.getByLabel('Name', { exact: true }).fill(name);
}

async function pickImage(page: Page, label: string, scope: Pick<Page, 'getByLabel'> = page) {
  const drawn = await page.evaluate(() => {
    const canvas = Object.assign(document.createElement('canvas'), { width: 800, height: 500 });
    const pen = canvas.getContext('2d')!;
    for (const [i, colour] of ['#f9d29d', '#f4a988', '#5d9cb5', '#2f6f8f'].entries()) {
      pen.fillStyle = colour;
      pen.fillRect(0, i * 125, 800, 125);
    }
    return canvas.toDataURL().split(',')[1]!;
  });
  const buffer = Buffer.from(drawn, 'base64');
  await scope.getByLabel(label).setInputFiles({ name: 'sea.png', mimeType: 'image/png', buffer });
}

const pictureWidth = (page: Page) =>
  page.getByAltText('The sea at dawn').evaluate((image: HTMLImageElement) => image.naturalWidth);

test('two people meet, post offline, talk, and part', async () => {
  const site = await example.serve();
  const annDevice = await example.openDevice(site.url);
  const bobDevice = await example.openDevice(site.url, { viewport: PHONE });
  const [ann, bob] = [annDevice.page, bobDevice.page];

  // A visitor's feed grows as it is scrolled.
  await eventually(() => posts(bob).count()).toBe(15);
  await checkScreen(bob, 'public');
  await posts(bob).last().scrollIntoViewIfNeeded();
  await eventually(() => posts(bob).count()).toBe(30);

  await signIn(ann, 'Ann', true);
  await ann.getByLabel('Private').check();
  await send(ann, 'Username', 'ann');
  await see(ann, 'Your timeline is quiet');
  await signIn(bob, 'Bob');
  await send(bob, 'Username', 'ann');
  await see(bob, '@ann is taken');
  await checkScreen(bob, 'username-taken');
  await send(bob, 'Username', 'bob');
  await see(bob, 'Your timeline is quiet');
  expect(await bob.locator('.problem').count()).toBe(0);

  await go(bob, 'Explore');
  await see(bob, '@demo_');
  await send(bob, 'Search people and posts', '@ANN');
  await see(bob, '@ann');
  await checkScreen(bob, 'search');
  await go(bob, 'Ann');
  await see(bob, 'This account is private');
  await press(bob, 'Ask to follow');
  await checkScreen(bob, 'private');
  await go(ann, 'Activity');
  await see(ann, 'asked to follow you');
  await checkScreen(ann, 'request');
  await press(ann, 'Accept');
  await see(bob, 'No posts yet');

  // A post with a picture and a story, made offline, outlast a reload.
  await go(ann, 'Home');
  await annDevice.goOffline();
  await ann.getByLabel('What is new?').fill('First light');
  await pickImage(ann, 'Add a picture');
  await ann.getByLabel('Describe picture 1').fill('The sea at dawn');
  await press(ann, 'Post');
  await press(ann, 'New story');
  await ann.getByLabel('Gone in 24 hours').fill('Swimming at six');
  await press(ann, 'Share');
  await ann.getByRole('dialog').waitFor({ state: 'detached' });
  await ann.reload();
  await see(posts(ann), 'Waiting');
  await eventually(() => pictureWidth(ann)).toBe(800);
  await eventually(() => syncStatus(ann)).toBe('No connection, 2 unsent writes');
  await checkScreen(ann, 'home-offline');
  await annDevice.goOnline();

  await go(bob, 'Home');
  await eventually(() => pictureWidth(bob)).toBe(800);
  await press(bob, 'Ann');
  await see(bob, 'Swimming at six');
  await checkScreen(bob, 'story');
  await bob.keyboard.press('Escape');
  await press(bob, 'Like: 0');
  await go(bob, 'Comments');
  await send(bob, 'Write a comment', 'Was it cold?');

  await go(ann, 'Activity');
  await see(ann, 'liked your post');
  await go(ann, 'Bob commented');
  await press(ann, 'Reply');
  await send(ann, 'Write a reply', 'Very.');
  await press(ann, 'Edit');
  await ann.getByLabel('Your post').fill('First light at the pier');
  await checkScreen(ann, 'edit');
  await press(ann, 'Save');
  await press(bob, 'Show 1 reply');
  await see(bob, 'Very.');
  await see(bob, '· edited');
  await checkScreen(bob, 'thread');

  await press(posts(ann), 'Delete');
  await see(bob, 'This post is not available');
  await go(ann, 'You');
  await go(ann, 'Settings');
  await pickImage(ann, 'Change picture');
  await ann.locator('img.avatar').waitFor();
  await send(ann, 'Name', 'Ann Lee');
  await see(ann, 'Saved');
  await checkScreen(ann, 'settings');
  await go(ann, 'Deleted');
  await see(ann, 'First light at the pier');
  await checkScreen(ann, 'deleted');
  await press(ann, 'Restore');
  await bob.getByRole('button', { name: 'Like: 1', pressed: true }).waitFor();
  await see(bob, 'Was it cold?');

  await go(bob, 'Ann Lee');
  await bob.locator('img.avatar').first().waitFor();
  await eventually(() => pictureWidth(bob)).toBe(800);
  await checkScreen(bob, 'profile');
  await bob.getByRole('link', { name: 'Message', exact: true }).click();
  await send(bob, 'Write a message', 'Buy my wetsuits');
  await see(bob, '· Sent');
  await go(ann, 'Messages');
  await see(ann.getByRole('main'), '1 new');
  await checkScreen(ann, 'inbox');
  await go(ann, 'Bob');
  await see(bob, '· Read');
  await send(ann, 'Write a message', 'No, thank you');
  await bob.getByLabel('Write a message').fill('Half price');
  await see(ann, 'Bob is typing');
  await checkScreen(ann, 'chat');

  // Bob writes offline, not knowing that he has been blocked.
  await bobDevice.goOffline();
  await bob.getByRole('switch').check();
  await send(bob, 'Write a message', 'Last offer');
  await see(bob, '· Waiting');
  await press(ann, 'Report this message');
  await checkScreen(ann, 'report');
  await press(ann, 'Send report');
  await press(ann, 'Done');
  await go(ann, 'Bob');
  await press(ann, 'Block');
  await eventually(() => site.db.collection('blocks').count()).toBe(1);
  await bobDevice.goOnline();
  await bob.getByRole('switch').uncheck();
  await see(bob, 'does not take messages from you. You wrote: “Last offer”');
  await bob.getByText('Buy my wetsuits').waitFor({ state: 'detached' });
  await see(bob, 'No, thank you');
  await checkScreen(bob, 'refused');
  expect(await site.db.collection('messages').count()).toBe(2);

  await go(ann, 'You');
  await go(ann, 'Settings');
  await go(ann, 'People');
  await see(ann, '@bob');
  await checkScreen(ann, 'people');
  await go(ann, 'Profile');
  await press(ann, 'Sign out');
  await eventually(() => posts(ann).count()).toBeGreaterThanOrEqual(15);
  expect(await ann.getByText('First light').count()).toBe(0);

  await signIn(ann, 'Moderator');
  await send(ann, 'Username', 'moderator');
  await go(ann, 'You');
  await go(ann, 'Settings');
  await go(ann, 'Reports');
  await see(ann, 'Buy my wetsuits');
  await checkScreen(ann, 'reports');
  await press(ann, 'Remove it');
  await eventually(() => site.db.collection('messages').count()).toBe(1);
});

/** Presses Tab until the focus is on the control of that name, and then Enter, after typing `text`. */
async function byKeyboard(page: Page, role: 'link' | 'button' | 'textbox', name: string | RegExp, text = '') {
  const control = page.getByRole(role, { name, exact: true }).first();
  const handle = (await control.elementHandle())!;
  for (let presses = 0; !(await handle.evaluate((each) => each === document.activeElement)); presses++) {
    expect(presses, `Tab never reaches ${name}`).toBeLessThan(60);
    await page.keyboard.press('Tab');
  }
  await page.keyboard.type(text);
  await page.keyboard.press('Enter');
}

test('by keyboard alone, one can sign up, post, and tidy followers, blocks, notifications and posts', async () => {
  const { url, db } = await example.serve();
  const { page } = await example.openDevice(`${url}#/sign-in`);
  const hasFocus = () => page.evaluate(() => document.activeElement !== document.body);
  await byKeyboard(page, 'textbox', 'Email', 'ann@example.com');
  await byKeyboard(page, 'textbox', 'Code', await page.locator('.notice b').innerText());
  await byKeyboard(page, 'textbox', 'Name', 'Ann');
  await byKeyboard(page, 'textbox', 'Username', 'ann');
  await byKeyboard(page, 'textbox', 'What is new?', 'Soon gone');
  await byKeyboard(page, 'button', 'Post');
  await byKeyboard(page, 'button', 'Delete');
  await see(page, 'Your timeline is quiet');
  await eventually(hasFocus).toBe(true);

  const idOf = async (username: string) => (await db.collection('profiles').getBy({ username })).id;
  const [me, heron, tern, puffin] = await Promise.all(
    ['ann', 'demo_heron', 'demo_tern', 'demo_puffin'].map(idOf),
  );
  await db.collection('blocks').insert({ blockerId: me, blockedId: puffin });
  await db.collection('follows').insertMany([
    { followerId: heron, followeeId: me, accepted: true },
    { followerId: tern, followeeId: me },
  ]);
  const counts = {
    unread: () => db.collection('notifications').count({ userId: me, seen: false }),
    follows: () => db.collection('follows').count({ followeeId: me }),
    blocks: () => db.collection('blocks').count(),
    posts: async () =>
      (await db.collection('posts').find({ where: { authorId: me }, withDeleted: true })).length,
  };
  async function lowers(button: string, count: () => Promise<number>, from: number, to: number) {
    await eventually(count).toBe(from);
    await byKeyboard(page, 'button', button);
    await eventually(count).toBe(to);
    await eventually(hasFocus).toBe(true);
  }

  await byKeyboard(page, 'link', /^Activity/);
  await see(page, 'asked to follow you');
  await lowers('Mark all read', counts.unread, 2, 0);
  await lowers('Decline', counts.follows, 2, 1);
  await page.getByText('asked to follow you').waitFor({ state: 'detached' });
  await byKeyboard(page, 'link', 'You');
  await byKeyboard(page, 'link', 'Settings');
  await byKeyboard(page, 'link', 'People');
  await lowers('Remove', counts.follows, 1, 0);
  await lowers('Unblock', counts.blocks, 1, 0);
  await byKeyboard(page, 'link', 'Deleted');
  page.once('dialog', (question) => question.accept());
  await lowers('Delete for good', counts.posts, 1, 0);
  await see(page, 'A post that you delete waits here');
  expect(await page.locator('.problem').count()).toBe(0);
});

test('what changes elsewhere neither loses typing nor is overwritten, and Back returns to the same place', async () => {
  const { url, db } = await example.serve();
  const { page, goOffline } = await example.openDevice(url);
  await posts(page).nth(14).scrollIntoViewIfNeeded();
  const link = posts(page)
    .nth(20)
    .getByRole('link', { name: /^Comments/ });
  await link.click();
  await see(page, 'Sign in to comment');
  await page.goBack();
  await eventually(async () => Math.abs((await link.boundingBox())!.y - 400)).toBeLessThan(400);

  await signIn(page, 'Ann');
  await send(page, 'Username', 'ann');
  await page.getByLabel('What is new?').fill('Half a thought');
  const [profiles, comments] = [db.collection('profiles'), db.collection('comments')];
  const [me, tern] = await Promise.all(
    ['ann', 'demo_tern'].map(async (username) => (await profiles.getBy({ username })).id),
  );
  await go(page, 'You');
  await go(page, 'Settings');
  await page.getByLabel('Private').check();
  await see(page, 'Not saved yet');
  await press(page, 'Save');
  await eventually(() => profiles.get(me)).toMatchObject({ isPrivate: true });
  await profiles.update(me, { isPrivate: false });
  await eventually(() => page.getByLabel('Private').isChecked()).toBe(false);
  expect(await page.getByText('Saved', { exact: true }).count()).toBe(0);
  await go(page, 'Home');
  await press(page, 'Post');
  await press(page, 'Edit');
  await eventually(() => db.collection('posts').count({ text: 'Half a thought' })).toBe(1);
  const { id: postId } = await db.collection('posts').first({ where: { authorId: me } });
  await db.collection('posts').update(postId, { text: 'A whole thought' });
  await see(posts(page), 'A whole thought');
  await press(page, 'Save');

  const comment = (text: string, parentId = null) =>
    comments.insert({ postId, parentId, authorId: tern, text });
  const oldest = await comment('Oldest');
  for (let i = 0; i < 10; i++) await comment(`Reply ${i}`, oldest.id);
  for (let i = 0; i < 9; i++) await comment(`Comment ${i}`);
  await go(page, 'Comments');
  await press(page.locator('.comment', { hasText: 'Oldest' }), 'Reply');
  await page.getByLabel('Write a reply').fill('The eleventh');
  await comment('Newest');
  await see(page, 'Newest');
  await press(page, 'Send');
  await see(page.getByRole('list', { name: 'Replies' }), 'The eleventh');
  await see(posts(page), 'A whole thought');
  await press(
    page.getByRole('list', { name: 'Replies' }).locator('li', { hasText: 'The eleventh' }),
    'Delete',
  );
  await eventually(() => comments.count({ text: 'The eleventh', deletedById: null })).toBe(0);
  await press(page, 'Undo');
  await eventually(() => comments.count({ text: 'The eleventh', deletedById: null })).toBe(1);

  await db.collection('messages').insert({ fromId: tern, toId: me, text: 'Ahoy' });
  await go(page, 'Messages');
  await page.getByText('Ahoy').click();
  await page.getByLabel('Write a message').fill('Hello');
  await profiles.update(tern, { username: 'renamed' });
  await see(page, '@renamed');
  expect(await page.getByLabel('Write a message').inputValue()).toBe('Hello');

  await go(page, 'Home');
  const stranger = await profiles.insert({ username: 'stranger', name: 'Stranger' });
  await db.collection('messages').insert({ fromId: stranger.id, toId: me, text: 'Read me offline' });
  await page.getByRole('link', { name: /^Messages 1/ }).waitFor();
  await goOffline();
  await go(page, 'Messages');
  await page.getByText('Read me offline').click();
  await see(page.getByRole('log'), 'Read me offline');
});

/** Ann, on her empty timeline. */
async function startAsAnn() {
  const { url, db } = await example.serve();
  const device = await example.openDevice(url);
  await signIn(device.page, 'Ann');
  await send(device.page, 'Username', 'ann');
  await see(device.page, 'Your timeline is quiet');
  const idOf = async (username: string) => (await db.collection('profiles').getBy({ username })).id;
  return { ...device, url, db, idOf, me: await idOf('ann') };
}

test('a deleted post comes back with Undo, and so does one of two stories, with its picture', async () => {
  const { page, db, me } = await startAsAnn();
  await db.collection('posts').insert({ authorId: me, text: 'Second thoughts' });
  await press(posts(page), 'Delete');
  await see(page, 'Your timeline is quiet');
  await checkScreen(page, 'undo');
  await press(page, 'Undo');
  await see(posts(page), 'Second thoughts');
  await eventually(() => db.collection('posts').count({ authorId: me })).toBe(1);

  const stories = db.collection('stories');
  await stories.insert({ authorId: me, text: 'Earlier', expiresAt: new Date(Date.now() + 3_600_000) });
  await press(page, 'New story');
  await pickImage(page, 'Add a picture', page.getByRole('dialog'));
  await page.getByLabel('Describe picture 1').fill('The sea at dawn');
  await press(page, 'Share');
  await eventually(() => stories.count({ authorId: me })).toBe(2);
  await press(page, 'You');
  await page.getByRole('dialog').getByRole('button', { name: 'Delete' }).last().click();
  await eventually(() => stories.count({ authorId: me })).toBe(1);
  await press(page, 'Undo');
  await eventually(() => stories.count({ authorId: me })).toBe(2);
  await press(page, 'You');
  await eventually(() => pictureWidth(page)).toBe(800);
});

test("another's comment that a post's author deletes leaves its replies, offline too, and comes back", async () => {
  const { page, db, me, idOf } = await startAsAnn();
  const comments = db.collection('comments');
  const { id: postId } = await db.collection('posts').insert({ authorId: me, text: 'High water at noon' });
  const { id } = await comments.insert({ postId, authorId: await idOf('demo_tern'), text: 'Nonsense' });
  await comments.insert({ postId, parentId: id, authorId: await idOf('demo_heron'), text: 'It is true' });
  await go(page, 'Comments');
  await see(page, 'Show 1 reply');
  await page.getByRole('switch').check();
  await press(page.locator('.comment'), 'Delete');
  await see(page, 'This comment was deleted.');
  expect(await page.evaluate(() => document.activeElement.textContent)).toBe('Show 1 reply');
  await page.getByRole('switch').uncheck();
  await eventually(() => comments.get(id)).toMatchObject({ deletedById: me });
  await press(page, 'Show 1 reply');
  await see(page, 'It is true');
  expect(await page.getByText(/Nonsense|demo_tern/).count()).toBe(0);
  await checkScreen(page, 'deleted-comment');
  await press(page, 'Undo');
  await see(page, 'Nonsense');
  await eventually(() => comments.get(id)).toMatchObject({ deletedById: null });
});

test('a draft outlasts a reload with its picture, is one draft in all tabs, and is shown to no other user', async () => {
  const { page, context, url, db, me } = await startAsAnn();
  const draftIn = (tab: Page) => tab.getByLabel('What is new?').inputValue();
  await page.getByLabel('What is new?').pressSequentially('Half a thought');
  await pickImage(page, 'Add a picture');
  await page.getByLabel('Describe picture 1').fill('The sea at dawn');
  const other = await openTab(context, url);
  await eventually(() => pictureWidth(other)).toBe(800);
  await page.reload();
  expect(await draftIn(page)).toBe('Half a thought');
  await press(page, 'Post');
  await eventually(() => draftIn(other)).toBe('');
  await see(posts(page), 'Half a thought');
  await eventually(() => pictureWidth(page)).toBe(800);
  await eventually(() => db.collection('posts').count({ authorId: me })).toBe(1);

  await page.getByLabel('What is new?').fill('For my eyes');
  await eventually(() => draftIn(other)).toBe('For my eyes');
  await other.close();
  await go(page, 'You');
  await go(page, 'Settings');
  await press(page, 'Sign out');
  await signIn(page, 'Bob');
  await send(page, 'Username', 'bob');
  expect(await draftIn(page)).toBe('');
});

test('a draft that is days old keeps its words, and drops the picture that the device has let go', async () => {
  const { page, context, url } = await startAsAnn();
  await page.getByLabel('What is new?').fill('Half a thought');
  await pickImage(page, 'Add a picture');
  const other = await openTab(context, url);
  await other.getByLabel('Describe picture 1').waitFor();
  await other.close();
  let days = 0;
  // The device notes at one start that the file is unused, and removes it at a later one.
  await eventually(async () => {
    await page.clock.setSystemTime(Date.now() + ++days * 25 * 3_600_000);
    await page.reload();
    await see(page, 'Your timeline is quiet');
    return page.getByLabel('Describe picture 1').count();
  }).toBe(0);
  expect(await page.getByLabel('What is new?').inputValue()).toBe('Half a thought');
});

test('offline, a count of comments that the device cannot know is a question mark', async () => {
  const { page } = await startAsAnn();
  await page.getByRole('switch').check();
  await page.getByLabel('What is new?').fill('No signal');
  await press(page, 'Post');
  await go(page, 'You');
  await page.getByRole('heading', { name: 'Ann' }).waitFor();
  await page.getByRole('link', { name: 'Comments: ?' }).waitFor();
  await page.getByRole('switch').uncheck();
  await page.getByRole('link', { name: 'Comments: 0' }).waitFor();
});

test("a moderator is shown a private account's reported picture", async () => {
  const { page, url, db, me } = await startAsAnn();
  await db.collection('profiles').update(me, { isPrivate: true });
  await pickImage(page, 'Add a picture');
  await page.getByLabel('Describe picture 1').fill('The sea at dawn');
  await press(page, 'Post');
  await eventually(() => db.collection('posts').count({ authorId: me })).toBe(1);
  const { id: targetId, pictures } = await db.collection('posts').first({ where: { authorId: me } });
  const report = { reporterId: 'someone', about: 'posts', reason: 'spam', username: 'ann', excerpt: '' };
  await db.collection('reports').insert({ ...report, targetId, pictures });

  const { page: moderator } = await example.openDevice(url);
  await signIn(moderator, 'Moderator');
  await send(moderator, 'Username', 'moderator');
  for (const link of ['You', 'Settings', 'Reports']) await go(moderator, link);
  await eventually(() => pictureWidth(moderator)).toBe(800);
  await checkScreen(moderator, 'reported-picture');
});
