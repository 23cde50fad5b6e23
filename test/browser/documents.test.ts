import { expect, onTestFinished, test } from 'vitest';
import { documentField } from '../../src/documents/index.ts';
import { serveDocuments } from '../../src/documents/server/index.ts';
import { collection, defineSchema, s } from '../../src/index.ts';
import { eventually } from '../eventually.ts';
import { startServer } from '../setup.ts';
import { browserWith } from './entry-rig.ts';

const running = browserWith(new URL('./editor-page.ts', import.meta.url));
const schema = defineSchema({
  version: 1,
  collections: { pages: collection({ editors: s.array(s.string()), body: documentField() }) },
});
const rules = { pages: { read: true, update: ({ user }) => ({ editors: { $contains: user.id } }) } };

async function editors(kind, allowed) {
  const server = await startServer({ schema, rules, mutators: {}, documents: serveDocuments() });
  const pages = server.db.collection('pages');
  await pages.insert({ id: 'p', editors: allowed });
  const open = async (user) => {
    const context = await running.browser.newContext();
    const page = await context.newPage();
    const errors = [];
    page.on('pageerror', (error) => errors.push(error.stack));
    onTestFinished(async () => {
      await context.close();
      expect(errors).toEqual([]);
    });
    const load = async (isOffline = false) => {
      await page.goto(running.site.url);
      await page.evaluate((args) => entry.start(...args), [server.url, user, kind, isOffline]);
    };
    await load();
    const type = async (text, place = 'End') => {
      await page.locator('[contenteditable]').first().focus();
      await page.keyboard.press(`Control+${place}`);
      // The editor reads a new selection in a later task.
      await page.evaluate(
        () => new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve, 50))),
      );
      await page.keyboard.type(text);
      await page.evaluate(() => open.saved());
    };
    return {
      page,
      load,
      type,
      shows: (text) => eventually(() => page.evaluate(() => entry.text())).toBe(text),
    };
  };
  return { pages, ann: await open('ann'), bob: await open('bob') };
}

const KINDS = [
  ['tiptap', '.collaboration-carets__label'],
  ['codemirror', '.cm-ySelectionInfo'],
];

test.each(KINDS)(
  'in %s, two users end with the same text after an offline stretch and a reload',
  async (kind, caret) => {
    const { pages, ann, bob } = await editors(kind, ['ann', 'bob']);
    await ann.type('The plan');
    await bob.shows('The plan');
    await eventually(() => bob.page.locator(caret).allTextContents()).toEqual(['ann']);

    await bob.page.evaluate(() => db.sync.pause());
    await bob.type('\nWritten offline');
    await ann.type('Draft: ', 'Home');
    await bob.load(true);
    await bob.shows('The plan\nWritten offline');
    await bob.type(', and after a reload');
    await ann.shows('Draft: The plan');
    await bob.page.evaluate(() => db.sync.resume());

    const whole = 'Draft: The plan\nWritten offline, and after a reload';
    for (const user of [ann, bob]) await user.shows(whole);
    await eventually(async () => (await pages.get('p')).body).toBe(whole);
    await ann.load();
    await ann.shows(whole);
  },
);

test.each(KINDS)('in %s, a refused edit leaves the editor, which goes on working', async (kind, caret) => {
  const { pages, ann, bob } = await editors(kind, ['ann']);
  await ann.type('Agreed');
  await bob.shows('Agreed');
  await bob.page.evaluate(() => db.sync.pause());
  await bob.type(' or not');
  await bob.page.evaluate(() => db.sync.resume());
  await bob.shows('Agreed');
  expect(await bob.page.evaluate(async () => (await documents.rejected()).map(({ text }) => text))).toEqual([
    ' or not',
  ]);

  await pages.update('p', { editors: ['ann', 'bob'] });
  await bob.type('!');
  await ann.shows('Agreed!');
  await eventually(() => ann.page.locator(caret).allTextContents()).toEqual(['bob']);
  await ann.type('?');
  await bob.shows('Agreed!?');
  await eventually(() => bob.page.locator(caret).allTextContents()).toEqual(['ann']);
});
