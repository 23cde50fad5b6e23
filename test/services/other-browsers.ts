import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import puppeteer from 'puppeteer-core';
import { vi } from 'vitest';
import { freePort } from './ports.ts';

/** One tab of a browser that keeps its data under a given folder. */
export interface Tab {
  goto(url: string): Promise<unknown>;
  /** Awaits the value of an expression in the page. */
  evaluate(expression: string): Promise<unknown>;
  close(): Promise<void>;
}

function find(names: readonly string[], debianPackage: string): string {
  const folders = (process.env.PATH ?? '').split(delimiter);
  const found = names.flatMap((name) => folders.map((folder) => join(folder, name))).find(existsSync);
  if (found) return found;
  throw new Error(`This test needs ${names[0]} on PATH. On Debian, install ${debianPackage}.`);
}

function homeAt(dir: string): NodeJS.ProcessEnv {
  return { PATH: process.env.PATH, HOME: dir, XDG_RUNTIME_DIR: dir };
}

export async function launchFirefox(dir: string): Promise<Tab> {
  const browser = await puppeteer.launch({
    browser: 'firefox',
    executablePath: find(['firefox-esr', 'firefox'], 'firefox-esr'),
    userDataDir: join(dir, 'profile'),
    env: homeAt(dir),
  });
  const page = await browser.newPage();
  return {
    goto: (url) => page.goto(url),
    evaluate: (expression) => page.evaluate(expression),
    close: () => browser.close(),
  };
}

/** WebKitGTK has no headless mode, so it gets a display of its own. */
export async function launchWebKit(dir: string): Promise<Tab> {
  const [xvfb, webDriver] = [find(['Xvfb'], 'xvfb'), find(['WebKitWebDriver'], 'webkit2gtk-driver')];
  const started: ChildProcess[] = [];
  async function stop() {
    for (const child of started.reverse()) if (child.kill()) await once(child, 'exit');
  }
  try {
    const screen = spawn(xvfb, ['-displayfd', '1', '-nolisten', 'tcp'], {
      stdio: ['ignore', 'pipe', 'ignore'],
    });
    started.push(screen);
    const [display] = await once(screen.stdout, 'data');
    const port = await freePort();
    const env = { ...homeAt(dir), DISPLAY: `:${`${display}`.trim()}`, WEBKIT_DISABLE_COMPOSITING_MODE: '1' };
    started.push(spawn(webDriver, ['--host=127.0.0.1', `--port=${port}`], { env, stdio: 'ignore' }));

    const call = async (method: string, path: string, body?: object) => {
      const response = await fetch(`http://127.0.0.1:${port}${path}`, { method, body: JSON.stringify(body) });
      const { value } = await response.json();
      if (!response.ok) throw new Error(`WebKit: ${value.error}: ${value.message}`);
      return value;
    };
    await vi.waitFor(() => call('GET', '/status'), { timeout: 20_000 });
    const { sessionId } = await call('POST', '/session', {
      capabilities: { alwaysMatch: { timeouts: { script: 55_000 } } },
    });
    const session = `/session/${sessionId}`;
    return {
      goto: (url) => call('POST', `${session}/url`, { url }),
      evaluate: (expression) =>
        call('POST', `${session}/execute/sync`, { script: `return ${expression}`, args: [] }),
      close: () => call('DELETE', session).finally(stop),
    };
  } catch (error) {
    await stop();
    throw error;
  }
}
