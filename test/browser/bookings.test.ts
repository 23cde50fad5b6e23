import { expect, test } from 'vitest';
import { dayName } from '../../examples/bookings/src/slots.ts';
import { addDays, dayOf } from '../../examples/shared/days.ts';
import { eventually } from '../eventually.ts';
import { checkScreen, openTab, storedText, syncStatus, useExample } from './examples-rig.ts';

const example = useExample('bookings');
const DAY = addDays(dayOf(new Date()), 2);

/** The site, with the demo bookings of that morning taken away. */
async function serveOffice() {
  const site = await example.serve();
  await site.db.collection('bookings').deleteMany({ day: DAY, from: { $lt: 12 * 60 } });
  const booked = async () => {
    const rows = await site.db.collection('bookings').find({ where: { title: { $exists: true } } });
    return rows.map(({ title, roomId }) => `${title} in ${roomId}`).sort();
  };
  return { ...site, url: `${site.url}#/${DAY}`, booked };
}

async function signIn(url: string, name: string) {
  const device = await example.openDevice(url);
  const { page } = device;
  const button = (label: string | RegExp) => page.getByRole('button', { name: label, exact: true });
  await button(name).click();
  await button('Book Cove at 08:00').waitFor();
  return {
    ...device,
    button,
    offlineSwitch: page.getByRole('switch', { name: 'Work offline' }),
    async fillIn(slot: string, title: string) {
      await button(`Book ${slot}`).press('Enter');
      await page.keyboard.type(title);
    },
    /** Such as `Plans: Waiting`. */
    requests: () =>
      page
        .locator('.request > .row')
        .evaluateAll((rows) =>
          rows.map((row) => [...row.children].map((part) => part.textContent).join(': ')),
        ),
  };
}

/** Both taps land before the page can change. */
const tapTwice = (button: HTMLElement) => [button.click(), button.click()];

/** The second tap lands when the first has taken the offer, and the button already offers the next slot. */
function tapAgainOnChange(button: HTMLElement) {
  const observer = new MutationObserver(() => {
    observer.disconnect();
    button.click();
  });
  observer.observe(button, { characterData: true, subtree: true });
  button.click();
}

test('of two people who take overlapping slots offline, one is confirmed and the other takes an offer', async () => {
  const office = await serveOffice();
  const [ann, bob] = [await signIn(office.url, 'Ann'), await signIn(office.url, 'Bob')];
  await checkScreen(ann.page, 'day');
  await ann.offlineSwitch.check();
  await bob.offlineSwitch.check();
  await bob.goOffline();

  await ann.fillIn('Cove at 10:00', 'Plans');
  await checkScreen(ann.page, 'form');
  await ann.button('Book').evaluate(tapTwice);
  await eventually(ann.requests).toEqual(['Plans: Waiting']);
  await bob.fillIn('Cove at 10:30', 'Review');
  await bob.page.keyboard.press('Enter');
  await eventually(() => bob.page.evaluate(() => document.activeElement.textContent)).toBe('Review Waiting');
  await bob.page.reload();
  await eventually(bob.requests).toEqual(['Review: Waiting']);
  await checkScreen(bob.page, 'waiting');

  await ann.offlineSwitch.uncheck();
  await eventually(ann.requests).toEqual(['Plans: Confirmed']);
  await bob.goOnline();
  await bob.offlineSwitch.uncheck();
  await eventually(bob.requests).toEqual(['Review: Refused']);
  expect(await office.booked()).toEqual(['Plans in cove']);
  await bob.page.reload();
  await bob.page.getByText('Ann got Cove first, for 10:00–11:00.').waitFor();
  await bob.button('Ann 10:00–11:00').waitFor();
  await checkScreen(bob.page, 'refused');

  await bob.button(`Book Jetty, ${dayName(DAY)}, 10:30–11:30`).evaluate(tapAgainOnChange);
  await eventually(bob.requests).toEqual(['Review: Confirmed']);
  await ann.button('Bob 10:30–11:30').waitFor();
  expect(await office.booked()).toEqual(['Plans in cove', 'Review in jetty']);
  await checkScreen(bob.page, 'confirmed');

  await ann.offlineSwitch.check();
  await ann.button(/^Cancel Cove/).click();
  await eventually(ann.requests).toEqual(['Plans: Waiting to cancel']);
  await ann.button('Book Cove at 10:00').waitFor();
  await ann.offlineSwitch.uncheck();
  await eventually(ann.requests).toEqual([]);
  await bob.button('Book Cove at 10:00').waitFor();
});

test('signing out asks about unsent requests, and leaves nothing on the device', async () => {
  const office = await serveOffice();
  const ann = await signIn(office.url, 'Ann');
  const otherTab = await openTab(ann.context, office.url);
  await ann.fillIn('Cove at 08:00', 'Appraisal');
  await ann.page.keyboard.press('Enter');
  await eventually(ann.requests).toEqual(['Appraisal: Confirmed']);
  await ann.offlineSwitch.check();
  await eventually(() => syncStatus(otherTab)).toBe('Offline, No unsent writes');
  await ann.fillIn('Cove at 09:00', 'Interview');
  await ann.page.keyboard.press('Enter');
  await eventually(() => syncStatus(otherTab)).toBe('Offline, 1 unsent write');
  const traces = async () =>
    [...new Set((await storedText(ann.page)).match(/Appraisal|Interview|Lagoon/g))].sort();
  expect(await traces()).toEqual(['Appraisal', 'Interview', 'Lagoon']);

  await ann.button('Sign out').click();
  await checkScreen(ann.page, 'sign-out');
  await ann.button('Discard and sign out').click();
  for (const page of [ann.page, otherTab]) await page.getByRole('button', { name: 'Sign in' }).waitFor();
  expect(await traces()).toEqual([]);
  await checkScreen(ann.page, 'sign-in');

  await ann.button('Ann').click();
  await ann.page.getByText('Not downloaded yet').waitFor();
  await checkScreen(ann.page, 'not-downloaded');
  await ann.offlineSwitch.uncheck();
  await eventually(ann.requests).toEqual(['Appraisal: Confirmed']);
  expect(await office.booked()).toEqual(['Appraisal in cove']);

  // What a tab leaves behind if it dies just after the first step of signing out.
  await otherTab.close();
  await eventually(traces).toContain('Appraisal');
  await ann.page.evaluate(() => localStorage.removeItem('bookings-user'));
  await ann.page.reload();
  await eventually(traces).toEqual([]);
});

test('a cancelled booking comes back with Undo', async () => {
  const office = await serveOffice();
  const ann = await signIn(office.url, 'Ann');
  await ann.fillIn('Cove at 10:00', 'Plans');
  await ann.page.keyboard.press('Enter');
  await eventually(ann.requests).toEqual(['Plans: Confirmed']);
  await ann.button(/^Cancel Cove/).click();
  await eventually(office.booked).toEqual([]);
  await checkScreen(ann.page, 'undo');
  // A click on the bar's words must not reach a slot that is hidden behind them.
  await ann.page.getByText('Booking cancelled.').click({ position: { x: 20, y: 20 } });
  await ann.button('Undo').click();
  await eventually(ann.requests).toEqual(['Plans: Confirmed']);
  expect(await office.booked()).toEqual(['Plans in cove']);
});

test("on a small screen, each room's name is whole and on one line", async () => {
  const { page } = await signIn((await serveOffice()).url, 'Ann');
  await page.setViewportSize({ width: 320, height: 568 });
  const names = await page.locator('.room h2').evaluateAll((headings) =>
    headings.map((heading) => {
      const name = document.createRange();
      name.selectNode(heading.firstChild);
      return { lines: name.getClientRects().length, isCut: heading.scrollWidth > heading.clientWidth };
    }),
  );
  expect(names).toEqual(Array(4).fill({ lines: 1, isCut: false }));
});
