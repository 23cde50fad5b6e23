import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import * as Y from 'yjs';
import { pagedStorage } from '../../src/client/paged/index.ts';
import { createDocuments, documentField } from '../../src/documents/index.ts';
import { editDocument, readDocument, serveDocuments } from '../../src/documents/server/index.ts';
import { inspect, integrate } from '../../src/documents/server/validate.ts';
import {
  collection,
  defineSchema,
  memoryStorage,
  renameCollection,
  renameField,
  s,
  TidewaterError,
} from '../../src/index.ts';
import { exportDatabase, importDatabase } from '../../src/maintenance/index.ts';
import { joinRoom } from '../../src/presence/index.ts';
import { searchIndex } from '../../src/search/index.ts';
import { createUndo } from '../../src/undo/index.ts';
import { eventually } from '../eventually.ts';
import { memoryStore } from '../nodes/memory-store.ts';
import { scaled } from '../scale.ts';
import { codeOf, connect, failureOf, idsOf, openDatabase, startServer, temporaryDir } from '../setup.ts';
import { openText, schema, serverOptions, TEAMS } from './app.ts';
import { movableClock, team } from './rig.ts';

const UPDATES = 'issues#description';
const issuesOf = (db) => db.collection('issues');
const textAt = async (db, id = 'a') =>
  (await readDocument(db, 'issues', id, 'description'))?.getText('body').toString();
const shows = (open, text) => eventually(() => open.text.toString()).toBe(text);
async function type(open, text, at = open.text.length) {
  for (const [i, key] of [...text].entries()) {
    open.text.insert(at + i, key);
    await open.saved();
  }
}
/** A team whose server can be made to tidy its documents at once. */
async function timed(issues, options) {
  const clock = movableClock();
  const rig = await team(issues, { runtime: clock.runtime, ...options });
  const pause = async () => {
    await rig.server.settle();
    clock.advance(2000);
  };
  return { ...rig, pause };
}

test('two users edit one document, and see each other until one leaves', async () => {
  const { ann, bob } = await team();
  const [a, b] = [await openText(ann), await openText(bob)];
  expect([a.doc instanceof Y.Doc, a.state]).toEqual([true, { status: 'ready', error: null }]);
  a.text.insert(0, 'Hello');
  await shows(b, 'Hello');
  b.text.insert(5, ', world');
  await shows(a, 'Hello, world');
  a.awareness.setLocalStateField('user', { name: 'Ann' });
  await eventually(() => b.awareness.getStates().get(a.doc.clientID)).toEqual({ user: { name: 'Ann' } });
  const again = await openText(ann);
  a.close();
  expect([again.doc === a.doc, a.doc.isDestroyed]).toEqual([true, false]);
  again.close();
  await eventually(() => b.awareness.getStates().size).toBe(1);
});

test('a burst of keys is one write, and only an opened or preloaded document is downloaded', async () => {
  const { server, ann, bob } = await team([{ id: 'a' }, { id: 'b' }]);
  for (const id of 'ab') {
    const open = await openText(ann, id);
    for (const key of 'typed') open.text.insert(open.text.length, key);
    open.close();
  }
  await server.settle();
  expect([await server.db.collection(UPDATES).count(), await bob.collection(UPDATES).count()]).toEqual([
    2, 0,
  ]);
  await createDocuments(bob).preload('issues', 'a', 'description');
  bob.setOnline(false);
  const [a, b] = [await openText(bob), await openText(bob, 'b')];
  expect([a.state.status, a.text.toString(), b.state.status, b.text.toString()]).toEqual([
    'ready',
    'typed',
    'partial',
    '',
  ]);
  await type(b, '!');
  bob.setOnline(true);
  await eventually(() => [b.state.status, b.text.length]).toEqual(['ready', 6]);
});

test.each([
  ['plain', (storage) => storage],
  ['paged', pagedStorage],
])(
  'a row is made and filled offline, outlasts a restart, and merges across a compaction: %s',
  async (_, wrap) => {
    const { server, bob, device, pause } = await timed();
    const storage = wrap(memoryStorage());
    let ann = device('ann', { storage });
    await type(await openText(ann), 'Start. ');
    await server.settle();
    ann.setOnline(false);
    await type(await openText(ann), 'Ann. ', 0);
    await issuesOf(ann).insert({ id: 'n' });
    (await openText(ann, 'n')).text.insert(0, 'Not saved by hand');
    await ann.close();

    const b = await openText(bob);
    await type(b, 'Bob typed all of this, key by key.');
    b.text.delete(0, 2);
    await b.saved();
    await pause();
    await eventually(() => server.db.collection(UPDATES).count()).toBe(1);
    ann = device('ann', { storage, online: false });
    const a = await openText(ann);
    expect([a.text.toString(), (await openText(ann, 'n')).text.toString()]).toEqual([
      'Ann. Start. ',
      'Not saved by hand',
    ]);
    const { clientID } = b.doc;
    ann.setOnline(true);
    for (const open of [a, b]) await shows(open, 'Ann. art. Bob typed all of this, key by key.');
    await server.settle();
    expect([await textAt(server.db, 'n'), b.doc.clientID, await ann.sync.rejected()]).toEqual([
      'Not saved by hand',
      clientID,
      [],
    ]);
  },
);

test('tabs share edits offline', async () => {
  const { device, server } = await team();
  const storage = memoryStorage();
  const tabs = [device('ann', { storage }), device('ann', { storage })];
  const [one, two] = [await openText(tabs[0]), await openText(tabs[1])];
  for (const tab of tabs) tab.setOnline(false);
  await type(one, 'One');
  await shows(two, 'One');
  await type(two, 'Two');
  await shows(one, 'OneTwo');
  for (const tab of tabs) tab.setOnline(true);
  await eventually(() => textAt(server.db)).toBe('OneTwo');
});

test('a refused edit is rolled back in the same Y.Doc, its text is kept, and later edits work', async () => {
  const { server, ann, device } = await team();
  const a = await openText(ann);
  await type(a, 'Shared text');
  await server.settle();
  const storage = memoryStorage();
  const vic = device('vic', { storage });
  const v = await openText(vic);
  v.text.delete(0, 7);
  await type(v, ' of minx');
  v.text.delete(v.text.length - 1, 1);
  await type(v, 'e');
  await server.settle();
  await shows(v, 'Shared text');
  expect([v.state.error.code, await textAt(server.db)]).toEqual(['forbidden', 'Shared text']);

  await server.db.collection('teams').update('core', { writers: ['ann', 'vic'] });
  await type(v, '!');
  await shows(a, 'Shared text!');
  await eventually(() => v.state.error).toBe(null);
  await vic.close();
  const documents = createDocuments(device('vic', { storage }));
  const [refused, ...others] = await documents.rejected();
  expect([refused, others]).toMatchObject([
    { collection: 'issues', id: 'a', field: 'description', text: ' of mine', error: { code: 'forbidden' } },
    [],
  ]);
  await refused.dismiss();
  expect(await documents.rejected()).toEqual([]);
});

test('the rules of the row and of the field decide, and lost access removes the text', async () => {
  const { server, ann, bob, pause } = await timed();
  await type(await openText(ann), 'For all');
  (await openText(ann, 'a', 'notes')).text.insert(0, `${'filler '.repeat(400)}confidential`);
  await (await openText(ann, 'a', 'notes')).saved();
  await pause();
  await eventually(() => issuesOf(ann).find({ search: 'confidential' }).then(idsOf)).toEqual(['a']);
  const [b, notes] = [await openText(bob), await openText(bob, 'a', 'notes')];
  expect([b.text.toString(), notes.text.toString(), notes.state.status]).toEqual(['For all', '', 'missing']);
  expect(JSON.stringify(await issuesOf(bob).get('a'))).not.toMatch(/confidential|filler/);
  expect(await issuesOf(server.as({ id: 'bob' })).find({ search: 'confidential' })).toEqual([]);
  await type(notes, 'x');
  await eventually(() => [notes.text.toString(), notes.state.error?.code]).toEqual(['', 'forbidden']);
  const [row] = await bob.collection(UPDATES).find();
  expect((await bob.collection(UPDATES).delete(row.id).confirmed).error.code).toBe('forbidden');

  await issuesOf(ann).update('a', { teamId: 'secret' });
  await eventually(() => [b.state.status, b.text.toString()]).toEqual(['missing', '']);
  expect([await bob.collection(UPDATES).count(), await textAt(server.as({ id: 'bob' }))]).toEqual([
    0,
    undefined,
  ]);
  await issuesOf(ann).delete('a').confirmed;
  expect(await server.db.collection(UPDATES).count()).toBe(0);
});

test('only those who may read a document get into its room, and a change of user empties it', async () => {
  const { ann, bob, server } = await team([{ id: 'a', teamId: 'secret' }]);
  for (const name of ['$document ["issues","a","description"]', '$document nonsense', 'lobby']) {
    const room = joinRoom(bob, name);
    await eventually(() => room.status.connection).toBe('refused');
  }
  const a = await openText(ann);
  a.text.insert(0, 'Last words');
  await ann.setUser({ id: 'bob' });
  await eventually(() => [a.state.status, a.text.toString()]).toEqual(['missing', '']);
  await ann.setUser({ id: 'ann' });
  await shows(a, 'Last words');
  await eventually(() => textAt(server.db)).toBe('Last words');
});

test('the excerpt has the start of all text, is read-only, and search finds the rest', async () => {
  const { server, ann, bob, device, issue, pause } = await timed();
  const form = await issuesOf(bob).get('a');
  const open = await openText(ann);
  const paragraph = (text) => {
    const element = new Y.XmlElement('paragraph');
    element.insert(0, [new Y.XmlText(text)]);
    return element;
  };
  open.doc.getXmlFragment('a').insert(0, [paragraph('First\0'), paragraph('Second')]);
  open.doc.getMap('b').set('hidden', 'value');
  open.text.insert(0, `${'x'.repeat(1985)}😀 ${'word '.repeat(2000)}narwhal`);
  await open.saved();
  await pause();
  await eventually(async () => (await issuesOf(bob).get('a')).description).toBe(
    `First\ufffd\nSecond\n${'x'.repeat(1985)}`,
  );
  expect((await issue()).updatedAt).toEqual(form.updatedAt);
  const onDemand = device('bob', { collections: { issues: 'on-demand' } });
  for (const db of [server.db, bob, onDemand])
    expect(idsOf(await issuesOf(db).find({ search: 'second narwh' }, { complete: true }))).toEqual(['a']);

  const { description } = await issue();
  for (const patch of [
    { ...form, title: 'Stale form' },
    { description, votes: 1 },
  ])
    expect(await issuesOf(bob).update('a', patch).confirmed).toEqual({ status: 'applied' });
  expect(await issue()).toMatchObject({ description, title: 'Stale form', votes: 1 });
  expect((await issuesOf(bob).insert({ description: '' })).description).toBe('');
  for (const write of [
    issuesOf(bob).update('a', { description: 'Mine' }),
    issuesOf(bob).insert({ description: 'Mine' }),
  ])
    expect(await codeOf(write)).toBe('invalid_row');
});

test('server code reads and edits a document, alone, in a transaction, and as a user', async () => {
  const { server, ann } = await team();
  const a = await openText(ann);
  const append = (db, text, id = 'a') =>
    editDocument(db, 'issues', id, 'description', (doc) =>
      doc.getText('body').insert(doc.getText('body').length, text),
    );
  await append(server.db, 'One');
  await server.db.transact(async (tx) => {
    await issuesOf(tx).insert({ id: 'n' });
    for (const text of ['Tem', 'plate']) await append(tx, text, 'n');
    expect(await textAt(tx, 'n')).toBe('Template');
  });
  await append(server.as({ id: 'bob' }), 'Two');
  await shows(a, 'OneTwo');
  expect([
    await codeOf(append(server.as({ id: 'vic' }), 'x')),
    await codeOf(append(server.db, 'x', 'none')),
  ]).toEqual(['forbidden', 'not_found']);
  expect(await codeOf(editDocument(server.db, 'issues', 'a', 'description', async () => {}))).toBe(
    'invalid_option',
  );
  expect(await codeOf(editDocument(server.db, 'issues', 'a', 'title', () => {}))).toBe('invalid_option');
});

test("a malformed, oversized or dangling update is refused, and harms no one's copy", async () => {
  const { server, ann, bob, device } = await team();
  const a = await openText(ann);
  await type(a, 'Safe');
  await server.settle();
  const updateOf = (edit, doc = new Y.Doc()) => {
    const known = Y.encodeStateVector(doc);
    edit(doc);
    return Y.encodeStateAsUpdate(doc, known);
  };
  const good = updateOf((doc) => doc.getText('body').insert(0, 'Some text'));
  const stranger = new Y.Doc();
  Y.applyUpdate(stranger, good);
  const nest = (doc) => {
    for (let i = 0, map = doc.getMap('m'); i < 200; i++) map = map.set('in', new Y.Map());
  };
  const cases = [
    [new Uint8Array(), 'invalid_row'],
    [Uint8Array.of(255, 255, 255, 1, 9), 'invalid_row'],
    [good.slice(0, -6), 'invalid_row'],
    [updateOf((doc) => doc.getText('body').insert(4, 'x'), stranger), 'invalid_row'],
    [updateOf(nest), 'invalid_row'],
    [
      updateOf((doc) => doc.getMap('m').set('json', JSON.parse(`${'['.repeat(200)}${']'.repeat(200)}`))),
      'invalid_row',
    ],
    [updateOf((doc) => doc.getText('body').insert(0, 'x'.repeat(2_200_000))), 'too_large'],
  ];
  const send = (update, id) => bob.collection(UPDATES).insert({ id, rowId: 'a', update }).confirmed;
  for (const [update, code] of cases) expect((await send(update)).error?.code).toBe(code);
  const forger = Object.assign(new Y.Doc(), { clientID: a.doc.clientID });
  await send(
    updateOf((doc) => doc.getText('body').insert(0, 'Evil'), forger),
    '!first',
  );
  await type(a, '.');
  await server.settle();
  expect([(await openText(device('vic'))).text.toString(), await textAt(server.db)]).toEqual([
    'Safe.',
    'Safe.',
  ]);
  expect((await createDocuments(bob).rejected())[0].text).toContain('xxx');
});

test('a document has a greatest size, and can be cut down at it', async () => {
  const { server, ann } = await team();
  const a = await openText(ann);
  for (const length of [1_500_000, 1_000_000, 5_000_000]) {
    a.text.insert(0, 'x'.repeat(length));
    await a.saved().catch(() => {});
    await server.settle();
    await eventually(() => a.text.length).toBe(1_500_000);
  }
  expect([a.state.error.code, (await createDocuments(ann).rejected())[0].text.length]).toEqual([
    'too_large',
    6_000_001,
  ]);
  a.text.delete(0, 1_400_000);
  await a.saved();
  a.text.insert(0, 'y'.repeat(1_000_000));
  await a.saved();
  await server.settle();
  expect((await textAt(server.db)).length).toBe(1_100_000);
});

test('an edit that the storage fails stays in the editor, and is saved later', async () => {
  const inner = memoryStorage();
  let isFull = false;
  const storage = {
    async open(...args) {
      const handle = await inner.open(...args);
      const { commit } = handle;
      return Object.assign(handle, {
        commit: (batch) =>
          isFull ? Promise.reject(new TidewaterError('storage_full', 'Full.')) : commit.call(handle, batch),
      });
    },
  };
  const { server, device } = await team();
  const a = await openText(device('ann', { storage }));
  isFull = true;
  a.text.insert(0, 'Kept');
  expect(await codeOf(a.saved())).toBe('storage_full');
  expect([a.text.toString(), a.state.error.code]).toEqual(['Kept', 'storage_full']);
  isFull = false;
  await type(a, '.');
  await eventually(() => textAt(server.db)).toBe('Kept.');
});

test('with no remote, the device keeps the excerpt and compacts, and a later server takes it all', async () => {
  const storage = memoryStorage();
  const alone = openDatabase({ schema, mutators: {}, storage, user: { id: 'ann' } });
  await issuesOf(alone).insert({ id: 'a' });
  const a = await openText(alone);
  await type(a, 'Written with no server at all');
  a.close();
  expect([(await issuesOf(alone).get('a')).description, await alone.collection(UPDATES).count()]).toEqual([
    'Written with no server at all',
    1,
  ]);
  await alone.close();
  const server = await startServer(serverOptions());
  await server.db.collection('teams').insertMany(TEAMS);
  connect(server.url, { schema, mutators: {}, storage, user: 'ann' });
  await eventually(() => textAt(server.db)).toBe('Written with no server at all');
});

test('two nodes check edits against the same document', async () => {
  const store = memoryStore();
  const nodes = [
    await startServer({ ...serverOptions(), store }),
    await startServer({ ...serverOptions(), store }),
  ];
  await nodes[0].db.collection('teams').insertMany(TEAMS);
  await issuesOf(nodes[0].db).insert({ id: 'a' });
  const opens = await Promise.all(
    nodes.map(({ url }, i) => openText(connect(url, { schema, mutators: {}, user: ['ann', 'bob'][i] }))),
  );
  for (let i = 0; i < 20; i++) {
    await type(opens[i % 2], `${i % 10}`);
    await eventually(() => opens[(i + 1) % 2].text.length).toBe(i + 1);
  }
  await eventually(async () => (await issuesOf(nodes[1].db).get('a')).description).toBe(
    '01234567890123456789',
  );
});

test('documents follow renames, are indexed when search is added, and text from before is not lost', async () => {
  const one = defineSchema({
    version: 1,
    collections: { pages: collection({ body: documentField(), plain: s.string().default('') }) },
  });
  const two = defineSchema({
    version: 2,
    collections: {
      issues: collection(
        { description: documentField(), plain: documentField() },
        { search: searchIndex(['description']) },
      ),
    },
    migrations: { 2: [renameField('pages', 'body', 'description'), renameCollection('pages', 'issues')] },
  });
  const start = (schema, name, more) =>
    startServer({
      schema,
      rules: { [name]: { read: true, write: true } },
      mutators: {},
      documents: serveDocuments(),
      ...more,
    });
  const first = await start(one, 'pages');
  await first.db.collection('pages').insert({ id: 'a', plain: 'Old text' });
  await editDocument(first.db, 'pages', 'a', 'body', (doc) =>
    doc.getText('body').insert(0, `${'word '.repeat(500)}narwhal`),
  );
  await eventually(async () => (await first.db.collection('pages').get('a')).body.length).toBe(2000);
  await first.close();
  const second = await start(two, 'issues', { dataDir: first.dataDir });
  await eventually(() => issuesOf(second.db).find({ search: 'narwhal' }).then(idsOf)).toEqual(['a']);

  const older = createDocuments(connect(second.url, { schema: one, mutators: {} })).open(
    'pages',
    'a',
    'body',
  );
  await older.ready;
  older.doc.getText('body').insert(0, 'Older app ');
  await eventually(() => textAt(second.db)).toMatch(/^Older app word/);
  const plain = await openText(connect(second.url, { schema: two, mutators: {} }), 'a', 'plain');
  await type(plain, 'x');
  await eventually(() => plain.state.error?.message).toMatch(/text that is in no document/);
  await editDocument(second.db, 'issues', 'a', 'plain', (doc) => doc.getText('body').insert(0, 'Old text'));
  await shows(plain, 'Old text');
});

test('wrong set-ups say why', async () => {
  const { ann } = await team();
  expect((await failureOf(startServer({ schema, rules: {} }))).message).toMatch(/serveDocuments/);
  expect(() => createDocuments(ann).open('issues', 'a', 'descripton')).toThrow(/Did you mean "description"/);
  expect(() => createDocuments(ann).open('issues', 7, 'description')).toThrow(/must be a string/);
  expect(() =>
    defineSchema({ version: 1, collections: { a: collection({ b: documentField().default('x') }) } }),
  ).toThrow(/is a document/);
  await ann.close();
  expect(await codeOf(createDocuments(ann).open('issues', 'a', 'description').ready)).toBe('closed');
});

test("a document is in a server's backup and in a device's export", async () => {
  const server = await startServer(serverOptions());
  await server.db.collection('teams').insertMany(TEAMS);
  await issuesOf(server.db).insert({ id: 'a' });
  const ann = connect(server.url, { schema, mutators: {}, user: 'ann' });
  const a = await openText(ann);
  await type(a, 'Sent');
  await ann.sync.flush();
  const dataDir = join(temporaryDir(), 'backup');
  await server.backup(dataDir);
  expect(await textAt((await startServer({ ...serverOptions(), dataDir })).db)).toBe('Sent');

  ann.sync.pause();
  await type(a, ', and not');
  const other = connect(server.url, { schema, mutators: {}, user: 'ann' });
  other.sync.pause();
  await importDatabase(other, exportDatabase(ann));
  await shows(await openText(other), 'Sent, and not');
});

test('typing goes ahead of a write that is made after it', async () => {
  const { server, bob } = await team();
  (await openText(bob)).text.insert(0, 'My report');
  const undo = createUndo(bob);
  await bob.collection('issues').delete('a');
  await undo.undo();
  await server.settle();
  expect(await bob.sync.rejected()).toEqual([]);
  expect(await textAt(server.db)).toBe('My report');
});

test('an edit whose neighbours were never side by side is refused, since copies would order it differently', async () => {
  const { server, ann, bob } = await team();
  const a = await openText(ann);
  await type(a, 'hello world');
  await server.settle();
  const outcomes = [];
  for (const [left, right] of [
    [8, 3],
    [3, 3],
    [1, 6],
    [2, 3],
  ]) {
    const doc = new Y.Doc();
    Y.applyUpdate(doc, Y.encodeStateAsUpdate(a.doc));
    const known = Y.encodeStateVector(doc);
    doc.getText('body').insert(3, 'XY');
    Object.assign(doc.store.clients.get(doc.clientID)[0], {
      origin: Y.createID(a.doc.clientID, left),
      rightOrigin: Y.createID(a.doc.clientID, right),
    });
    const update = Y.encodeStateAsUpdate(doc, known);
    outcomes.push((await bob.collection(UPDATES).insert({ rowId: 'a', update }).confirmed).status);
  }
  expect(outcomes).toEqual(['rejected', 'rejected', 'rejected', 'applied']);
  expect(await textAt(server.db)).toBe('helXYlo world');
});

test("an editor's undo of an edit that was rolled back changes nothing", async () => {
  const { server, ann, device } = await team();
  await type(await openText(ann), 'Shared');
  await server.settle();
  const vic = await openText(device('vic'));
  const editor = new Y.UndoManager(vic.text);
  vic.text.delete(0, 2);
  await eventually(() => vic.state.error?.code).toBe('forbidden');
  await eventually(() => vic.text.toString()).toBe('Shared');
  editor.undo();
  expect(vic.text.toString()).toBe('Shared');
});

test('readDocument refuses an id that is a filter, and a field that is no document', async () => {
  const { server } = await team();
  await expect(readDocument(server.db, 'issues', { $ne: '' }, 'description')).rejects.toThrow(/id/);
  await expect(readDocument(server.db, 'issues', 'a', 'title')).rejects.toThrow(/no documentField/);
});

test('no honest edit fails the check of neighbours', () => {
  const step = fc.record({ who: fc.nat(2), what: fc.nat(9), at: fc.nat(40), other: fc.nat(2) });
  fc.assert(
    fc.property(fc.array(step, { minLength: 40, maxLength: 120 }), (steps) => {
      const server = new Y.Doc();
      const users = [1, 2, 3].map((clientID) => {
        const doc = Object.assign(new Y.Doc(), { clientID });
        const [list, map] = [doc.getXmlFragment('list'), doc.getMap('map')];
        return { doc, list, map, undo: new Y.UndoManager([list, map], { captureTimeout: 0 }) };
      });
      const send = ({ doc }) => {
        const update = Y.encodeStateAsUpdate(doc, Y.encodeStateVector(server));
        integrate('body', server, update, inspect('body', server, update, false), false);
      };
      for (const { who, what, at, other } of steps) {
        const { doc, list, map, undo } = users[who];
        const text = list.length > 0 ? list.get(other % list.length) : undefined;
        if (what === 0 || !text) list.insert(at % (list.length + 1), [new Y.XmlText('abc')]);
        else if (what <= 2) text.insert(at % (text.length + 1), 'xy', what === 2 ? { bold: true } : {});
        else if (what === 3)
          text.delete(at % (text.length + 1), Math.min(2, text.length - (at % (text.length + 1))));
        else if (what === 4) list.delete(at % list.length, 1);
        else if (what === 5) undo.undo();
        else if (what === 6) at % 2 ? undo.redo() : map.set('key', at);
        else if (what === 7) send(users[who]);
        else Y.applyUpdate(doc, Y.encodeStateAsUpdate(server));
      }
      users.forEach(send);
      for (const { doc } of users) Y.applyUpdate(doc, Y.encodeStateAsUpdate(server));
      expect(users[0].list.toJSON()).toBe(server.getXmlFragment('list').toJSON());
    }),
    { seed: 7, numRuns: scaled({ quick: 200, full: 2000 }) },
  );
}, 120_000);
