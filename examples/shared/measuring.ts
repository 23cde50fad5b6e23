import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { launchPersistentChromium } from '../../test/browser/chromium.ts';

export const report = (name: string, ms: unknown) => console.log(`${name}: ${Math.round(Number(ms))} ms`);

/** A page in a new browser profile on disk, which `close` removes. */
export async function openNewDevice() {
  const profile = mkdtempSync(join(tmpdir(), 'tidewater-measure-'));
  const browser = await launchPersistentChromium(profile);
  const page = await browser.newPage();

  /** Reports the time from the start of the page's load until this holds. */
  async function loaded(name: string, condition: string) {
    report(name, await (await page.waitForFunction(`(${condition}) && performance.now()`)).jsonValue());
  }
  async function close() {
    await browser.close();
    rmSync(profile, { recursive: true });
  }
  return { browser, page, loaded, close };
}
