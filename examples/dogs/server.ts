import { createAccounts } from 'tidewater/auth/server';
import { serveFiles } from 'tidewater/files/server';
import type { Jobs, Server } from 'tidewater/server';
import { keptSecret } from '../shared/secret.ts';
import { mutators, newInviteCode } from './src/mutators.ts';
import { rules } from './src/rules.ts';
import { schema } from './src/schema.ts';

const KEEP_REMOVED_MS = 30 * 24 * 60 * 60 * 1000;

/** Until then a removed dog keeps its calendar, and its photo counts against the quota. */
export async function purgeRemovedDogs(db: Server<typeof schema>['db'], now: number) {
  const dogs = db.collection('dogs');
  const where = { deletedAt: { $lt: new Date(now - KEEP_REMOVED_MS) } };
  for (const { id } of await dogs.find({ where, withDeleted: true })) await dogs.purge(id);
}

const jobs: Jobs<typeof schema> = {
  purgeRemovedDogs: { cron: '0 3 * * *', run: ({ db }) => purgeRemovedDogs(db, Date.now()) },
};

export default ({ dataDir }: { dataDir: string }) => ({
  schema,
  rules,
  mutators,
  jobs,
  dataDir,
  files: serveFiles({
    maxBytes: 5_000_000,
    types: ['image/jpeg'],
    quota: (user) => (user ? 200_000_000 : 0),
  }),
  accounts: createAccounts<typeof schema>({
    secret: keptSecret(dataDir),
    // The demo has no mail server, and nothing in it needs a verified address.
    mail: { send() {} },
    onSignUp: (user, { db }) =>
      db.transact(async (tx) => {
        if (await tx.collection('people').get(user.id)) return;
        const household = await tx
          .collection('households')
          .insert({ founderId: user.id, code: newInviteCode() });
        const name = [...(user.name?.trim() || 'Someone')].slice(0, 40).join('');
        await tx.collection('people').insert({ id: user.id, name, householdId: household.id });
      }),
  }),
});
