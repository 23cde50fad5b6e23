import { BSON, type Collection, type Db } from 'mongodb';
import { linesOf } from './text.ts';

/** Each line is Extended JSON: the name of a collection, or a document of the last that was named. */
export async function dumpMongodb(db: Db): Promise<string> {
  const lines = [];
  const collections = await db.listCollections().toArray();
  for (const name of collections.map(({ name }) => name).sort())
    lines.push(name, ...(await db.collection(name).find().sort({ _id: 1 }).toArray()));
  return lines.map((line) => `${BSON.EJSON.stringify(line)}\n`).join('');
}

export async function loadMongodb(db: Db, text: string) {
  let collection: Collection;
  for (const line of linesOf(text).map((each) => BSON.EJSON.parse(each)))
    if (typeof line === 'string') collection = await db.createCollection(line);
    else await collection.insertOne(line);
}
