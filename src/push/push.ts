import { extensionOf, type UserSession } from '../client/extension.ts';
import type { Database } from '../client/types.ts';
import { callListener, checkKeys, invalidOption, TidewaterError } from '../errors.ts';
import { answerOf, postOf, type Requester } from '../http/requester.ts';
import { describeError } from '../log.ts';
import { within } from '../runtime.ts';
import type { Schema } from '../schema/types.ts';
import { equal, isRecord, type Value } from '../schema/value.ts';
import { SerialQueue } from '../serial-queue.ts';
import {
  askPermission,
  findRegistration,
  hasWebPush,
  isDenied,
  type PushRegistration,
  subscribeInBrowser,
} from './browser.ts';
import type { PushTarget } from './messages.ts';

/** `unsupported` and `denied` are about the browser's own push. A target of the app's can be subscribed even so. */
export type PushStatus = 'checking' | 'unsupported' | 'denied' | 'off' | 'on';

/** The options of `createPush`. */
export interface PushOptions {
  /** The service worker registration to subscribe through. The default is that of the page's service worker. */
  readonly registration?: PushRegistration;
}

/** What `createPush` returns. */
export interface Push {
  readonly status: PushStatus;
  /** Calls `listener` on each change of `status`, in any tab. Returns a function that stops it. */
  onStatus(listener: (status: PushStatus) => void): () => void;
  /** Has the user's notifications sent to this device, until the user signs out. With no target, asks the browser for one. */
  subscribe(target?: PushTarget): Promise<void>;
  /** Works offline: the server is told when it can be. */
  unsubscribe(): Promise<void>;
}

/** What a device keeps, outside any user's data. */
interface Stored {
  readonly format: 1;
  readonly current: {
    readonly userId: string;
    readonly target: PushTarget;
    readonly isBrowsers: boolean;
  } | null;
  /** The targets that the server is still to remove. */
  readonly toRemove: readonly PushTarget[];
}

const NAME = 'push';
const TIMEOUT_MS = 30_000;

const same = (a: PushTarget, b: PushTarget) => equal(a as unknown as Value, b as unknown as Value);

/**
 * Push notifications for the user of `db`. Call it at each start, so that a sign-out is noticed.
 * @example
 * ```ts
 * import { createPush } from 'tidewater/push';
 * const notifications = createPush(db);
 * ```
 */
export function createPush<S extends Schema, M>(db: Database<S, M>, options: PushOptions = {}): Push {
  checkKeys(options, ['registration'], 'invalid_option', 'createPush');
  const device = extensionOf(db).requireDevice();
  if (!device.hasServer) invalidOption('Push needs a server. Give the database remote: syncServer({ url }).');
  const listeners = new Set<(status: PushStatus) => void>();
  const queue = new SerialQueue();
  let status: PushStatus = 'checking';

  const read = (): Stored =>
    (device.shared.get(NAME) as Stored | undefined) ?? { format: 1, current: null, toRemove: [] };
  const report = () => {
    const { current } = read();
    const isOn = current?.userId === device.currentSession.userId && !(current?.isBrowsers && isDenied());
    const next = isOn
      ? 'on'
      : !options.registration && !hasWebPush()
        ? 'unsupported'
        : isDenied()
          ? 'denied'
          : 'off';
    if (next === status) return;
    status = next;
    for (const listener of [...listeners]) callListener(listener, next);
  };
  const store = async (change: Partial<Stored>) => {
    await device.shared.set(NAME, { ...read(), ...change });
    report();
  };
  const ask = async (request: Requester, route: string, body: object = {}) => {
    const send = async () => answerOf(await request(`/push/${route}`, postOf(body)));
    return within(device.runtime, TIMEOUT_MS, 'The server did not answer. Try again.', send).catch(
      (error) => {
        throw error.code === 'not_found'
          ? invalidOption('The server has no push. Give createServer { push }.')
          : error;
      },
    );
  };
  const browserTarget = async (session: UserSession) => {
    const registration =
      (await findRegistration(options.registration)) ??
      invalidOption(
        'Push in a browser needs a service worker that calls handlePush. Elsewhere, give subscribe a token.',
      );
    return subscribeInBrowser(registration, (await ask(session.request, 'key')).key as string);
  };
  const register = async (session: UserSession, target: PushTarget, isBrowsers: boolean, renews = false) => {
    const known = [...read().toRemove, ...(read().current ? [read().current!.target] : [])];
    // Noted first, so that it is removed again if the server takes it but its answer is lost.
    if (!known.some((other) => same(other, target))) await store({ toRemove: [...read().toRemove, target] });
    const { gone } = await ask(session.request, 'subscribe', { target, renews });
    if (gone) return end();
    const { current, toRemove } = read();
    if (current?.userId === session.userId && same(current.target, target)) return;
    const earlier = [...toRemove, ...(current ? [current.target] : [])].filter(
      (other) => !same(other, target),
    );
    await store({ current: { userId: session.userId!, target, isBrowsers }, toRemove: earlier });
  };
  const end = async () => {
    const { current, toRemove } = read();
    if (!current) return;
    await store({ current: null, toRemove: [...toRemove, current.target] });
    // This stops notifications at once, also where the server cannot be told yet.
    const registration = current.isBrowsers ? await findRegistration(options.registration) : undefined;
    await registration?.pushManager
      .getSubscription()
      .then((old) => old?.unsubscribe())
      .catch(() => {});
  };
  const tellEnded = async () => {
    for (const target of read().toRemove) {
      // With no token, since that of a user who has signed out no longer counts.
      await ask(device.request, 'unsubscribe', { target }).catch((error) => {
        // The server would never have taken such a target.
        if (error.code !== 'invalid_option') throw error;
      });
      await store({ toRemove: read().toRemove.filter((other) => !same(other, target)) });
    }
  };
  const inBackground = (task: (session: UserSession) => Promise<void>) =>
    void queue
      .run(async () => task(await device.session()))
      .catch((error) => {
        if (error?.code !== 'offline' && error?.code !== 'closed')
          device.log.write(
            'warn',
            'connection',
            'The push subscription could not be updated',
            describeError(error),
          );
      });

  device.eachSession(() => {
    report();
    inBackground(async ({ userId }) => {
      if (read().current?.userId !== userId) await end();
      await tellEnded();
    });
  });
  device.shared.watch(NAME, () => status === 'checking' || report());
  // At each connection, since a browser may have renewed its subscription, and a new sign-in has a new session.
  let wasOnline = false;
  const connected = () => {
    const isOnline = device.status.connection === 'online';
    if (isOnline && !wasOnline)
      inBackground(async (session) => {
        await tellEnded();
        const { current } = read();
        if (current?.userId !== session.userId) return;
        if (current.isBrowsers && (globalThis.Notification?.permission ?? 'granted') !== 'granted')
          await end();
        else
          await register(
            session,
            current.isBrowsers ? await browserTarget(session) : current.target,
            current.isBrowsers,
            true,
          );
        await tellEnded();
      });
    wasOnline = isOnline;
  };
  device.onStatus(connected);
  connected();

  return {
    get status() {
      return status;
    },
    onStatus(listener) {
      const added = (next: PushStatus) => listener(next);
      listeners.add(added);
      return () => void listeners.delete(added);
    },
    async subscribe(given) {
      if (given !== undefined && !isRecord(given) && typeof Object(given).toJSON !== 'function')
        invalidOption('subscribe takes nothing, or a target like { service: "expo", token }.');
      const target = given && (JSON.parse(JSON.stringify(given)) as PushTarget);
      if (!target) await askPermission().finally(() => device.session().then(report));
      await queue.run(async () => {
        const session = await device.session();
        if (session.userId === null)
          throw new TidewaterError('unauthorized', 'Notifications go to a user. Sign in first.');
        await register(session, target ?? (await browserTarget(session)), !target);
      });
      inBackground(tellEnded);
    },
    async unsubscribe() {
      await queue.run(() => device.session().then(end));
      await queue.run(tellEnded).catch(() => {});
    },
  };
}
