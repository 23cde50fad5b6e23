import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Hono } from 'hono';
import { createAccounts } from 'tidewater/auth/server';
import { serveFiles } from 'tidewater/files/server';
import { servePush } from 'tidewater/push/server';
import type { ServerOptions } from 'tidewater/server';
import { keptSecret } from '../shared/secret.ts';
import { DEMO_ADDRESS, MODERATOR } from './src/demo.ts';
import { copyPictures } from './src/evidence.ts';
import { jobsWith } from './src/jobs.ts';
import { mutators } from './src/mutators.ts';
import { peerIn } from './src/rooms.ts';
import { reachableBy, rules } from './src/rules.ts';
import { type Social, schema } from './src/schema.ts';
import { triggers } from './src/triggers.ts';

export { seed } from './seed.ts';

type Options = ServerOptions<Social, typeof mutators>;
type Place = { readonly dataDir: string; readonly pushServices?: readonly string[] };

/** With `services`, notifications go to those push services in place of the browsers' own. */
function notifications(services: readonly string[] | undefined) {
  const push = servePush({ subject: 'mailto:social@example.com', services });
  return { push, jobs: jobsWith(push) };
}

function picturesAndTriggers(): Pick<Options, 'files' | 'triggers'> {
  const files = serveFiles({
    maxBytes: 5_000_000,
    types: ['image/jpeg', 'image/png', 'image/webp'],
    quota: (user) => (user ? 200_000_000 : 0),
  });
  return {
    files,
    triggers: { ...triggers, reports: { after: ({ id }, { db }) => copyPictures(files, db, id) } },
  };
}

export default ({ dataDir, pushServices }: Place): Options => ({
  schema,
  rules,
  mutators,
  ...picturesAndTriggers(),
  ...notifications(pushServices),
  dataDir,
  accounts: createAccounts({
    secret: keptSecret(dataDir),
    // A real app gives `{ from, transport }` here, and has no mailbox route.
    mail: {
      send({ to, code }) {
        if (!DEMO_ADDRESS.test(to)) return console.log(`The sign-in code for ${to} is ${code}`);
        mkdirSync(join(dataDir, 'mailbox'), { recursive: true });
        writeFileSync(join(dataDir, 'mailbox', to), code);
      },
    },
    claims: ({ email, emailVerified }) => ({ isModerator: emailVerified && email === MODERATOR }),
  }),
  async rooms({ user, room, db }) {
    const id = user && peerIn(room, user.id);
    return !!id && (await db.collection('profiles').count({ $and: [{ id }, reachableBy(user.id)] })) === 1;
  },
});

/** The demo mailbox. Anyone can read it, so it holds only the codes of made-up addresses. */
export const routes = ({ dataDir }: Place) =>
  new Hono().get('/mailbox/:address', (call) => {
    const address = call.req.param('address');
    const file = join(dataDir, 'mailbox', address);
    return DEMO_ADDRESS.test(address) && existsSync(file)
      ? call.text(readFileSync(file, 'utf8'))
      : call.notFound();
  });
