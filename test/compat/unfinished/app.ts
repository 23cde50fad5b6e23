// The app that the `unfinished/` fixtures were made with. Add to it only what leaves their data readable.
import { createECDH } from 'node:crypto';
import {
  collection,
  createDatabase,
  defineSchema,
  memoryStorage,
  s,
  syncServer,
} from '../../../src/index.ts';
import { servePush } from '../../../src/push/server/index.ts';
import { searchIndex } from '../../../src/search/index.ts';
import { createServer } from '../../../src/server/index.ts';
import { runtimeWith } from '../../paged/app.ts';

export const START = Date.UTC(2026, 2, 4, 12);

const schemaWith = (options) =>
  defineSchema({
    version: 1,
    collections: {
      notes: collection({ text: s.string() }, options),
      orders: collection({ total: s.integer(), due: s.date() }),
    },
  });
export const unindexed = schemaWith({});
const schema = schemaWith({ search: searchIndex(['text']) });

export const NOTES = Array.from({ length: 400 }, (_, i) => ({
  id: `n${100 + i}`,
  text: `every w${i % 100}x`,
}));

/** A browser's side of a Web Push subscription. No name under `.invalid` resolves. */
export function subscriber() {
  const [ecdh, secret] = [createECDH('prime256v1'), Buffer.alloc(16, 7)];
  ecdh.setPrivateKey(Buffer.alloc(32, 9));
  const keys = { p256dh: ecdh.getPublicKey('base64url'), auth: secret.toString('base64url') };
  return { ecdh, secret, target: { endpoint: 'https://push.invalid/browser', keys } };
}

/** So that a few hundred rows are indexed in several batches, each over many turns. */
const THRESHOLDS = { segmentRows: 100, searchRows: 4, turnWork: 16, readRows: 8 };

export async function serve({ now = START, ...options }) {
  const push = servePush({ subject: 'mailto:ops@example.test', services: ['https://push.invalid'] });
  const everyone = { read: true, write: true };
  const server = await createServer({
    schema,
    rules: { notes: everyone, orders: everyone },
    authenticate: (id) => ({ id }),
    push,
    runtime: { ...runtimeWith(THRESHOLDS), now: () => now },
    log: { level: 'silent' },
    ...options,
  });
  return { ...server, ...(await server.listen()), push };
}

export const open = (url) =>
  createDatabase({
    name: 'app',
    schema,
    storage: memoryStorage(),
    remote: syncServer({ url, transport: 'websocket' }),
    user: { id: 'u1', token: 'u1' },
    runtime: { ...runtimeWith({}), now: () => START },
    log: { level: 'silent' },
  });
