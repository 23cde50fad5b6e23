import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import type { Page } from 'playwright-core';
import { expect, test } from 'vitest';
import { routes } from '../../examples/links/server.ts';
import { eventually } from '../eventually.ts';
import { temporaryDir } from '../setup.ts';
import { checkScreen, PHONE, press, syncStatus, useExample } from './examples-rig.ts';

const example = useExample('links');
const SYNCED = 'Online, No unsent writes';

const open = (page: Page, name: string) => page.getByRole('navigation').getByRole('link', { name }).click();
const titles = (page: Page) => page.locator('.link .title').allTextContents();
const addresses = (page: Page) =>
  page.locator('.link .title').evaluateAll((all) => all.map((each) => each.href));
const untilTotal = (page: Page, text: string) => page.getByText(text, { exact: true }).waitFor();

async function move(page: Page, id: string, into: string) {
  await page.evaluate((hash) => location.assign(hash), `#/folder?id=${id}`);
  await press(page, 'Edit folder');
  await page.getByLabel('Inside').selectOption(into);
  await press(page, 'Save');
  await page.locator('.path', { hasText: into }).waitFor();
}

test('two people search, page and file a library, and their offline moves make no cycle', async () => {
  const dataDir = temporaryDir();
  // A small library, since axe and two downloads of the whole one would take most of the time.
  mkdirSync(join(dataDir, 'links'));
  routes({ dataDir: join(dataDir, 'links'), links: 300 });
  const site = await example.serve(dataDir);
  const ann = await example.openDevice(site.url);
  await checkScreen(ann.page, 'sign-in');
  await press(ann.page, 'Ann');
  await untilTotal(ann.page, '300 links');
  const bob = await example.openDevice(site.url, { viewport: PHONE });
  await press(bob.page, 'Bob');
  await untilTotal(bob.page, '300 links');

  await open(ann.page, 'Settings');
  await ann.page.getByLabel('Links on a page').selectOption('10');
  await checkScreen(ann.page, 'settings');
  await open(ann.page, 'Library');
  await press(ann.page, 'Next page');
  await eventually(async () => (await addresses(ann.page))[0]).toMatch(/\/289$/);
  await ann.page.getByRole('spinbutton').fill('999');
  await ann.page.keyboard.press('Enter');
  await eventually(async () => (await addresses(ann.page)).at(-1)).toMatch(/\/0$/);
  expect(await ann.page.getByRole('spinbutton').inputValue()).toBe('30');
  await ann.page.getByRole('spinbutton').scrollIntoViewIfNeeded();
  await checkScreen(ann.page, 'last-page');
  await ann.page.getByLabel('Order').selectOption('By title');
  await eventually(async () => (await titles(ann.page))[9]).toMatch(/^A field guide/);
  await checkScreen(ann.page, 'library');
  await open(ann.page, 'Feed');
  await ann.page.getByText('As of').waitFor();

  await Promise.all([ann.goOffline(), bob.goOffline()]);
  await ann.page.reload();
  await ann.page.getByText('As of').waitFor();
  await ann.page.getByRole('button', { name: 'Save to library' }).first().click();
  await ann.page.getByRole('button', { name: 'In the library' }).waitFor();
  await press(ann.page, 'Refresh');
  await ann.page.getByText('The feed cannot be reached').waitFor();
  await checkScreen(ann.page, 'feed-offline');
  await open(ann.page, 'Library');
  await untilTotal(ann.page, '301 links');
  expect(await ann.page.getByLabel('Order').inputValue()).toBe('title');
  await eventually(() => titles(ann.page)).toHaveLength(10);

  await press(ann.page, 'New folder');
  await ann.page.getByLabel('Name').fill('Harbours');
  await checkScreen(ann.page, 'new-folder');
  await press(ann.page, 'Save');
  await ann.page.getByText('No links here').waitFor();
  await press(ann.page, 'Edit folder');
  await press(ann.page, 'Remove');
  await untilTotal(ann.page, '301 links');
  await checkScreen(ann.page, 'undo');
  await press(ann.page, 'Undo');
  await open(ann.page, 'Harbours');
  await press(ann.page, 'Add link');
  await ann.page.getByLabel('Address').fill('https://quay.example/');
  await ann.page.getByLabel('Title', { exact: true }).fill('Café on the quay');
  await ann.page.getByLabel('Tags, with').fill('Sea side');
  await checkScreen(ann.page, 'add-link');
  await press(ann.page, 'Save');
  await press(ann.page, 'Favourite: Café on the quay');
  await move(ann.page, 'garden', 'Travel');
  await move(bob.page, 'travel', 'Garden');

  await ann.goOnline();
  await eventually(() => syncStatus(ann.page)).toBe(SYNCED);
  await bob.goOnline();
  await bob.page.getByText('it would have put the folder inside itself').waitFor();
  await bob.page.locator('.path').waitFor({ state: 'detached' });
  await press(bob.page, 'Folders and tags');
  await press(bob.page, 'Folders in Travel');
  await bob.page.locator('[aria-level="2"]', { hasText: 'Garden' }).waitFor();
  await checkScreen(bob.page, 'refused');
  await press(bob.page, 'Dismiss');

  await open(bob.page, 'sea-side');
  await eventually(() => titles(bob.page)).toEqual(['Café on the quay']);
  await press(bob.page, 'Folders and tags');
  await open(bob.page, 'Favourites');
  await untilTotal(bob.page, '15 links');
  expect(await bob.page.getByLabel('Order').inputValue()).toBe('newest');
  await bob.page.getByRole('searchbox').fill('cafe qua');
  await eventually(() => titles(bob.page)).toEqual(['Café on the quay']);
  await checkScreen(bob.page, 'search');
  await press(bob.page, 'Edit Café on the quay');
  await press(bob.page, 'Remove');
  await bob.page.getByText('Nothing found').waitFor();
  await checkScreen(bob.page, 'nothing-found');

  await open(bob.page, 'Settings');
  await press(bob.page, 'Sign out');
  await press(bob.page, 'Ann');
  await eventually(() => bob.page.getByLabel('Links on a page').inputValue()).toBe('10');
  await open(bob.page, 'Library');
  await bob.page.getByRole('searchbox').fill('kelp');
  await eventually(async () => (await titles(bob.page))[0]).toContain('kelp');
});
