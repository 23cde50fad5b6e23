import { type AnyBulkWriteOperation, type ClientSession, type Document, MongoBulkWriteError } from 'mongodb';
import { entryOf } from '../../schema/value.ts';
import { refuseRecord } from '../../server/refusal.ts';
import type { Database } from './database.ts';
import { collectionName, documentOf } from './documents.ts';
import { type Entry, recordId } from './layout.ts';

/**
 * What a collection's owner may have added, by the code of the error that it causes. Such a row fails each time that
 * it is offered, so unless it is refused it holds up every later write.
 */
const OBJECTIONS: Readonly<Record<number, string>> = {
  121: 'validator',
  171: 'compound index',
  201: 'geospatial or text index',
  11000: 'unique index',
  13026: 'geospatial index',
  13027: 'geospatial index',
  13068: 'geospatial index',
  16746: 'dotted index',
  16755: 'geospatial index',
  16766: 'hashed index',
  16804: 'geospatial index',
  17261: 'text index',
  17262: 'text index',
};

interface Writes {
  readonly deleted: string[];
  readonly puts: { readonly entry: Entry; readonly _id: string; readonly replacement: Document }[];
}

/** Prepares the writing of entries to the records and the ordinary documents, and gives the step for a transaction. */
export async function prepareWrites(database: Database, space: string, entries: readonly Entry[]) {
  const { db, own } = database;
  const writes = new Map<string, Writes>();
  const add = (name: string, entry: Entry, _id: string, replacement: Document | null) => {
    const { deleted, puts } = entryOf(writes, name, () => ({ deleted: [], puts: [] }));
    if (replacement) puts.push({ entry, _id, replacement });
    else deleted.push(_id);
  };
  const names = new Map<string, string>();
  for (const entry of entries) {
    const { collection, id, data, meta, shows } = entry;
    add(own.records.collectionName, entry, recordId(space, entry), data === null ? null : { data, meta });
    if (!shows) continue;
    const name = entryOf(names, collection, () => collectionName(db.databaseName, space, collection));
    add(name, entry, id, data === null ? null : documentOf(entry));
  }
  await database.create([...writes].filter(([, { puts }]) => puts.length > 0).map(([name]) => name));

  return async (session: ClientSession): Promise<void> => {
    // A session runs one command at a time.
    for (const [name, { deleted, puts }] of writes) {
      const collection = db.collection<{ _id: string }>(name);
      if (deleted.length > 0) await collection.deleteMany({ _id: { $in: deleted } }, { session });
      if (puts.length === 0) continue;
      const operations = puts.map(
        ({ _id, replacement }): AnyBulkWriteOperation<{ _id: string }> => ({
          replaceOne: { filter: { _id }, replacement, upsert: true },
        }),
      );
      await collection.bulkWrite(operations, { session }).catch((error) => {
        const [failed] = error instanceof MongoBulkWriteError ? [error.writeErrors].flat() : [];
        const objection = failed && OBJECTIONS[failed.code];
        if (!objection) throw error;
        throw refuseRecord(
          puts[failed.index]!.entry,
          `it breaks a ${objection} of the collection in MongoDB.`,
        );
      });
    }
  };
}
