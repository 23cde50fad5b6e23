import type { Server } from 'tidewater/server';
import type { Tracker } from '../src/schema.ts';
import { generateIssues, WORKSPACE } from './issues.ts';
import { seed } from './seed.ts';

// One write holds all its rows in memory.
const BATCH = 2000;

/** Adds issues to the demo workspace until it has had `total`, and yields how many it has had. It can be resumed. */
export async function* fill(server: Server<Tracker>, total: number): AsyncGenerator<number> {
  const issues = server.db.collection('issues');
  if (!(await server.db.collection('workspaces').get(WORKSPACE.id))) await seed(server);
  const last = await issues.first({
    where: { workspaceId: WORKSPACE.id },
    orderBy: { number: 'desc' },
    withDeleted: true,
  });
  let made = last?.number ?? 0;
  yield made;
  while (made < total) {
    made += (await issues.insertMany(generateIssues(made, Math.min(BATCH, total - made)))).length;
    yield made;
  }
}
