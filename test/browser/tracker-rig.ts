import type { Page } from 'playwright-core';
import { syncStatus, useExample } from './examples-rig.ts';

export const SYNCED = 'Online, No unsent writes';

/** Call it at the top of a test file. `signIn` opens a new device. */
export function useTracker() {
  const example = useExample('tracker');
  async function signIn(url: string, name: string) {
    const device = await example.openDevice(url);
    const tab = drive(device.page);
    await tab.signIn(name);
    return { ...device, ...tab };
  }
  return { example, signIn };
}

/** A workspace of Dee's and Eli's, with these issues to do. */
export async function dock(db, titles: string[]) {
  await db.collection('workspaces').insert({ id: 'dock', name: 'Dock', prefix: 'DO' });
  await db.collection('members').insertMany([
    { id: 'dee', workspaceId: 'dock', userId: 'dee', role: 'admin' },
    { id: 'eli', workspaceId: 'dock', userId: 'eli', role: 'editor' },
  ]);
  await db
    .collection('issues')
    .insertMany(titles.map((title) => ({ id: title, workspaceId: 'dock', title })));
}

/** The tracker in a tab, driven by roles and labels. */
export function drive(page: Page) {
  const button = (name: string) => page.getByRole('button', { name, exact: true });
  const region = (name: string) => page.getByRole('region', { name, exact: true });
  const issue = (title: string) => page.locator('.issue', { hasText: title });
  const press = async (...keys: string[]) => {
    for (const key of keys) await page.keyboard.press(key);
  };
  return {
    page,
    button,
    region,
    issue,
    press,
    description: page.getByRole('textbox', { name: 'Description' }),
    offlineSwitch: page.getByRole('switch', { name: 'Work offline' }),
    status: () => syncStatus(page),
    visit: (name: string) => page.getByRole('navigation').getByRole('link', { name }).click(),
    choose: (name: string, label: string) =>
      page.getByRole('combobox', { name, exact: true }).selectOption({ label }),
    async signIn(name: string) {
      await page.getByRole('textbox', { name: 'Or any name' }).fill(name);
      await press('Enter');
    },
    async add(title: string) {
      await button('New issue').click();
      await page.getByRole('textbox', { name: 'Title' }).fill(title);
      await press('Enter');
      await issue(title).waitFor();
      await page.getByRole('dialog').waitFor({ state: 'detached' });
    },
    async comment(text: string) {
      await page.getByRole('textbox', { name: 'New comment' }).fill(text);
      await button('Comment').click();
    },
    async command(text: string, option: string | RegExp) {
      await press('Control+k');
      await page.getByRole('combobox', { name: 'Command or issue' }).fill(text);
      await page.getByRole('option', { name: option, selected: true }).waitFor();
      await press('Enter');
    },
    titles: (group: string) => region(group).locator('.title').allTextContents(),
    /** The groups that have issues, like `{ 'To do': ['Paint'] }`. */
    groups: () =>
      page
        .locator('.group:has(.issue)')
        .evaluateAll((groups) =>
          Object.fromEntries(
            groups.map((group) => [
              group.ariaLabel,
              [...group.querySelectorAll('.title')].map((title) => title.textContent),
            ]),
          ),
        ),
    counts: () => page.locator('.count').allTextContents(),
    comments: () => page.locator('.comments li > p').allTextContents(),
    /** The description, without the names at others' cursors. */
    text: () =>
      page.locator('.description').evaluate((element) => {
        const copy = element.cloneNode(true);
        for (const caret of copy.querySelectorAll('.collaboration-carets__caret')) caret.remove();
        return copy.textContent;
      }),
    history: () =>
      page
        .locator('.history li')
        .evaluateAll((rows) =>
          rows.map((row) => row.textContent.replace(row.querySelector('time').textContent, '').trim()),
        ),
    notices: () => page.getByRole('list', { name: 'Rejected writes' }).locator('p').allTextContents(),
    focused: () => page.evaluate(() => document.activeElement.querySelector(':scope > .title')?.textContent),
  };
}
