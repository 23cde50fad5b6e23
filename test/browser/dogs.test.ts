import type { Page } from 'playwright-core';
import { expect, test } from 'vitest';
import { eventually } from '../eventually.ts';
import { checkScreen, openTab, PHONE, press, storedText, syncStatus, useExample } from './examples-rig.ts';

const example = useExample('dogs');
const PASSPHRASE = 'seven muddy paws';

const open = (page: Page, name: string) => page.getByRole('navigation').getByRole('link', { name }).click();
const photoWidth = (page: Page, name: string) =>
  page.getByRole('img', { name }).evaluate((image: HTMLImageElement) => image.naturalWidth);

async function fill(page: Page, values: Record<string, string>) {
  for (const [name, value] of Object.entries(values)) await page.locator(`[name=${name}]`).fill(value);
}

async function signUp(page: Page, name: string) {
  await open(page, 'Household');
  await fill(page, { name, email: `${name}@example.com`, password: 'correct horse' });
  await press(page, 'Create account');
  return (await page.locator('.invite').textContent())!;
}

test('a dog added offline with no account is kept at sign-up, and cared for by a household', async () => {
  const site = await example.serve();
  const ann = await example.openDevice(site.url, { viewport: PHONE });
  await ann.page.getByText('No dogs yet').waitFor();
  await checkScreen(ann.page, 'empty');

  await ann.goOffline();
  await press(ann.page, 'Add a dog');
  await fill(ann.page, { name: 'Rexford', breed: 'Terrier' });
  await ann.page
    .getByLabel('Photo')
    .setInputFiles({ name: 'a.jpg', mimeType: 'image/jpeg', buffer: Buffer.from('no') });
  await press(ann.page, 'Save');
  await ann.page.getByRole('alert').waitFor();
  await checkScreen(ann.page, 'add-dog');
  await ann.page.getByLabel('Photo').setInputFiles('examples/public/icons/dogs.png');
  await press(ann.page, 'Save');
  await ann.page.getByRole('link', { name: 'Nothing planned' }).click();
  await press(ann.page, 'Plan');
  await ann.page.getByLabel('What').selectOption('Meal');
  await ann.page.getByLabel('Repeat').selectOption('Daily for a week');
  await checkScreen(ann.page, 'plan');
  await press(ann.page, 'Add to calendar');
  await ann.page.getByRole('dialog').waitFor({ state: 'detached' });
  await ann.page.reload();
  await open(ann.page, 'Dogs');
  await eventually(() => photoWidth(ann.page, 'Rexford')).toBeGreaterThan(0);
  const stored = await storedText(ann.page);
  expect(stored.length).toBeGreaterThan(2000);
  expect(stored).not.toMatch(/Rexford|Terrier|JFIF/);

  await ann.goOnline();
  await open(ann.page, 'Household');
  await checkScreen(ann.page, 'sign-up');
  const code = await signUp(ann.page, 'Ann');
  await eventually(() => site.db.collection('events').count()).toBe(7);

  const bob = await example.openDevice(site.url);
  await signUp(bob.page, 'Bob');
  await fill(bob.page, { code: code.toLowerCase() });
  await press(bob.page, 'Join');
  await ann.page.getByRole('button', { name: 'Remove Bob' }).waitFor();
  await checkScreen(ann.page, 'household');
  await open(bob.page, 'Dogs');
  await eventually(() => photoWidth(bob.page, 'Rexford')).toBeGreaterThan(0);

  await bob.goOffline();
  for (const { page } of [ann, bob]) {
    await open(page, 'Calendar');
    await page.getByRole('checkbox', { name: 'Meal: Rexford' }).click();
  }
  await bob.page.getByText('Done by Bob').waitFor();
  await eventually(() => site.db.collection('events').count({ done: true })).toBe(1);
  await eventually(() => syncStatus(bob.page)).toContain('1 unsent write');
  await bob.goOnline();
  await bob.page.getByText('Ann had already ticked off Rexford’s meal.').waitFor();
  await bob.page.getByText('Done by Ann').waitFor();
  await checkScreen(bob.page, 'refused');

  await press(ann.page, 'Remove Meal: Rexford, 08:00');
  await bob.page.getByText('Nothing planned').waitFor();
  await press(ann.page, 'Undo');
  await bob.page.getByText('Done by Ann').waitFor();
  await open(ann.page, 'Household');
  await fill(ann.page, { code: 'AAAA' });
  await press(ann.page, 'Join');
  await ann.page.getByText('Leave your household?').waitFor();
  await press(ann.page, 'Close');
  await press(ann.page, 'Remove Bob');
  await checkScreen(ann.page, 'remove-person');
  await press(ann.page, 'Confirm');
  await open(bob.page, 'Dogs');
  await bob.page.getByText('No dogs yet').waitFor();

  await press(ann.page, 'Sign out');
  await ann.page.getByText('No account', { exact: true }).waitFor();
  await open(ann.page, 'Dogs');
  await ann.page.getByText('No dogs yet').waitFor();

  // A session that ends by itself leaves this mark, which signing out removes.
  await ann.page.evaluate(() => localStorage.setItem('dogs-signed-in', 'yes'));
  await ann.page.reload();
  await ann.page.getByText('Your session has ended').waitFor();
  await open(ann.page, 'Calendar');
  await ann.page.getByRole('region', { name: 'Month' }).waitFor();
  expect(await ann.page.getByRole('link', { name: /0 planned/ }).count()).toBe(0);
});

test('a passphrase replaces the stored key in every tab, and without it the device can only be erased', async () => {
  const site = await example.serve();
  const { page, context } = await example.openDevice(site.url);
  await press(page, 'Add demo dogs');
  await page.getByRole('listitem').filter({ hasText: 'Maple' }).getByText('Walk').waitFor();
  await checkScreen(page, 'dogs');
  await press(page, 'Edit Pepper');
  await press(page, 'Remove Pepper');
  await checkScreen(page, 'remove-dog');
  await press(page, 'Remove');
  await open(page, 'Calendar');
  await page.getByText('Meal: Maple').waitFor();
  expect(await page.getByText(/Pepper|a removed dog/).count()).toBe(0);
  await checkScreen(page, 'undo');
  await press(page, 'Undo');
  await page.getByText('Meal: Pepper').first().waitFor();
  await open(page, 'Dogs');
  await eventually(() => photoWidth(page, 'Pepper')).toBe(640);
  for (const button of ['Edit Pepper', 'Remove Pepper', 'Remove']) await press(page, button);
  await page.getByRole('img', { name: 'Pepper' }).waitFor({ state: 'detached' });
  await open(page, 'Calendar');
  await page.getByText('Meal: Maple').waitFor();
  await checkScreen(page, 'calendar');

  const other = await openTab(context, site.url);
  await open(page, 'Household');
  await fill(page, { passphrase: PASSPHRASE, again: PASSPHRASE });
  await press(page, 'Set passphrase');
  await page.getByText('Encrypted with your passphrase').waitFor();
  expect(await page.evaluate(() => Object.values(localStorage))).toEqual(['locked']);

  await other.getByText('This device is locked').waitFor();
  await fill(other, { passphrase: 'a wrong guess' });
  await press(other, 'Unlock');
  await other.getByText('not this device’s passphrase').waitFor();
  await checkScreen(other, 'locked');
  await fill(other, { passphrase: PASSPHRASE });
  await press(other, 'Unlock');
  await eventually(() => photoWidth(other, 'Biscuit')).toBe(640);
  await other.close();

  await press(page, 'Lock this tab');
  await press(page, 'I have forgotten it');
  await checkScreen(page, 'erase');
  await press(page, 'Erase and start again');
  await page.getByText('this browser keeps the key').waitFor();
  await open(page, 'Dogs');
  await page.getByText('No dogs yet').waitFor();
});
