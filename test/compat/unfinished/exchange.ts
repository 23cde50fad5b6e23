// A write that has to wait, and a call that is cancelled.
import { createActions } from '../../../src/actions/index.ts';
import { stopCollection } from '../../../src/stores/index.ts';
import { gate, untilAborted } from '../../backend/rig.ts';
import { memoryStore } from '../../nodes/memory-store.ts';
import { tap } from '../exchange.ts';
import { requestOf } from '../tracker/requests.ts';
import { open, serve } from './app.ts';

/** Its store refuses the first commit of an order, and takes the next try. */
export function serveStopping(dataDir) {
  let hasStopped = false;
  const around = (name, call, [commit]) => {
    const isOrder = name === 'append' && commit.records.some(({ collection }) => collection === 'orders');
    if (!isOrder || hasStopped) return call();
    hasStopped = true;
    throw stopCollection('orders', 'its table has no column "total".');
  };
  return serve({ dataDir, store: memoryStore({ around }) });
}

/** Makes one write. Gives its outcome, and the errors that the status went through. */
export async function order(url) {
  const db = open(url);
  await new Promise((resolve) => db.watch({ orders: {} }, ({ complete }) => complete && resolve()));
  const errors = [null];
  db.sync.onStatus(
    ({ error }) => (error?.code ?? null) !== errors.at(-1) && errors.push(error?.code ?? null),
  );
  const { status } = await db.collection('orders').insert({ id: 'a', total: 1, due: new Date(0) }).confirmed;
  await db.sync.flush();
  await db.close();
  return { status, errors };
}

/** Its action runs until it is cancelled. */
export async function serveEndless(dataDir) {
  const [started, aborted] = [gate(), gate()];
  const endless = ({ signal }) => {
    started.open();
    return untilAborted(signal).finally(aborted.open);
  };
  const server = await serve({ dataDir, actions: { endless } });
  return { ...server, started: started.promise, aborted: aborted.promise };
}

/** Calls that action with a key and cancels it. Gives the device's two requests, which the server does not get. */
export async function callAndCancel(url) {
  const [requests, abort, cancelled] = [[], new AbortController(), gate()];
  const line = await tap(
    url,
    () => true,
    async (request, response) => {
      if (requests.push(await requestOf(request)) === 1) return abort.abort();
      response.end('{}', cancelled.open);
    },
  );
  const db = open(line.url);
  await createActions(db)
    .endless(null, { idempotencyKey: 'order', signal: abort.signal })
    .catch(() => cancelled.promise);
  await db.close();
  line.close();
  return requests;
}
