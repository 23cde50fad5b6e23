import { join } from 'node:path';
import { doc, Timestamp, writeBatch } from 'firebase/firestore';
import PouchDB from 'pouchdb';
import { expect, test } from 'vitest';
import { runExamples } from '../docs/examples.ts';
import { temporaryDir } from '../setup.ts';
import { couchdbDatabases } from './remotes/couchdb-rig.ts';
import { useEmulator } from './remotes/firestore-rig.ts';

const project = useEmulator();
const newDatabase = couchdbDatabases();
const due = new Date('2025-03-04T09:30:00Z');
// More than one page.
const ids = Array.from({ length: 502 }, (_, at) => `t${String(at).padStart(3, '0')}`);
const plain = (id) => ({ id, title: id, done: false, due: null, listId: null });

/** Runs a script twice, as a reader may, and gives the rows that the server then has. */
async function move(section, given) {
  const options = {
    sections: ['Moving over', 'Into the server', section],
    packages: { pouchdb: { default: PouchDB } },
    given: { ...given, dataDir: temporaryDir() },
  };
  await (await runExamples('docs/moving.md', options)).server.close();
  const { server } = await runExamples('docs/moving.md', options);
  return server.db
    .collection('todos')
    .find()
    .finally(() => server.close());
}

test.each([
  ['a folder', async () => join(temporaryDir(), 'old')],
  ['CouchDB', async () => (await newDatabase()).adminUrl],
])('the script for PouchDB moves each todo from %s, and no other document', async (_, newSource) => {
  const source = await newSource();
  const old = new PouchDB(source);
  await old.bulkDocs([
    { _id: '_design/app', views: {} },
    { _id: 'gone', type: 'todo', title: 'Gone', _deleted: true },
    { _id: 'home', type: 'list' },
    { _id: 'milk', type: 'todo', title: 'Milk', done: true, due: due.toISOString() },
    ...ids.map((_id) => ({ _id, type: 'todo', title: _id })),
  ]);
  await old.close();

  const milk = { id: 'milk', title: 'Milk', done: true, due, listId: null };
  expect(await move('From PouchDB', { source })).toEqual([milk, ...ids.map(plain)]);
});

test('the script for Firebase moves each todo, with its date and its reference', async () => {
  const { admin: firestore } = await project();
  const list = doc(firestore, 'lists', 'home');
  const documents = [
    ['milk', { title: 'Milk', done: true, due: Timestamp.fromDate(due), list }],
    ...ids.map((id) => [id, { title: id }]),
  ];
  while (documents.length > 0) {
    const batch = writeBatch(firestore);
    for (const [id, data] of documents.splice(0, 500)) batch.set(doc(firestore, 'todos', id), data);
    await batch.commit();
  }

  const milk = { id: 'milk', title: 'Milk', done: true, due, listId: 'home' };
  expect(await move('From Firebase', { firestore })).toEqual([milk, ...ids.map(plain)]);
});
