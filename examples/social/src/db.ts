import { createDatabase, syncServer } from 'tidewater';
import { createAuth } from 'tidewater/auth';
import { createFiles } from 'tidewater/files';
import { createPush } from 'tidewater/push';
import { offlineSwitch } from '../../shared/connection.ts';
import { undoableDeletions } from '../../shared/deletions.ts';
import { mutators } from './mutators.ts';
import { onDemand, schema } from './schema.ts';

export const db = createDatabase({
  name: 'social',
  schema,
  mutators,
  // A short back-off, so that a restarted server is found while you watch.
  remote: syncServer({ url: '/social/tidewater', collections: onDemand, retry: { maxMs: 3000 } }),
});
export const setOffline = offlineSwitch(db, 'social');
export const auth = createAuth(db);
export const files = createFiles(db);
export const push = createPush(db);
// Typing a draft is a write too, and must not end the offer.
export const deletions = undoableDeletions(db, { collections: ['posts', 'comments', 'stories'] });
