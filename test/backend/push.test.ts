import { createPublicKey, verify } from 'node:crypto';
import { expect, onTestFinished, test, vi } from 'vitest';
import { memoryStorage } from '../../src/index.ts';
import { createPush, handlePush } from '../../src/push/index.ts';
import { servePush } from '../../src/push/server/index.ts';
import { resolveOptions } from '../../src/push/server/options.ts';
import { ADA, openDevice, signedUp, startAccounts } from '../auth/rig.ts';
import { eventually } from '../eventually.ts';
import { codeOf, connect, failureOf, startServer } from '../setup.ts';
import { startPushService } from './rig.ts';

const subject = 'mailto:ops@example.com';
const HELLO = { title: 'Hello', body: 'Grüße 🌊', url: '/inbox', data: { n: 1 } };
const counts = (sent, removed = 0, failed = 0) => ({ sent, removed, failed });

async function start(more = {}) {
  const service = await startPushService();
  const push = servePush({ subject, services: [service.url], ...more });
  const server = await startServer({ push });
  async function device(options = {}, browser = service.browser()) {
    const db = connect(server.url, options);
    const notifications = createPush(db, { registration: browser });
    await notifications.subscribe();
    return { db, notifications, browser };
  }
  return { service, push, server, device };
}

test("each of a user's devices gets the message, encrypted for it and signed with the key that it subscribed with", async () => {
  const { service, push, device } = await start();
  const [a, b, other] = [await device(), await device(), await device({ user: 'u2' })];
  expect(a.notifications.status).toBe('on');
  expect(await push.notify('u1', HELLO, { ttlMs: 59_500, urgency: 'high' })).toEqual(counts(2));
  expect([a, b, other].map(({ browser }) => browser.messages)).toEqual([[HELLO], [HELLO], []]);
  expect(await push.notify('nobody', HELLO)).toEqual(counts(0));

  const { headers } = service.requests[0];
  expect(headers).toMatchObject({ ttl: '60', urgency: 'high', 'content-encoding': 'aes128gcm' });
  const [head, claims, signature] = /t=([^,]+)/.exec(headers.authorization)[1].split('.');
  const point = Buffer.from(a.browser.subscription.options.applicationServerKey);
  const [x, y] = [point.subarray(1, 33), point.subarray(33)].map((part) => part.toString('base64url'));
  const key = createPublicKey({ format: 'jwk', key: { kty: 'EC', crv: 'P-256', x, y } });
  expect(
    verify(
      'sha256',
      Buffer.from(`${head}.${claims}`),
      { key, dsaEncoding: 'ieee-p1363' },
      Buffer.from(signature, 'base64url'),
    ),
  ).toBe(true);
  expect(JSON.parse(Buffer.from(claims, 'base64url').toString())).toMatchObject({
    aud: service.url,
    sub: subject,
  });
});

test('subscriptions and the key outlast a restart', async () => {
  const { service, server, device } = await start();
  const { browser } = await device();
  const keyOf = async ({ url }) => (await fetch(`${url}/push/key`, { method: 'POST' })).json();
  const key = await keyOf(server);
  await server.close();
  const push = servePush({ subject, services: [service.url] });
  expect(await keyOf(await startServer({ push, dataDir: server.dataDir }))).toEqual(key);
  await push.notify('u1', HELLO);
  expect(browser.messages).toEqual([HELLO]);
});

test('a dead subscription goes, a failing one stays, and only a message that reached nobody throws', async () => {
  const { push, device } = await start();
  const [dead, failing, sound] = [await device(), await device(), await device()].map(
    ({ browser }) => browser,
  );
  [dead.status, failing.status] = [410, 500];
  expect(await push.notify('u1', HELLO)).toEqual(counts(1, 1, 1));
  sound.status = 429;
  expect(await codeOf(push.notify('u1', HELLO))).toBe('request_failed');
  [dead.status, failing.status, sound.status] = [201, 201, 201];
  expect(await push.notify('u1', HELLO)).toEqual(counts(2));
});

test('the largest message fits the 4,096 bytes that a service must take, and a bad one is refused', async () => {
  const { service, push, device } = await start();
  await device();
  await push.notify('u1', { title: 'x'.repeat(3981) });
  expect(service.requests[0].size).toBe(4096);
  expect(await codeOf(push.notify('u1', { title: 'x'.repeat(3982) }))).toBe('too_large');
  for (const args of [[{}], [{ title: 'a', text: 'b' }], [HELLO, { ttlMs: -1 }], [HELLO, { urgency: 'now' }]])
    expect(await codeOf(push.notify('u1', ...args))).toBe('invalid_option');
});

test('the server calls only the allowed services, and follows no redirect', async () => {
  const { push, server, device } = await start();
  const elsewhere = await startPushService();
  expect(await failureOf(device({}, elsewhere.browser()))).toMatchObject({ code: 'forbidden' });
  const { browser } = await device();
  Object.assign(browser, { status: 307, headers: { location: `${elsewhere.url}/x` } });
  expect(await codeOf(push.notify('u1', HELLO))).toBe('request_failed');

  await server.close();
  const narrowed = servePush({ subject, services: [elsewhere.url] });
  await startServer({ push: narrowed, dataDir: server.dataDir });
  expect(await narrowed.notify('u1', HELLO)).toEqual(counts(0, 1));
  expect(elsewhere.requests).toEqual([]);
});

test.each([
  ['https://fcm.googleapis.com/fcm/send/a', true],
  ['https://updates.push.services.mozilla.com/wpush/v2/a', true],
  ['https://web.push.apple.com/a', true],
  ['https://wns2-par02p.notify.windows.com/w/?token=a', true],
  ['http://fcm.googleapis.com/a', false],
  ['https://fcm.googleapis.com:8443/a', false],
  ['https://fcm.googleapis.com.other.example/a', false],
  ['https://fcm.googleapis.com@other.example/a', false],
  ['https://other.example\\.push.apple.com/a', false],
  ['https://notpush.apple.com/a', false],
  ['nonsense', false],
])('by default, whether %s is allowed is %s', (endpoint, expected) => {
  expect(resolveOptions({ subject }).allows(endpoint)).toBe(expected);
});

test('a subscription needs a user and sound keys, and a user has at most 32', async () => {
  const { service, push, device } = await start({ send() {} });
  expect(await codeOf(device({ user: null }))).toBe('unauthorized');
  const { notifications, db } = await device();
  const keys = { p256dh: Buffer.alloc(65, 4).toString('base64url'), auth: 'a'.repeat(22) };
  expect(await codeOf(notifications.subscribe({ endpoint: `${service.url}/a`, keys }))).toBe(
    'invalid_option',
  );
  db.sync.pause();
  for (let i = 0; i < 34; i++) {
    const other = await device();
    other.db.close();
  }
  expect(await push.notify('u1', HELLO)).toEqual(counts(32));
});

test('unsubscribing, and a change of user, end it at once, and the server is told when it can be', async () => {
  const sent = [];
  const options = { send: (target) => void sent.push(target.token) };
  const { service, push, server, device } = await start(options);
  const leaving = await device();
  await leaving.notifications.unsubscribe();
  expect([leaving.notifications.status, leaving.browser.subscription]).toEqual(['off', null]);
  expect([await push.notify('u1', HELLO), service.requests]).toEqual([counts(0), []]);

  const storage = memoryStorage();
  const phone = connect(server.url, { storage });
  await createPush(phone).subscribe({ service: 'expo', token: 'phone' });
  expect([await push.notify('u1', HELLO), sent]).toEqual([counts(1), ['phone']]);
  await server.close();
  await phone.setUser(null);
  await phone.close();

  const again = servePush(options);
  const { url } = await startServer({ push: again, dataDir: server.dataDir });
  expect(await again.notify('u1', HELLO)).toEqual(counts(1));
  createPush(connect(url, { storage, user: 'u2' }));
  await eventually(() => again.notify('u1', HELLO)).toEqual(counts(0));
  expect(await again.notify('u2', HELLO)).toEqual(counts(0));
});

test('a token that send calls gone is removed, and a server with no send takes none', async () => {
  const { push, server } = await start({ send: () => 'gone' });
  await createPush(connect(server.url)).subscribe({ service: 'expo', token: 'a' });
  expect([await push.notify('u1', HELLO), await push.notify('u1', HELLO)]).toEqual([counts(0, 1), counts(0)]);
  const target = { service: 'expo', token: 'a' };
  expect(await codeOf(createPush(connect((await start()).server.url)).subscribe(target))).toBe('forbidden');
  expect(
    (await failureOf(createPush(connect((await startServer()).url)).subscribe(target))).message,
  ).toContain('has no push');
});

test('with accounts, a subscription ends with its session, though its device never hears of that', async () => {
  const push = servePush({ send() {} });
  const server = await startAccounts({}, { push });
  const lost = await signedUp(server);
  await createPush(lost.db).subscribe({ service: 'expo', token: 'lost' });
  await lost.db.close();
  expect(await push.notify(lost.user.id, HELLO)).toEqual(counts(1));
  const { auth } = openDevice(server);
  await auth.signIn(ADA);
  await auth.signOut({ everywhere: true });
  expect((await push.notify(lost.user.id, HELLO)).sent).toBe(0);
});

test("a service worker shows a message, and a click never leaves the app's origin", async () => {
  const listeners = {};
  const [showNotification, openWindow] = [vi.fn(), vi.fn()];
  onTestFinished(() => vi.unstubAllGlobals());
  vi.stubGlobal('addEventListener', (name, listener) => Object.assign(listeners, { [name]: listener }));
  vi.stubGlobal('registration', { scope: 'https://app.example/', showNotification });
  vi.stubGlobal('clients', { matchAll: async () => [], openWindow });
  handlePush();
  for (const url of ['/inbox', '//other.example/', 'javascript:alert(1)']) {
    listeners.push({ data: { json: () => ({ ...HELLO, url }) }, waitUntil() {} });
    const [title, shown] = showNotification.mock.lastCall;
    expect([title, shown.body]).toEqual([HELLO.title, HELLO.body]);
    await new Promise((waitUntil) =>
      listeners.notificationclick({ notification: { ...shown, close() {} }, waitUntil }),
    );
  }
  expect(openWindow.mock.calls.flat()).toEqual([
    'https://app.example/inbox',
    'https://app.example/',
    'https://app.example/',
  ]);
});

test('a subscription whose answer was lost still ends', async () => {
  const { service, push, server } = await start();
  const realFetch = fetch;
  onTestFinished(() => vi.unstubAllGlobals());
  vi.stubGlobal('fetch', async (url, init) => {
    const response = await realFetch(url, init);
    return `${url}`.endsWith('/push/subscribe') ? Promise.reject(new TypeError('Cut')) : response;
  });
  const notifications = createPush(connect(server.url), { registration: service.browser() });
  expect(await codeOf(notifications.subscribe())).toBe('offline');
  await notifications.unsubscribe();
  expect(await push.notify('u1', HELLO)).toEqual(counts(0));
});

test('a token that is gone is not renewed at the next connection, but can be subscribed again', async () => {
  const { push, server } = await start({ send: () => 'gone' });
  const [storage, target] = [memoryStorage(), { service: 'expo', token: 'dead' }];
  const first = connect(server.url, { storage });
  await createPush(first).subscribe(target);
  await first.close();
  expect(await push.notify('u1', HELLO)).toEqual(counts(0, 1));
  const notifications = createPush(connect(server.url, { storage }));
  await eventually(() => notifications.status).toBe('unsupported');
  expect(await push.notify('u1', HELLO)).toEqual(counts(0));
  await notifications.subscribe(target);
  expect(await push.notify('u1', HELLO)).toEqual(counts(0, 1));
  expect(await codeOf(push.notify('u1', { title: 'a', data: 1n }))).toBe('invalid_option');
});
