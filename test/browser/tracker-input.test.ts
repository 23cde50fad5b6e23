import { expect, test } from 'vitest';
import { eventually } from '../eventually.ts';
import { openTab } from './examples-rig.ts';
import { dock, drive, SYNCED, useTracker } from './tracker-rig.ts';

const { example, signIn } = useTracker();

test('issues are picked, moved, deleted and brought back by keyboard, and the focus follows', async () => {
  const { url, db } = await example.serve();
  await dock(db, ['Anchor', 'Bell', 'Chain']);
  const tab = await signIn(url, 'Dee');
  await tab.visit('Board');
  await eventually(tab.groups).toEqual({ 'To do': ['Anchor', 'Bell', 'Chain'] });
  const step = async (keys, groups, focused) => {
    await tab.press(...keys);
    await eventually(tab.groups).toEqual(groups);
    await eventually(tab.focused).toBe(focused);
  };
  await step(['ArrowDown', 'Shift+ArrowDown'], { 'To do': ['Bell', 'Anchor', 'Chain'] }, 'Anchor');
  await step(['Shift+ArrowRight'], { 'To do': ['Bell', 'Chain'], 'In progress': ['Anchor'] }, 'Anchor');
  await step(
    ['ArrowLeft', 'j', 'Shift+ArrowUp'],
    { 'To do': ['Chain', 'Bell'], 'In progress': ['Anchor'] },
    'Chain',
  );
  await step(['Control+z', 'Control+z'], { 'To do': ['Bell', 'Anchor', 'Chain'] }, 'Chain');
  await step(['Control+Shift+z'], { 'To do': ['Bell', 'Chain'], 'In progress': ['Anchor'] }, 'Chain');

  await tab.command('stat done', 'Status: Done');
  await step([], { 'To do': ['Bell'], 'In progress': ['Anchor'], Done: ['Chain'] }, 'Chain');
  await tab.press('Enter');
  await tab.page.getByRole('textbox', { name: 'Title' }).fill('Chains');
  await step(
    ['Escape', 'Escape'],
    { 'To do': ['Bell'], 'In progress': ['Anchor'], Done: ['Chains'] },
    'Chains',
  );
  await tab.command('delete', 'Delete issue');
  await step([], { 'To do': ['Bell'], 'In progress': ['Anchor'] }, 'Anchor');
  await tab.button('Undo').click();
  await eventually(() => tab.titles('Done')).toEqual(['Chains']);

  await tab.issue('Anchor').dragTo(tab.issue('Bell'), { targetPosition: { x: 20, y: 2 } });
  await eventually(tab.groups).toEqual({ 'To do': ['Anchor', 'Bell'], Done: ['Chains'] });
  await tab.visit('List');
  await tab.issue('Chains').dragTo(tab.issue('Bell'), { targetPosition: { x: 20, y: 2 } });
  await eventually(tab.groups).toEqual({ 'To do': ['Anchor', 'Chains', 'Bell'] });
  await eventually(tab.status).toBe(SYNCED);
  const stored = await db
    .collection('issues')
    .find({ where: { workspaceId: 'dock' }, orderBy: { position: 'asc' } });
  expect(stored.map(({ title }) => title)).toEqual(['Anchor', 'Chains', 'Bell']);
}, 60_000);

test('an issue is moved by keyboard past the end of the page that is loaded', async () => {
  const { url, db } = await example.serve();
  const titles = Array.from({ length: 30 }, (_, i) => `Crate ${10 + i}`);
  await dock(db, titles);
  const tab = await signIn(url, 'Dee');
  await tab.page.setViewportSize({ width: 1280, height: 400 });
  await eventually(() => tab.titles('To do')).toEqual(titles.slice(0, 25));
  // Scrolling to the end would load the next page by itself.
  await tab.issue(titles[23]).evaluate((row) => row.focus({ preventScroll: true }));
  await tab.press('Shift+ArrowDown');
  await eventually(async () => (await tab.titles('To do')).length).toBe(30);
  await eventually(async () => (await tab.titles('To do')).indexOf(titles[23])).toBe(24);
  await tab.press('Shift+ArrowDown');
  await eventually(async () => (await tab.titles('To do')).indexOf(titles[23])).toBe(25);
  expect(await tab.focused()).toBe(titles[23]);
}, 60_000);

test('typing is not lost or misdirected, and long text fits a small phone', async () => {
  const { url, db } = await example.serve();
  await dock(db, ['Anchor', 'Bell']);
  const issues = db.collection('issues');
  const tab = await signIn(url, 'Dee');
  const title = tab.page.getByRole('textbox', { name: 'Title' });
  const focusedTag = () => tab.page.evaluate(() => document.activeElement.tagName);
  await tab.choose('Filter by status', 'To do');
  await tab.issue('Anchor').press('Shift+ArrowRight');
  await tab.button('Clear filters').press('Enter');
  await eventually(focusedTag).toBe('MAIN');
  await eventually(tab.groups).toEqual({ 'To do': ['Anchor', 'Bell'] });

  await tab.press('c');
  await title.fill('Chain');
  await tab.button('Create and describe').click();
  await tab.description.and(tab.page.locator(':focus')).waitFor();
  await tab.page.keyboard.type('crates');
  await eventually(tab.text).toBe('crates');
  await title.fill('Chains');
  await tab.page.reload();
  await eventually(() => issues.count({ title: 'Chains' })).toBe(1);

  const long = 'W'.repeat(200);
  await issues.update('Bell', { title: long, assigneeId: 'w'.repeat(20) });
  await db
    .collection('reminders')
    .insert({ workspaceId: 'dock', issueId: 'Bell', userId: 'dee', at: new Date() });
  await tab.page.setViewportSize({ width: 320, height: 640 });
  const overflowing = () =>
    tab.page
      .locator('.screen:not([inert]) :is(button, select, .badge)')
      .evaluateAll((all) =>
        all
          .filter((control) => control.getBoundingClientRect().right > innerWidth)
          .map(({ outerHTML }) => outerHTML),
      );
  await tab.visit('Inbox');
  await tab.button('Done').waitFor();
  expect(await overflowing()).toEqual([]);
  await tab.page.getByRole('link', { name: 'DO-2' }).click();
  await title.fill('Gong');
  expect(await overflowing()).toEqual([]);
  await issues.delete('Bell');
  await tab.page.getByText('Could not save “Gong”. That is no longer there.').waitFor();
  expect(await overflowing()).toEqual([]);
  await eventually(focusedTag).toBe('ARTICLE');
}, 60_000);

test('a title that is being typed when another tab signs out waits for its user', async () => {
  const { url, db } = await example.serve();
  await dock(db, ['Anchor']);
  const tab = await signIn(url, 'Dee');
  const title = tab.page.getByRole('textbox', { name: 'Title' });
  await tab.issue('Anchor').click();
  const other = drive(await openTab(tab.context, url));
  await other.issue('Anchor').waitFor();
  await title.fill('Heavier anchor');
  await other.button('Sign out').click();
  await tab.signIn('Dee');
  await eventually(async () => (await db.collection('issues').get('Anchor')).title).toBe('Heavier anchor');
  expect(await tab.notices()).toEqual([]);
}, 60_000);
