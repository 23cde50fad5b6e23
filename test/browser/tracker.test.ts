import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { generateIssues } from '../../examples/tracker/demo/issues.ts';
import { eventually } from '../eventually.ts';
import { checkScreen } from './examples-rig.ts';
import { dock, drive, SYNCED, useTracker } from './tracker-rig.ts';

const { example, signIn } = useTracker();

test('two people start a workspace, write together, work through an outage and a reload, and end alike', async () => {
  const site = await example.serve();
  const dee = await signIn(site.url, 'Dee');
  await dee.page.getByRole('textbox', { name: 'Name', exact: true }).fill('Dock');
  await checkScreen(dee.page, 'new-workspace');
  await dee.press('Enter');
  for (const title of ['Mend the crane', 'Paint the hull']) await dee.add(title);
  await dee.visit('Members');
  await dee.button('Make a link').dblclick();
  const link = await dee.page.getByRole('textbox', { name: 'Invitation link' }).inputValue();
  await eventually(dee.status).toBe(SYNCED);
  await checkScreen(dee.page, 'invitation');

  const eli = await signIn(link, 'Eli');
  await eventually(eli.status).toBe(SYNCED);
  await checkScreen(eli.page, 'join');
  await eli.button('Join the workspace').click();
  await eventually(eli.groups).toEqual({ 'To do': ['Paint the hull', 'Mend the crane'] });

  await dee.visit('Board');
  for (const tab of [dee, eli]) await tab.issue('Mend the crane').click();
  await dee.description.pressSequentially('The hook is bent.');
  await eventually(eli.text).toBe('The hook is bent.');
  await eli.page.locator('.collaboration-carets__label', { hasText: 'Dee' }).waitFor();
  await eventually(dee.status).toBe(SYNCED);

  await dee.goOffline();
  await site.stop();
  await dee.description.pressSequentially(' So is the arm.');
  await dee.choose('Priority', 'Urgent');
  await dee.comment('I have ordered one.');
  const plan = { name: 'plan <1>.txt', mimeType: 'text/plain', buffer: Buffer.from('Lift, then weld.') };
  await dee.page.getByLabel('Attach').setInputFiles(plan);
  await dee.region('Files').getByText('Not uploaded yet').waitFor();
  await dee.button('Summarize').click();
  await dee.page.getByText('This needs a connection').waitFor();
  await checkScreen(dee.page, 'issue-offline');
  await dee.page.getByRole('link', { name: 'Back to Board' }).click();
  await dee.add('Order rope');
  await dee.issue('Paint the hull').dragTo(dee.region('Done'));
  const offline = { 'To do': ['Order rope', 'Mend the crane'], Done: ['Paint the hull'] };
  await eventually(dee.groups).toEqual(offline);
  await dee.page.getByText('Moved to Done.').waitFor();
  await dee.page.reload();
  await eventually(dee.groups).toEqual(offline);
  expect(await dee.issue('Order rope').textContent()).toMatch(/DOC-new.*Unsent/);
  await checkScreen(dee.page, 'board-offline');
  await dee.issue('Mend the crane').click();
  await dee.description.waitFor();
  await eventually(dee.text).toBe('The hook is bent. So is the arm.');

  await site.startAgain();
  await eli.description.click({ position: { x: 4, y: 15 } });
  await eli.page.keyboard.type('Careful! ');
  await eli.choose('Status', 'In progress');
  await eli.comment('I will start on it.');
  await eventually(eli.status).toBe(SYNCED);
  await dee.goOnline();
  for (const tab of [dee, eli]) {
    await eventually(tab.text).toBe('Careful! The hook is bent. So is the arm.');
    await eventually(tab.comments).toEqual(['I have ordered one.', 'I will start on it.']);
    await eventually(tab.history).toEqual([
      'Dee set the priority to Urgent',
      'Eli moved it to In progress',
      'Dee created the issue',
    ]);
  }
  await eli.region('Files').getByText('1 kB, from Dee').waitFor();
  const download = eli.page.waitForEvent('download');
  await eli.page.getByRole('link', { name: plan.name }).click();
  expect(readFileSync(await (await download).path(), 'utf8')).toBe('Lift, then weld.');
  await checkScreen(eli.page, 'issue-shared');
  for (const tab of [dee, eli]) {
    await tab.page.getByRole('link', { name: /^Back to/ }).click();
    await eventually(tab.groups).toEqual({
      'To do': ['Order rope'],
      'In progress': ['Mend the crane'],
      Done: ['Paint the hull'],
    });
    await eventually(() => tab.issue('Order rope').locator('.key').textContent()).toBe('DOC-3');
    expect(await tab.notices()).toEqual([]);
  }
}, 120_000);

test('the demo workspace is filtered and searched, an issue is summarized, and a reminder comes', async () => {
  const { url, db } = await example.serve();
  const issues = db.collection('issues');
  const device = await example.openDevice(url);
  const tab = drive(device.page);
  await tab.button('Ann').waitFor();
  await checkScreen(tab.page, 'sign-in');
  await tab.button('Ann').click();
  await eventually(() => tab.page.locator('.issue').count()).toBe(60);
  await checkScreen(tab.page, 'list');
  await tab.visit('Board');
  await eventually(() => tab.page.locator('[data-layout=board] .issue').count()).toBe(60);
  await checkScreen(tab.page, 'board');

  await tab.choose('Filter by assignee', 'Bob');
  await tab.choose('Filter by label', 'Bug');
  const bugs = await issues.find({ where: { assigneeId: 'bob', label: 'bug' } });
  const shown = async () => (await tab.page.locator('.issue .title').allTextContents()).sort();
  expect(bugs.length).toBeGreaterThan(1);
  await eventually(shown).toEqual(bugs.map(({ title }) => title).sort());
  await tab.button('Clear filters').click();
  await tab.press('/');
  await tab.page.keyboard.type('the crew ros');
  const slow = await issues.find({ search: 'the crew ros' });
  expect(slow.length).toBeGreaterThan(1);
  await eventually(() => tab.titles('Matches')).toEqual(slow.map(({ title }) => title));
  await checkScreen(tab.page, 'search');
  await tab.page.getByRole('searchbox').fill('');

  await tab.press('Escape', 'c');
  await tab.page.getByRole('dialog', { name: 'New issue' }).waitFor();
  await checkScreen(tab.page, 'new-issue');
  await tab.press('Escape', 'Control+k');
  await tab.page.keyboard.type('bo');
  await tab.page
    .getByRole('option', { name: /boarding/ })
    .first()
    .waitFor();
  await checkScreen(tab.page, 'commands');
  await tab.press('Escape');
  const seventh = await issues.first({ where: { number: 7 } });
  await tab.command('har-7', seventh.title);
  await tab.description.waitFor();
  await tab.button('Summarize').dblclick();
  await tab.button('Stop').waitFor();
  await tab.button('Summarize').waitFor();
  expect(await tab.page.locator('.summary').textContent()).toMatch(/It begins: “.+” .+ last said: “.+”/);
  await tab.button('Hour').dblclick();
  await tab.page.getByText('Reminder on').waitFor();
  await checkScreen(tab.page, 'issue');

  await tab.visit('Inbox');
  await tab.page.getByText('Later').waitFor();
  await eventually(() => db.collection('reminders').updateMany({}, { at: new Date() })).toBe(1);
  await tab.page.getByText('Due', { exact: true }).waitFor();
  await checkScreen(tab.page, 'inbox');
  await tab.page.getByRole('link', { name: 'HAR-7' }).click();
  await tab.button('Delete issue').click();
  await tab.page.getByText('No reminders').waitFor();
  await tab.visit('Deleted');
  await tab.issue(seventh.title).waitFor();
  await checkScreen(tab.page, 'deleted');
  await tab.issue(seventh.title).click();
  await tab.button('Restore').waitFor();
  await checkScreen(tab.page, 'deleted-issue');
  await tab.button('Restore').click();
  await eventually(async () => (await tab.comments()).length).toBeGreaterThan(0);
  await tab.visit('Members');
  await tab.button('Remove Gus').waitFor();
  await checkScreen(tab.page, 'members');
}, 120_000);

test('what a demoted editor wrote offline is refused and shown, and a removed member loses the workspace', async () => {
  const { url, db } = await example.serve();
  await dock(db, ['Anchor']);
  const [dee, eli] = [await signIn(url, 'Dee'), await signIn(url, 'Eli')];
  await eli.issue('Anchor').click();
  await eli.description.waitFor();
  await eli.offlineSwitch.check();
  await eli.description.fill('It drags in sand.');
  await eli.page.getByRole('textbox', { name: 'Title' }).fill('Heavier anchor');
  await eli.press('Enter');
  await eli.comment('Viewers may still say this.');
  await dee.visit('Members');
  await dee.choose('Role of Eli', 'Viewer');
  await eventually(() => db.collection('members').count({ userId: 'eli', role: 'viewer' })).toBe(1);

  await eli.offlineSwitch.uncheck();
  await eventually(eli.notices).toEqual([
    'Could not save “Heavier anchor”. Your role does not allow that.',
    'Could not save the description “It drags in sand.”. Your role does not allow that.',
  ]);
  await eventually(() => db.collection('comments').count({ userId: 'eli' })).toBe(1);
  expect(await eli.text()).toBe('');
  expect(await eli.button('New issue').count()).toBe(0);
  await checkScreen(eli.page, 'refused');

  await dee.button('Remove Eli').click();
  await checkScreen(dee.page, 'remove-member');
  await dee.button('Remove from the workspace').click();
  await eli.page.getByText('This workspace is not open to you').waitFor();
  await checkScreen(eli.page, 'not-open');
}, 60_000);

test('a workspace too large to hold in memory shows a page at a time, and is counted and searched offline', async () => {
  const { url, db } = await example.serve();
  const issues = db.collection('issues');
  for (const seed of [1, 2, 3]) await issues.insertMany(generateIssues(seed, 2000));
  const last = await issues.insert({ workspaceId: 'harbour', title: 'Count the gulls', status: 'done' });
  const counts = await Promise.all(
    ['backlog', 'todo', 'started', 'review', 'done'].map(async (status) =>
      (await issues.count({ status })).toLocaleString('en-GB'),
    ),
  );
  const tab = await signIn(url, 'Bob');
  await tab.visit('Board');
  await eventually(tab.counts).toEqual(counts);
  expect(await tab.page.locator('.issue').count()).toBe(5 * 25);
  await tab.page.getByText('All saved for offline use').waitFor();

  await tab.goOffline();
  await tab.page.reload();
  await eventually(tab.counts).toEqual(counts);
  await tab.button('Show more: Done').scrollIntoViewIfNeeded();
  await eventually(async () => (await tab.titles('Done')).length).toBe(50);
  await tab.press('Control+k');
  const menu = tab.page.getByRole('combobox', { name: 'Command or issue' });
  await menu.fill('roster');
  await tab.page
    .getByRole('option', { name: /roster/ })
    .first()
    .waitFor();
  await menu.fill('gulls');
  await tab.press('Enter');
  await tab.page.getByRole('heading', { name: `HAR-${last.number}` }).waitFor();
  await tab.press('Escape');
  await tab.command('1', /HAR-1$/);
  await tab.page.getByText('This is the start of the text').waitFor();
  expect(await tab.text()).toBe((await issues.first({ where: { number: 1 } })).description);
}, 60_000);

test("before a new device has all, an issue's comments and files are shown as unknown, not as none", async () => {
  const { url, db } = await example.serve();
  await dock(db, ['Anchor']);
  await db
    .collection('comments')
    .insert({ workspaceId: 'dock', issueId: 'Anchor', userId: 'eli', text: 'Rusty.' });
  const { page } = await example.openDevice(url);
  // Only the connection for the whole download is paced. It gets no further than its welcome.
  await page.routeWebSocket(/\/sync\?/, (device) => {
    const server = device.connectToServer();
    let isHeld = false;
    device.onMessage((text) => {
      const { type, paced, filters } = JSON.parse(text);
      if (type === 'hello') isHeld = paced && !filters.comments;
      server.send(text);
    });
    server.onMessage((text) => (!isHeld || JSON.parse(text).type === 'welcome') && device.send(text));
  });
  await page.reload();
  const tab = drive(page);
  await tab.signIn('Dee');
  await tab.issue('Anchor').waitFor();
  await tab.offlineSwitch.check();
  await tab.issue('Anchor').click();
  for (const name of ['Comments', 'Files']) await tab.region(name).getByText('Not all loaded yet.').waitFor();
  await checkScreen(page, 'issue-not-loaded');
  await tab.offlineSwitch.uncheck();
  await eventually(tab.comments).toEqual(['Rusty.']);
  await eventually(() => page.getByText('Not all loaded yet.').count()).toBe(0);
}, 60_000);
