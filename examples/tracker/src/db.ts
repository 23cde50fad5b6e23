import { createDatabase, indexedDbStorage, syncServer } from 'tidewater';
import { createActions } from 'tidewater/actions';
import { createDocuments } from 'tidewater/documents';
import { createFiles } from 'tidewater/files';
import { pagedStorage } from 'tidewater/storage/paged';
import { createUndo } from 'tidewater/undo';
import { offlineSwitch } from '../../shared/connection.ts';
import { demoSession, storedUser } from '../../shared/demo-session.ts';
import type { actions } from './actions.ts';
import { mutators } from './mutators.ts';
import { schema } from './schema.ts';

// `pagedStorage` and `progressive` are all that a million issues need.
export const db = createDatabase({
  name: 'tracker',
  schema,
  mutators,
  user: storedUser('tracker'),
  storage: pagedStorage(indexedDbStorage()),
  // A short back-off, so that a restarted server is found while you watch.
  remote: syncServer({ url: '/tracker/tidewater', progressive: true, retry: { maxMs: 3000 } }),
});

export const setOffline = offlineSwitch(db, 'tracker');
export const session = demoSession(db, 'tracker');
export const documents = createDocuments(db);
export const files = createFiles(db);
export const call = createActions<typeof actions>(db);
export const undoStack = createUndo(db, { collections: ['issues', 'comments', 'attachments'] });
