import { createDatabase, indexedDbStorage } from 'tidewater';
import { createCache } from 'tidewater/cache';
import { pagedStorage } from 'tidewater/storage/paged';
import { shallowRef } from 'vue';
import { offlineSwitch } from '../../shared/connection.ts';
import { undoableDeletions } from '../../shared/deletions.ts';
import { demoSession, storedUser } from '../../shared/demo-session.ts';
import { inverses, mutators } from './mutators.ts';
import { remoteAt } from './remote.ts';
import { schema } from './schema.ts';

export const API = '/links/api';

export const db = createDatabase({
  name: 'links',
  schema,
  mutators,
  storage: pagedStorage(indexedDbStorage()),
  remote: remoteAt(API),
  user: storedUser('links'),
});
export const setOffline = offlineSwitch(db, 'links');
export const deletions = undoableDeletions(db, { inverses });
export const cache = createCache(db, { freshMs: 5 * 60_000 });

export const session = demoSession(db, 'links');
export const userId = shallowRef(session.userId());
session.subscribe(() => {
  userId.value = session.userId();
});
