import { Hono } from 'hono';
import { checkKeys, invalidOption, messageOf, TidewaterError } from '../../errors.ts';
import { describeError } from '../../log.ts';
import { parseJson } from '../../protocol/parse.ts';
import { within } from '../../runtime.ts';
import { isRecord } from '../../schema/value.ts';
import type { Call, Capability, CapabilityHost, Routes } from '../../server/config/capability.ts';
import { bearerOf } from '../../server/http/admit.ts';
import type { PushMessage, PushTarget } from '../messages.ts';
import { type PushConfig, resolveOptions, type ServePushOptions } from './options.ts';
import { idOf, type PushData, parseTarget, pushSchema, refusalOf, subscribe } from './subscriptions.ts';
import { type NotifyOptions, openWebSender, SEND_MS, type WebSender } from './web.ts';

export type { NotifyOptions };

/** How many of the user's devices a message was sent to, how many were gone, and for how many it failed. */
export interface NotifyResult {
  readonly sent: number;
  readonly removed: number;
  readonly failed: number;
}

/** What `servePush` returns. */
export interface ServerPush extends Capability<'push'> {
  /** Sends to each of the user's devices. It throws only if it reached none and one has failed, so a retry repeats nothing. */
  notify(userId: string, message: PushMessage, options?: NotifyOptions): Promise<NotifyResult>;
}

interface Running {
  readonly config: PushConfig;
  readonly host: CapabilityHost;
  readonly data: PushData;
  readonly web: WebSender | undefined;
}

/** What is left of the 4,096 bytes that a service must take, after encryption (RFC 8291, section 4). */
const MAX_PAYLOAD = 3993;
const GONE_MS = 90 * 86_400_000;

/**
 * The server's half of push: give it to `createServer` as `push`.
 * @example
 * ```ts
 * import { servePush } from 'tidewater/push/server';
 * const server = await createServer({ schema, rules, dataDir, push: servePush({ subject: 'mailto:ops@example.com' }) });
 * ```
 */
export function servePush(options: ServePushOptions): ServerPush {
  const config = resolveOptions(options);
  let running: Running | undefined;
  return {
    kind: 'push',
    schema: pushSchema,
    async start(host) {
      if (running) invalidOption('This push belongs to another server. Call servePush for each.');
      // The host makes `own` from this very schema.
      const data = host.home.own as unknown as PushData;
      running = { config, host, data, web: config.subject ? await openWebSender(config, data) : undefined };
      const subscriptions = data.collection('subscriptions');
      // If this fails, `notify` finds that the session is gone.
      const stop = host.sessions?.onEnd((sessionId) =>
        subscriptions.deleteMany({ sessionId }).catch(() => {}),
      );
      return {
        routes: pushRoutes(running),
        close() {
          running = undefined;
          stop?.();
        },
      };
    },
    async notify(userId, message, given = {}) {
      if (!running)
        throw new TidewaterError('closed', 'This push has no open server. Give it to createServer.');
      if (typeof userId !== 'string')
        invalidOption("notify takes a user's id, and a message like { title, body }.");
      return notify(running, userId, payloadOf(message), checkNotifyOptions(given));
    },
  };
}

function payloadOf(message: PushMessage): string {
  const { title, body = '', url = '', tag = '', icon = '' } = Object(message);
  if ([title, body, url, tag, icon].some((text) => typeof text !== 'string'))
    invalidOption('A push message needs a title. That, and its body, url, tag and icon, are strings.');
  checkKeys(message, ['title', 'body', 'url', 'tag', 'icon', 'data'], 'invalid_option', 'A push message');
  let payload: string;
  try {
    payload = JSON.stringify(message);
  } catch (error) {
    invalidOption(`The data of a push message must be JSON: ${messageOf(error)}`);
  }
  if (Buffer.byteLength(payload) <= MAX_PAYLOAD) return payload;
  throw new TidewaterError(
    'too_large',
    `A push message may have ${MAX_PAYLOAD} bytes as JSON. Shorten its text.`,
  );
}

function checkNotifyOptions(given: NotifyOptions): NotifyOptions {
  if (!isRecord(given as unknown)) invalidOption('The options of notify are an object, like { ttlMs }.');
  checkKeys(given, ['ttlMs', 'urgency'], 'invalid_option', 'notify');
  const { ttlMs = 0, urgency = 'normal' } = given;
  if (!Number.isSafeInteger(ttlMs) || ttlMs < 0) invalidOption('ttlMs must be a whole number from 0.');
  if (!['very-low', 'low', 'normal', 'high'].includes(urgency))
    invalidOption("urgency is 'very-low', 'low', 'normal' or 'high'.");
  return given;
}

async function notify(
  { config, host, data, web }: Running,
  userId: string,
  payload: string,
  options: NotifyOptions,
) {
  const subscriptions = data.collection('subscriptions');
  const deliver = async (target: PushTarget) => {
    // The allowed services may have changed since the device subscribed.
    if (refusalOf(config, target)) return 'gone';
    if ('endpoint' in target) return web!.send(target, payload, options);
    return within(
      host.runtime,
      SEND_MS,
      'send did not answer.',
      () => config.send!(target, JSON.parse(payload)),
      true,
    );
  };
  const result = { sent: 0, removed: 0, failed: 0 };
  let failure: unknown;
  const rows = await subscriptions.find({ where: { userId } });
  const each = async ({ id, sessionId, target }: (typeof rows)[number]) => {
    try {
      const hasEnded = sessionId !== null && (await host.sessions?.isOpen(sessionId)) === false;
      if (!hasEnded && (await deliver(JSON.parse(target))) !== 'gone') return void result.sent++;
      result.removed++;
      const remove = data.transact(async (tx) => {
        await tx.collection('subscriptions').deleteMany({ id, userId, sessionId, target });
        if (!hasEnded)
          await tx.collection('gone').upsert({ id, until: new Date(host.runtime.now() + GONE_MS) });
      });
      await remove.catch(() => {});
    } catch (error) {
      failure = error;
      result.failed++;
      host.log.write('warn', 'connection', 'A push message could not be sent', describeError(error));
    }
  };
  await Promise.all(rows.map(each));
  if (result.sent > 0 || result.failed === 0) return result;
  throw new TidewaterError('request_failed', "No device could be notified. The server's log says why.", {
    cause: failure,
  });
}

function pushRoutes({ config, host, data, web }: Running): Routes {
  const routes: Routes = new Hono();
  const targetOf = async (call: Call) => parseTarget(Object(parseJson(await call.req.text())).target);
  routes.post('/key', (call) => {
    if (!web)
      throw new TidewaterError(
        'forbidden',
        'This server sends no push to browsers. Give servePush a subject.',
      );
    return call.json({ key: web.publicKey });
  });
  routes.post('/subscribe', async (call) => {
    const { user } = await host.admit(call);
    if (!user) throw new TidewaterError('unauthorized', 'Notifications go to a user. Sign in first.');
    const body = Object(parseJson(await call.req.text()));
    const target = parseTarget(body.target);
    const refusal = refusalOf(config, target);
    if (refusal) throw new TidewaterError('forbidden', refusal);
    const gone = data.collection('gone');
    if (await gone.get(idOf(target))) {
      if (body.renews === true) return call.json({ gone: true });
      await gone.delete(idOf(target));
    }
    const sessionId = await host.sessions?.idOf(bearerOf(call.env.origin.headers)!);
    await subscribe(data, user.id, sessionId ?? null, target, host.runtime.now());
    return call.json({});
  });
  // Knowing the whole target is the proof, since a device that has signed out has no token.
  routes.post('/unsubscribe', async (call) => {
    await host.pay(call);
    const target = await targetOf(call);
    await data.collection('subscriptions').deleteMany({ id: idOf(target), target: JSON.stringify(target) });
    return call.json({});
  });
  return routes;
}
