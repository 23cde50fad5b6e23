import { serveDocuments } from 'tidewater/documents/server';
import { serveFiles } from 'tidewater/files/server';
import type { ServerOptions } from 'tidewater/server';
import { authenticateDemo } from '../shared/demo-users.ts';
import { actions } from './src/actions.ts';
import { jobs } from './src/jobs.ts';
import { mutators } from './src/mutators.ts';
import { rules } from './src/rules.ts';
import { MAX_FILE_BYTES, schema, type Tracker } from './src/schema.ts';
import { triggers } from './src/triggers.ts';

export { seed } from './demo/seed.ts';

export default ({ dataDir }: { dataDir: string }): ServerOptions<Tracker, typeof mutators> => ({
  schema,
  rules,
  mutators,
  triggers,
  jobs,
  actions,
  dataDir,
  authenticate: authenticateDemo,
  documents: serveDocuments(),
  files: serveFiles({ maxBytes: MAX_FILE_BYTES, quota: (user) => (user ? 500_000_000 : 0) }),
});
