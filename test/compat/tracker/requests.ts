// The HTTP requests that a device makes beside its sync connection.
import { text } from 'node:stream/consumers';
import { createActions } from '../../../src/actions/index.ts';
import { readHistory, readVersion } from '../../../src/history/index.ts';
import { createHttpClient } from '../../../src/http/index.ts';
import { increment, memoryStorage } from '../../../src/index.ts';
import { createPush } from '../../../src/push/index.ts';
import { tap } from '../exchange.ts';
import { openTracker, START, schema } from './app.ts';
import { ARGS, targetOf } from './story.ts';

/** `headers` has those of Tidewater's that the request had. */
export type Request = { path: string; headers: object; body: object };
/** `lines` has the JSON of each line of the body that is not empty. */
export type Answer = { status: number; lines: object[] };

export async function send(url, { path, headers, body }: Request): Promise<Answer> {
  const response = await fetch(url + path, { method: 'POST', headers, body: JSON.stringify(body) });
  const lines = (await response.text()).split('\n').filter(Boolean);
  return { status: response.status, lines: lines.map((line) => JSON.parse(line)) };
}

export async function requestOf(request): Promise<Request> {
  const own = Object.entries(request.headers).filter(([name]) => /authorization|tidewater/.test(name));
  return { path: request.url, headers: Object.fromEntries(own), body: JSON.parse(await text(request)) };
}

/** Makes each kind of request, and gives what the app saw. The device syncs with `url`, but `answer` gets its requests. */
export async function ask(url, answer: (request: Request) => Answer | Promise<Answer>) {
  const line = await tap(
    url,
    () => true,
    async (request, response) => {
      const { status, lines } = await answer(await requestOf(request));
      response.writeHead(status).end(lines.map((each) => JSON.stringify(each)).join('\n'));
    },
  );
  const db = openTracker(line.url, 'u1', memoryStorage(), { now: START });
  try {
    db.sync.resume();
    await db.sync.flush();
    const api = createHttpClient({ url: line.url, schema, token: 'u1' });
    const patch = { title: 'Sour cream', votes: increment(1) };
    const { votes } = await api.collection('issues').update('b', patch, { idempotencyKey: 'edit' });
    const call = createActions(db);
    const charged = await call.charge(ARGS, { idempotencyKey: 'order' });
    const counted = await call.count(2);
    const refused = await call.refuse().catch(({ code }) => code);
    const [latest] = await readHistory(db, 'issues', 'b', { limit: 1 });
    const [first] = await readHistory(db, 'issues', 'b', { after: latest });
    const { title } = await readVersion(db, 'issues', 'b', first);
    const push = createPush(db);
    await push.subscribe(targetOf('u1'));
    const { status } = push;
    await push.unsubscribe();
    return { votes, charged, counted, refused, latest, title, status };
  } finally {
    await db.close();
    line.close();
  }
}

export async function recordRequests(url) {
  const said: [Request, Answer][] = [];
  await ask(url, async (request) => {
    const answer = await send(url, request);
    said.push([request, answer]);
    return answer;
  });
  return said;
}
