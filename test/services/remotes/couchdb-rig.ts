import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll } from 'vitest';
import { startCouchdb } from '../servers/couchdb.ts';

/** Starts a server for this file. Gives a function that makes a new database. */
export function couchdbDatabases() {
  let server: Awaited<ReturnType<typeof startCouchdb>>;
  beforeAll(async () => {
    server = await startCouchdb();
  });
  afterAll(() => server?.stop());
  return async () => {
    const url = `${server.url}/db-${randomUUID()}`;
    const call = async (method, path, body?) => {
      const headers = { 'content-type': 'application/json', ...server.admin };
      return (await fetch(url + path, { method, headers, body: JSON.stringify(body) })).json();
    };
    const get = async (id) => {
      const doc = await call('GET', `/${encodeURIComponent(id)}?conflicts=true`);
      return doc.error ? undefined : doc;
    };
    async function put(id, fields) {
      const { _conflicts, ...doc } = (await get(id)) ?? {};
      const [answer] = await call('POST', '/_bulk_docs', { docs: [{ ...doc, ...fields, _id: id }] });
      if (answer.error) throw new Error(answer.reason);
    }
    const remove = async (id) => call('DELETE', `/${encodeURIComponent(id)}?rev=${(await get(id))._rev}`);
    await call('PUT', '');
    // With no members, anyone may read and write.
    await call('PUT', '/_security', {});
    const adminUrl = url.replace('//', `//${server.login}@`);
    return { url, adminUrl, call, get, put, remove, admin: server.admin, tokenFor: server.tokenFor };
  };
}
