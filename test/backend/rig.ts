import { createDecipheriv, createECDH, hkdfSync, randomBytes } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import { listenOnLoopback } from '../auth/issuer.ts';

/** A promise that the test settles. */
export function gate() {
  const self = {};
  self.promise = new Promise((open) => Object.assign(self, { open }));
  return self;
}

export const untilAborted = (signal) =>
  new Promise((_, reject) => signal.addEventListener('abort', () => reject(signal.reason)));

/** Decrypts one record of aes128gcm as a browser does (RFC 8291 and RFC 8188). */
export function decrypt(body, ecdh, secret) {
  const [salt, sender] = [body.subarray(0, 16), body.subarray(21, 21 + body[20])];
  const record = body.subarray(21 + sender.length);
  const derive = (key, withSalt, info, length) =>
    Buffer.from(hkdfSync('sha256', key, withSalt, info, length));
  const info = Buffer.concat([Buffer.from('WebPush: info\0'), ecdh.getPublicKey(), sender]);
  const material = derive(ecdh.computeSecret(sender), secret, info, 32);
  const key = derive(material, salt, 'Content-Encoding: aes128gcm\0', 16);
  const decipher = createDecipheriv(
    'aes-128-gcm',
    key,
    derive(material, salt, 'Content-Encoding: nonce\0', 12),
  );
  decipher.setAuthTag(record.subarray(-16));
  const padded = Buffer.concat([decipher.update(record.subarray(0, -16)), decipher.final()]);
  return JSON.parse(padded.subarray(0, padded.lastIndexOf(2)).toString());
}

/** A push service on loopback. Each `browser()` is a stand-in for a service worker's registration, with what it was sent. */
export async function startPushService() {
  const { http, url } = await listenOnLoopback();
  const subscribers = new Map();
  const requests = [];
  http.on('request', async (request, response) => {
    const body = await buffer(request);
    requests.push({ path: request.url, headers: request.headers, size: body.length });
    const { browser, ecdh, secret } = subscribers.get(request.url) ?? {};
    const status = browser?.status ?? 410;
    if (status === 201) browser.messages.push(decrypt(body, ecdh, secret));
    response.writeHead(status, browser?.headers).end();
  });

  function browser() {
    const self = { status: 201, headers: {}, messages: [], subscription: null };
    const subscribe = async ({ applicationServerKey }) => {
      if (self.subscription) return self.subscription;
      const [path, ecdh, secret] = [
        `/${randomBytes(8).toString('hex')}`,
        createECDH('prime256v1'),
        randomBytes(16),
      ];
      const keys = { p256dh: ecdh.generateKeys('base64url'), auth: secret.toString('base64url') };
      subscribers.set(path, { browser: self, ecdh, secret });
      self.subscription = {
        options: { applicationServerKey },
        toJSON: () => ({ endpoint: url + path, expirationTime: null, keys }),
        async unsubscribe() {
          self.subscription = null;
          return subscribers.delete(path);
        },
      };
      return self.subscription;
    };
    return Object.assign(self, {
      pushManager: { subscribe, getSubscription: async () => self.subscription },
    });
  }
  return { url, requests, browser };
}
