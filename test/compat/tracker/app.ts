// The app that the `tracker/` fixtures were made with. It has each optional part that stores or sends something.
// Add to it only what leaves their data readable.
import { pagedStorage } from '../../../src/client/paged/index.ts';
import { createDocuments, documentField } from '../../../src/documents/index.ts';
import { serveDocuments } from '../../../src/documents/server/index.ts';
import {
  belongsTo,
  collection,
  createDatabase,
  defineSchema,
  s,
  syncServer,
  TidewaterError,
} from '../../../src/index.ts';
import { positionField } from '../../../src/order/index.ts';
import { servePush } from '../../../src/push/server/index.ts';
import { searchIndex } from '../../../src/search/index.ts';
import { createServer } from '../../../src/server/index.ts';
import { runtimeWith } from '../../paged/app.ts';

/** History, kept rows, keys and counters expire. So makers and tests set the clock, which starts here and stands still. */
export const START = Date.UTC(2026, 2, 4, 12);
export const HOUR = 3_600_000;
export const ADMIN_TOKEN = 'the-token-of-the-fixtures-which-guards-nothing';

/** So that a few rows are paged, are staged as they download, and are searched by the index and not by a scan. */
const THRESHOLDS = { pagedSize: 1000, runPageSize: 2000, stagedRows: 8, chunkRows: 10, searchRows: 4 };
const runtimeOn = (clock) => ({ ...runtimeWith(THRESHOLDS), now: () => clock.now });

export const schema = defineSchema({
  version: 1,
  collections: {
    issues: collection(
      {
        team: s.string(),
        title: s.string(),
        votes: s.integer().default(0),
        body: documentField(),
        position: positionField({ within: 'team' }),
      },
      { history: true, search: searchIndex({ title: 3, body: 1 }, { within: 'team' }) },
    ),
    comments: collection({ team: s.string(), issueId: s.string(), text: s.string() }),
  },
  relations: { comments: { issue: belongsTo('issues', 'issueId', { onDelete: 'cascade' }) } },
});

const own = ({ user }) => user !== null && { team: user.id };
const rules = {
  issues: { read: own, write: own },
  comments: { read: own, write: own, insert: { allow: own, rate: { max: 2, ms: 24 * HOUR } } },
};

/** `ran` lists the jobs and actions that the server has run, and `pushed` the notifications that it has sent. */
export async function serveTracker(dataDir, clock) {
  const [ran, pushed] = [[], []];
  const job = (name) => ({ run: ({ space }, args) => void ran.push([name, space, args]) });
  const push = servePush({
    subject: 'mailto:ops@example.test',
    send: (target, { title }) => void pushed.push([target, title]),
  });
  const server = await createServer({
    schema,
    rules,
    dataDir,
    authenticate: (id) => ({ id }),
    adminToken: ADMIN_TOKEN,
    spaces: () => true,
    documents: serveDocuments(),
    push,
    jobs: {
      remind: job('remind'),
      nightly: { ...job('nightly'), cron: '0 3 * * *', timeZone: 'Europe/Berlin' },
      fragile: {
        attempts: 1,
        run(context, args) {
          if (clock.now === START) throw new Error('Not yet');
          job('fragile').run(context, args);
        },
      },
    },
    actions: {
      charge(_, args) {
        ran.push(['charge']);
        return { args, at: new Date(clock.now) };
      },
      async *count(_, to) {
        ran.push(['count']);
        for (let i = 1; i <= to; i++) yield i;
      },
      refuse() {
        throw new TidewaterError('forbidden', 'Not today.');
      },
    },
    runtime: runtimeOn(clock),
    log: { level: 'silent' },
  });
  return { ...server, ...(await server.listen()), push, ran, pushed };
}

/** A paused device, whose user's id, token and team are `user`. A user whose name ends in `paged` has `pagedStorage`. */
export function openTracker(url, user, storage, clock, sync = {}) {
  const db = createDatabase({
    name: 'app',
    schema,
    remote: syncServer({ url, transport: 'websocket', ...sync }),
    user: { id: user, token: user },
    storage: user.endsWith('paged') ? pagedStorage(storage) : storage,
    runtime: runtimeOn(clock),
    log: { level: 'silent' },
  });
  db.sync.pause();
  return Object.assign(db, { issues: db.collection('issues'), documents: createDocuments(db) });
}

/** Adds to the end of an issue's document, as an update of its own. */
export async function append(db, id, text) {
  const open = db.documents.open('issues', id, 'body');
  await open.ready;
  const body = open.doc.getText('text');
  body.insert(body.length, text);
  await open.saved();
  await open.close();
}

/** The whole text of an issue's document, as the device has it. */
export async function textOf(db, id) {
  const open = db.documents.open('issues', id, 'body');
  await open.ready;
  const text = open.doc.getText('text').toString();
  await open.close();
  return text;
}

/** Resolves with the result of the queries, once it passes. */
export function until(db, queries, passes) {
  return new Promise((resolve) => {
    const stop = db.watch(queries, (snapshot) => passes(snapshot) && resolve({ ...snapshot, stop }));
  });
}
