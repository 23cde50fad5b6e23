import { asTidewaterError, TidewaterError } from '../../errors.ts';
import { checkInstalledPeer } from '../../server/node/installed-peer.ts';
import type { WebTarget } from '../messages.ts';
import type { PushConfig } from './options.ts';
import type { PushData } from './subscriptions.ts';

/** How a push service is to treat a message. */
export interface NotifyOptions {
  /** How long it is kept for a device that is off, rounded up to whole seconds. The default is a day. */
  readonly ttlMs?: number;
  /** The default is `normal`. */
  readonly urgency?: 'very-low' | 'low' | 'normal' | 'high';
}

export interface WebSender {
  readonly publicKey: string;
  send(target: WebTarget, payload: string, options: NotifyOptions): Promise<'gone' | undefined>;
}

export const SEND_MS = 15_000;

/** Sends by the Web Push protocol, with the given keys or else those that the nodes share. */
export async function openWebSender(
  { subject, keys: given }: PushConfig,
  data: PushData,
): Promise<WebSender> {
  checkInstalledPeer('web-push', '3.6');
  const loaded = await import('web-push').catch((cause) => {
    throw asTidewaterError(
      cause,
      'invalid_option',
      'Push to browsers needs web-push. Run "npm install web-push"',
    );
  });
  // Before its version 4 it is CommonJS.
  const library: typeof loaded = Object(loaded).default ?? loaded;
  const { publicKey, privateKey } =
    given ??
    (await data.transact(async (tx) => {
      const keys = tx.collection('keys');
      return (await keys.get('vapid')) ?? keys.insert({ id: 'vapid', ...library.generateVAPIDKeys() });
    }));
  return {
    publicKey,
    async send(target, payload, { ttlMs = 86_400_000, urgency = 'normal' }) {
      const vapidDetails = { subject: subject!, publicKey, privateKey };
      const { headers, body } = library.generateRequestDetails(target, payload, {
        vapidDetails,
        TTL: Math.ceil(ttlMs / 1000),
        urgency,
      });
      // No redirect is followed, or an allowed service could send the server elsewhere.
      const response = await fetch(target.endpoint, {
        method: 'POST',
        headers: headers as Record<string, string>,
        body: body as Uint8Array<ArrayBuffer>,
        redirect: 'manual',
        signal: AbortSignal.timeout(SEND_MS),
      });
      await response.body?.cancel();
      if (response.status === 404 || response.status === 410) return 'gone';
      if (!response.ok)
        throw new TidewaterError('request_failed', `The push service answered ${response.status}.`);
      return undefined;
    },
  };
}
