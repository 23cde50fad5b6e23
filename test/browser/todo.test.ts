import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { createServer } from 'node:net';
import { fileURLToPath } from 'node:url';
import { describe, expect, onTestFinished, test } from 'vitest';
import { temporaryDir } from '../setup.ts';
import { launchPersistentChromium } from './chromium.ts';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const eventually = (read) => expect.poll(read, { timeout: 20_000 });

/** Runs `npm start`. `ended` waits for every process that shares its output, not only for npm. */
function npmStart(env) {
  const npm = spawn('npm', ['start'], { cwd: ROOT, env: { ...process.env, ...env }, stdio: 'pipe' });
  let output = '';
  const address = new Promise((resolve) => {
    for (const stream of [npm.stdout, npm.stderr]) {
      stream.on('data', (text) => {
        output += text;
        const found = /(http:\/\/127\.0\.0\.1:\d+)\n/.exec(output);
        if (found) resolve(found[1]);
      });
    }
  });
  const ended = once(npm, 'close').then(([code]) => ({ code, output }));
  const stop = (signal = 'SIGTERM') => {
    npm.kill(signal);
    return ended;
  };
  onTestFinished(() => stop());
  return { address, ended, stop };
}

async function startApp(env = {}) {
  const all = { PORT: '0', DATA_DIR: temporaryDir(), ...env };
  const { address, ended, stop } = npmStart(all);
  const url = await Promise.race([address, ended.then(({ output }) => Promise.reject(new Error(output)))]);
  return { url, stop, startAgain: () => startApp({ ...all, PORT: new URL(url).port }) };
}

async function openProfile(dir = temporaryDir()) {
  const profile = await launchPersistentChromium(dir);
  onTestFinished(() => profile.close());
  return profile;
}

/** The app in a new tab, driven by roles and labels as a screen reader would. */
async function openTab(profile, url) {
  const page = await profile.newPage();
  const errors = [];
  page.on('pageerror', (error) => errors.push(error));
  onTestFinished(() => expect(errors).toEqual([]));
  await page.goto(url);
  const button = (name) => page.getByRole('button', { name, exact: true });
  const type = async (label, text) => {
    await page.getByRole('textbox', { name: label }).fill(text);
    await page.keyboard.press('Enter');
  };
  return {
    page,
    button,
    offlineSwitch: page.getByRole('switch', { name: 'Work offline' }),
    add: (title) => type('New todo', title),
    tick: (name) => page.getByRole('checkbox', { name }).click(),
    async rename(from, to) {
      await button(`Edit ${from}`).click();
      await type('Title', to);
    },
    status: async () => (await page.locator('.state > *').allTextContents()).join(', '),
    focused: () => page.evaluate(() => document.activeElement.ariaLabel),
    /** Such as `[x] Milk (unsent)`. */
    list: () =>
      page.locator('.todo').evaluateAll((rows) =>
        rows.map((row) => {
          const { checked, ariaLabel } = row.querySelector('[type=checkbox]');
          return `${checked ? '[x] ' : ''}${ariaLabel}${row.querySelector('.unsent') ? ' (unsent)' : ''}`;
        }),
      ),
    cached: () => page.waitForFunction(() => navigator.serviceWorker.controller !== null),
  };
}

const SYNCED = 'Online, No unsent writes';

test('edits made with no network outlast a reload and a server restart, and reach the other profile', async () => {
  const app = await startApp();
  const annsProfile = await openProfile();
  const ann = await openTab(annsProfile, app.url);
  const bob = await openTab(await openProfile(), app.url);
  for (const title of ['Milk', 'Bread', 'Jam']) await ann.add(title);
  await eventually(bob.list).toEqual(['Milk', 'Bread', 'Jam']);
  await eventually(ann.status).toBe(SYNCED);
  await ann.cached();

  await annsProfile.setOffline(true);
  await app.stop();
  await ann.add('Tea');
  await ann.rename('Milk', 'Oat milk');
  await ann.button('Delete Jam').click();
  await ann.tick('Bread');
  const edited = ['Oat milk (unsent)', '[x] Bread (unsent)', 'Tea (unsent)'];
  await eventually(ann.list).toEqual(edited);
  await eventually(ann.status).toBe('No connection, 4 unsent writes');
  await ann.page.reload();
  await eventually(ann.list).toEqual(edited);

  await app.startAgain();
  await bob.tick('Milk');
  await bob.add('Eggs');
  await eventually(bob.list).toEqual(['[x] Milk', 'Bread', 'Jam', 'Eggs']);
  expect(await ann.status()).toBe('No connection, 4 unsent writes');

  await annsProfile.setOffline(false);
  for (const tab of [ann, bob]) {
    await eventually(tab.list).toEqual(['[x] Oat milk', '[x] Bread', 'Tea', 'Eggs']);
    await eventually(tab.status).toBe(SYNCED);
  }
}, 120_000);

test('the app is installable, and opens in a restarted browser while the server is down', async () => {
  const app = await startApp();
  const dir = temporaryDir();
  const profile = await openProfile(dir);
  const before = await openTab(profile, app.url);
  await before.add('Milk');
  await eventually(before.list).toEqual(['Milk']);
  await before.cached();
  const devtools = await profile.newCDPSession(before.page);
  expect(await devtools.send('Page.getInstallabilityErrors')).toEqual({ installabilityErrors: [] });
  await profile.close();
  await app.stop();

  const after = await openTab(await openProfile(dir), app.url);
  await eventually(after.list).toEqual(['Milk']);
  await eventually(after.status).toBe('No connection, No unsent writes');
});

test('the switch holds writes back across a reload, and a rejected one shows until it is dismissed', async () => {
  const { url } = await startApp();
  const ann = await openTab(await openProfile(), url);
  const bob = await openTab(await openProfile(), url);
  await bob.add('Milk');
  await eventually(ann.list).toEqual(['Milk']);
  await ann.offlineSwitch.check();
  await ann.rename('Milk', 'Oat milk');
  await ann.add('Tea');
  await bob.button('Delete Milk').click();
  await eventually(bob.status).toBe(SYNCED);
  await ann.page.reload();
  await eventually(ann.status).toBe('Offline, 2 unsent writes');
  await eventually(ann.list).toEqual(['Oat milk (unsent)', 'Tea (unsent)']);
  expect(await bob.list()).toEqual([]);

  await ann.offlineSwitch.uncheck();
  for (const tab of [ann, bob]) await eventually(tab.list).toEqual(['Tea']);
  const notices = () =>
    ann.page.getByRole('list', { name: 'Rejected writes' }).locator('p').allTextContents();
  const notice = 'Could not rename a todo to “Oat milk”. It was deleted on another device.';
  await eventually(notices).toEqual([notice]);
  await ann.page.reload();
  await eventually(notices).toEqual([notice]);
  await ann.button('Dismiss').click();
  await eventually(notices).toEqual([]);
});

test('two tabs of one profile share the list, the unsent writes and the switch', async () => {
  const { url } = await startApp();
  const profile = await openProfile();
  const [first, second] = [await openTab(profile, url), await openTab(profile, url)];
  await first.offlineSwitch.check();
  await eventually(second.status).toBe('Offline, No unsent writes');
  await first.add('Milk');
  await second.add('Tea');
  for (const tab of [first, second]) {
    await eventually(tab.list).toEqual(['Milk (unsent)', 'Tea (unsent)']);
    await eventually(tab.status).toBe('Offline, 2 unsent writes');
  }
  await second.offlineSwitch.uncheck();
  const elsewhere = await openTab(await openProfile(), url);
  for (const tab of [first, second, elsewhere]) {
    await eventually(tab.list).toEqual(['Milk', 'Tea']);
    await eventually(tab.status).toBe(SYNCED);
  }
});

test('the list can be edited, filtered and cleared by keyboard, and the focus is never lost', async () => {
  const tab = await openTab(await openProfile(), (await startApp()).url);
  const press = async (...keys) => {
    for (const key of keys) await tab.page.keyboard.press(key);
  };
  await tab.page.getByText('Nothing to do yet').waitFor();
  for (const title of ['Milk', '   ', ' Tea ', 'Jam']) await tab.add(title);
  await press('Tab', 'Tab', 'Space', 'Tab', 'Enter', 'End', 'y', 'Escape');
  expect(await tab.focused()).toBe('Edit Milk');
  await press('Enter', 'End', 's', 'Enter');
  expect(await tab.focused()).toBe('Edit Milks');
  await press('Tab', 'Tab', 'Tab', 'Tab', 'Enter');
  await eventually(tab.list).toEqual(['[x] Milks', 'Jam']);
  expect(await tab.focused()).toBe('Jam');

  await tab.button('Active').press('Enter');
  await eventually(tab.list).toEqual(['Jam']);
  await tab.button('Completed').press('Enter');
  await eventually(tab.list).toEqual(['[x] Milks']);
  await press('Tab', 'Enter');
  await tab.page.getByText('Nothing completed yet').waitFor();
  await tab.button('All').press('Enter');
  await tab.tick('Jam');
  await tab.button('Clear completed').press('Enter');
  await tab.page.getByText('Nothing to do yet').waitFor();
  expect(await tab.focused()).toBe('Todo list');
});

describe('npm start', () => {
  test.each(['SIGINT', 'SIGTERM'])('closes on %s, and leaves no process or scratch file', async (signal) => {
    const [scratch, data] = [temporaryDir(), temporaryDir()];
    const app = await startApp({ TMPDIR: scratch, DATA_DIR: data });
    expect(await (await fetch(`${app.url}/tidewater/health`)).json()).toEqual({ status: 'ok' });
    expect((await app.stop(signal)).code).toBe(0);
    await expect(fetch(app.url)).rejects.toThrow();
    expect(readdirSync(scratch).filter((name) => name.startsWith('tidewater'))).toEqual([]);
    // SQLite removes its write-ahead log only when it is closed in good order.
    expect(readdirSync(data)).toEqual(['tidewater.sqlite']);
  });

  test('says what to do when the port is taken', async () => {
    const other = createServer();
    await once(other.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => other.close());
    const { port } = other.address();
    const { code, output } = await npmStart({ PORT: String(port), DATA_DIR: temporaryDir() }).ended;
    expect(code).toBe(1);
    expect(output).toContain(`Port ${port} is in use. Choose another with PORT`);
  });

  test.each(['http', '65536', '-1'])('refuses PORT=%s', async (PORT) => {
    const { code, output } = await npmStart({ PORT, DATA_DIR: temporaryDir() }).ended;
    expect(code).toBe(1);
    expect(output).toContain('PORT must be a number from 0 to 65535');
  });
});
