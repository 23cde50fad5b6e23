import { MongoClient } from 'mongodb';
import { onTestFinished } from 'vitest';
import { note } from '../../../src/stores/conformance/checks.ts';
import { mongodbStore } from '../../../src/stores/mongodb/index.ts';
import { openLog } from './open-log.ts';
import { newPrefix } from './shared.ts';

export const notes = (length, text?) => Array.from({ length }, (_, i) => note(`${i}`, text));

/** The driver alone, until the test ends. */
export function clientOf(url, options = {}) {
  const client = new MongoClient(url, { retryWrites: false, ...options });
  onTestFinished(() => client.close());
  return client;
}

/** The store, until the test ends. `db` and `all` show what MongoDB's own clients see. */
export async function openMongodb({ url, database = newPrefix(), space = '', ...options }) {
  const { connection, log, logged } = await openLog(mongodbStore({ url, database, ...options }), space);
  const db = clientOf(url).db(database);
  const all = (name) => db.collection(name).find().sort({ _id: 1 }).toArray();
  return { database, connection, log, warnings: logged, db, all };
}
