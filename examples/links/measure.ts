// Times the running app in Chromium: npx tsx examples/links/measure.ts http://127.0.0.1:3000/links/
import { openNewDevice, report } from '../shared/measuring.ts';

const { page, loaded, close } = await openNewDevice();
page.setDefaultTimeout(300_000);

/** The time from setting a control until the frame after other links are on show. */
async function timed(name: string, selector: string, value: string) {
  const ms = await page.evaluate(`(async () => {
    const shown = () => [...document.querySelectorAll('.link .title')].map((link) => link.href).join();
    const [before, control, start] = [shown(), document.querySelector('${selector}'), performance.now()];
    control.value = '${value}';
    for (const type of ['input', 'change']) control.dispatchEvent(new Event(type));
    do await new Promise(requestAnimationFrame); while (!shown() || shown() === before);
    await new Promise(requestAnimationFrame);
    return performance.now() - start;
  })()`);
  report(name, ms);
}

const HAS_LINKS = `document.querySelector('.link')`;
const HAS_ALL = `document.querySelector('.total')?.textContent.trim() === '50,000 links'`;

try {
  await page.goto(process.argv[2] ?? 'http://127.0.0.1:3000/links/');
  await page.evaluate(`localStorage.setItem('links-user', 'ann')`);
  await page.reload();
  await loaded('First load, first links', HAS_LINKS);
  await loaded('First load, all links', HAS_ALL);
  for (const name of ['First reload', 'Second reload']) {
    // The storage tidies up once the database has been quiet for a moment.
    await page.waitForTimeout(5000);
    await page.reload();
    await loaded(name, `${HAS_LINKS} && ${HAS_ALL}`);
  }
  await page.waitForTimeout(5000);
  for (const number of ['2', '3', '1000', '2000']) await timed(`Page ${number}`, '.pager input', number);
  for (const sort of ['title', 'newest']) await timed(`Sort by ${sort}`, '.sort', sort);
  for (const text of ['kelp', 'sourdough winter', 'night tra', 'a'])
    await timed(`Search for "${text}"`, '[type=search]', text);
} finally {
  await close();
}
