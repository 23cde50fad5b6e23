import { once } from 'node:events';
import { statSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type Browser, type BrowserContext, chromium } from 'playwright-core';
import { build, type Rolldown } from 'vite';

const NAMES = ['chromium', 'chromium-browser', 'google-chrome', 'google-chrome-stable', 'chrome'];

const ARGS = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];

/** The path of Chromium or Chrome: `CHROMIUM_PATH`, else one on `PATH`, else one in its usual place. */
export function findChromium(env: NodeJS.ProcessEnv = process.env): string {
  if (env.CHROMIUM_PATH) {
    if (isFile(env.CHROMIUM_PATH)) return env.CHROMIUM_PATH;
    throw new Error(`CHROMIUM_PATH is ${env.CHROMIUM_PATH}, which is not a file.`);
  }
  const folders = (env.PATH ?? '').split(delimiter).filter(Boolean);
  const extension = process.platform === 'win32' ? '.exe' : '';
  const found = [
    ...NAMES.flatMap((name) => folders.map((folder) => join(folder, name + extension))),
    '/Applications/Chromium.app/Contents/MacOS/Chromium',
    '/Applications/Google Chrome.app/Contents/MacOS/Google Chrome',
    ...[env.PROGRAMFILES, env['PROGRAMFILES(X86)'], env.LOCALAPPDATA].flatMap((root) =>
      root ? ['Chromium', 'Google/Chrome'].map((app) => join(root, app, 'Application/chrome.exe')) : [],
    ),
  ].find(isFile);
  if (found) return found;
  throw new Error('The browser tests need Chromium or Chrome. Install one, or set CHROMIUM_PATH to it.');
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** A headless browser. Its contexts are private windows, which keep IndexedDB in memory. */
export function launchChromium(): Promise<Browser> {
  return chromium.launch({ executablePath: findChromium(), headless: true, args: ARGS });
}

/** A headless browser that keeps its data on disk in `profileDir`, so that it outlasts a restart. */
export function launchPersistentChromium(profileDir: string): Promise<BrowserContext> {
  return chromium.launchPersistentContext(profileDir, {
    executablePath: findChromium(),
    headless: true,
    args: ARGS,
  });
}

/** A page being served. */
export interface Site {
  /** The origin, with no trailing slash. */
  readonly url: string;
  close(): Promise<void>;
}

/** Bundles a TypeScript entry, and serves on loopback a page that has its exports as the global `entry`. */
export async function serveEntry(entry: string | URL): Promise<Site> {
  const script = await bundle(entry instanceof URL ? fileURLToPath(entry) : entry);
  const server = createServer((request, response) => {
    const isScript = request.url === '/entry.js';
    response.setHeader('content-type', `text/${isScript ? 'javascript' : 'html'}; charset=utf-8`);
    response.end(isScript ? script : '<!doctype html><body><script src="/entry.js"></script>');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    async close() {
      const closed = once(server.close(), 'close');
      server.closeAllConnections();
      await closed;
    },
  };
}

async function bundle(entry: string): Promise<string> {
  const [result] = (await build({
    configFile: false,
    logLevel: 'error',
    // A library build leaves this to its consumer, and React reads it.
    define: { 'process.env.NODE_ENV': '"development"' },
    build: { write: false, minify: false, lib: { entry, name: 'entry', formats: ['iife'] } },
  })) as Rolldown.RolldownOutput[];
  return result!.output[0].code;
}
