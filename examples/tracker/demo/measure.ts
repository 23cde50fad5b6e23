// Times the running app in Chromium: npx tsx examples/tracker/demo/measure.ts http://127.0.0.1:3000/tracker/
import { openNewDevice, report } from '../../shared/measuring.ts';

const url = process.argv[2] ?? 'http://127.0.0.1:3000/tracker/';
const { browser, page, loaded, close } = await openNewDevice();
await page.setViewportSize({ width: 1280, height: 800 });
page.setDefaultTimeout(1_800_000);
const devtools = await browser.newCDPSession(page);

/** The page's heap with its buffers, after a collection, in MB. */
async function heap() {
  await devtools.send('HeapProfiler.collectGarbage');
  const { usedSize, backingStorageSize } = await devtools.send('Runtime.getHeapUsage');
  return Math.round((usedSize + backingStorageSize) / 1e6);
}

const $ = (selector: string) => `document.querySelector('${selector}')`;
const HAS_ISSUES = `${$('.issue')} && !${$('.group[aria-busy=true]')}`;
const HAS_COUNTS = `${HAS_ISSUES} && ![...document.querySelectorAll('.count')].some((count) => count.textContent.includes('+'))`;
const HAS_ALL = $('p.download');

/** The time from a script until the frame after the page shows its whole result. */
async function timed(name: string, script: string, until = `shown() !== before && ${HAS_ISSUES}`) {
  const ms = await page.evaluate(`(async () => {
    const shown = () => [...document.querySelectorAll('.issues .issue')].map((row) => row.dataset.issue).join();
    const [before, start] = [shown(), performance.now()];
    ${script};
    while (!(${until})) await new Promise(requestAnimationFrame);
    await new Promise(requestAnimationFrame);
    return performance.now() - start;
  })()`);
  report(name, ms);
  await page.waitForTimeout(500);
}

/** React ignores a plain assignment to a control's value. */
const set = (label: string, value: string) => `{
  const control = ${$(`[aria-label="${label}"]`)};
  Object.getOwnPropertyDescriptor(control.constructor.prototype, 'value').set.call(control, '${value}');
  control.dispatchEvent(new Event(control.matches('select') ? 'change' : 'input', { bubbles: true }));
}`;
const moveRight = `${$('.issue')}.dispatchEvent(new KeyboardEvent('keydown', { key: 'ArrowRight', shiftKey: true, bubbles: true }))`;

async function use(when: string) {
  await timed(`${when}, moving an issue`, moveRight);
  await timed(`${when}, the next page of a column`, `${$('.more button')}.click()`);
  await timed(`${when}, opening an issue`, `${$('.issue')}.click()`, $('.issue-title'));
  await page.goBack();
  await timed(`${when}, filter by assignee`, set('Filter by assignee', '3'));
  await timed(`${when}, and by priority`, set('Filter by priority', '5'));
  await page.getByRole('button', { name: 'Clear filters' }).click();
  await page.waitForFunction(HAS_ISSUES);
  for (const text of ['HAR-54', 'norduncor', 'timetable', 'timetable crashes'])
    await timed(`${when}, search for "${text}"`, set('Search issues', text));
  await page.getByRole('searchbox').fill('');
  await page.waitForFunction(HAS_ISSUES);
}

try {
  await page.goto(url);
  await page.evaluate(`localStorage.setItem('tracker-user', 'ann'); location.hash = '/in/harbour/board'`);
  await page.reload();
  await loaded('New device, first screen', HAS_ISSUES);
  await loaded('New device, counts', HAS_COUNTS);
  await use('While downloading');

  const heaps = [await heap()];
  while (!(await page.evaluate(`!!${HAS_ALL}`))) {
    await page.waitForTimeout(2000);
    heaps.push(await heap());
  }
  await loaded('New device, all issues', HAS_ALL);
  console.log(`Heap while downloading: ${Math.min(...heaps)} to ${Math.max(...heaps)} MB`);

  await browser.setOffline(true);
  for (const name of ['first', 'second']) {
    await page.waitForTimeout(5000);
    await page.reload();
    await loaded(`Offline, ${name} reload`, HAS_COUNTS);
  }
  await use('Offline');
  await page.waitForFunction(HAS_COUNTS);
  console.log(`Issues in each column: ${(await page.locator('.count').allTextContents()).join('; ')}`);
  console.log(`Heap after all that: ${await heap()} MB`);
  const usage = await page.evaluate('navigator.storage.estimate().then(({ usage }) => usage)');
  console.log(`Storage: ${Math.round(Number(usage) / 1e6)} MB`);
} finally {
  await close();
}
