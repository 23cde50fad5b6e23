import { describe, expect, test } from 'vitest';
import { collection, defineSchema, increment, memoryStorage, renameField, s } from '../../src/index.ts';
import { idsOf } from '../setup.ts';
import { quiet } from '../sync/rig.ts';
import { pause, settle, todo, todoFields } from './conformance-rig.ts';
import { directRig, isPush, rigWithMilk, todosOnly } from './direct-rig.ts';

describe.each([true, false])('with a backend that keeps marks: %s', (keepsMarks) => {
  const begin = (options) => rigWithMilk(keepsMarks, options);

  test('a restart between two changes of a row repeats neither', async () => {
    const net = await begin();
    net.breakAt(({ changes }) => changes?.[0].json.votes === 11);
    const { rows } = net.db;
    await Promise.all([
      rows.update('milk', { votes: increment(1) }),
      rows.insert(todo('tea')),
      rows.update('milk', { votes: increment(10) }),
    ]);
    await net.restart();
    await settle(net.db);
    expect([net.stored('milk').votes, await net.db.rows.find()]).toEqual([
      11,
      [todo('milk', { votes: 11 }), todo('tea')],
    ]);
  });

  test('a lost answer is still recognised after an opening that stayed offline and wrote more', async () => {
    const net = await begin();
    net.breakAt(isPush, { arrives: true });
    await net.db.rows.update('milk', { votes: increment(1) });
    await net.restart({ mends: false });
    await net.db.rows.update('milk', { votes: increment(10) });
    net.db.sync.resume();
    await net.restart();
    await settle(net.db);
    expect(net.stored('milk').votes).toBe(11);
  });

  test('a refusal is not passed off as applied after a restart', async () => {
    const net = await begin();
    net.breakAt(({ changes }) => changes?.[0].json.done, { arrives: true });
    const { rows } = net.db;
    await Promise.all([
      rows.update('milk', { title: 'refused' }),
      rows.insert(todo('tea')),
      rows.update('milk', { done: true }),
    ]);
    await net.restart();
    await settle(net.db);
    expect(await net.db.sync.rejected()).toMatchObject([{ operations: [{ values: { title: 'refused' } }] }]);
  });

  test('an edit that undoes one whose answer was lost is sent', async () => {
    const net = await begin();
    net.breakAt(isPush, { arrives: true });
    await net.db.rows.update('milk', { title: 'other' });
    await net.restart();
    await net.db.rows.update('milk', { title: 'milk' });
    await settle(net.db);
    expect(net.stored('milk').title).toBe('milk');
  });

  test("an edit does not lose to the device's own earlier one, which another device has built on", async () => {
    const net = await begin({ schema: todosOnly({ conflict: 'serverWins' }) });
    net.breakAt(isPush, { arrives: true });
    await net.db.rows.update('milk', { title: 'one' });
    await net.restart();
    await net.db.rows.update('milk', { title: 'two' });
    net.put(todo('milk', { title: 'one', done: true }));
    await settle(net.db);
    expect(net.stored('milk')).toMatchObject({ title: 'two', done: true });
  });

  test('later edits that come back to the value last seen still win', async () => {
    const net = await begin();
    pause(net.db);
    net.put(todo('milk', { title: 'theirs' }));
    await net.clock.advance(1000);
    for (const title of ['typo', 'milk']) await net.db.rows.update('milk', { title });
    await settle(net.db);
    expect(net.stored('milk').title).toBe('milk');
  });

  test('writes to a row that an earlier push has moved out of the filter are applied', async () => {
    const net = await begin({ sync: { collections: { todos: { where: { done: false } } } } });
    const { rows } = net.db;
    await rows.insert(todo('tea')).confirmed;
    pause(net.db);
    await rows.updateMany({ listId: 'home' }, { done: true });
    await rows.insertMany(Array.from({ length: 100 }, (_, i) => todo(`t${i}`, { done: true })));
    await rows.update('milk', { votes: increment(1) });
    await rows.delete('tea');
    await settle(net.db);
    expect([net.stored('milk'), net.stored('tea')]).toMatchObject([{ done: true, votes: 1 }, null]);
    expect([await rows.count(), await net.db.sync.rejected()]).toEqual([0, []]);
  });

  test('after an upgrade, queued writes are sent in its terms, and a new field keeps what the backend has', async () => {
    const net = directRig({ keepsMarks });
    const storage = memoryStorage();
    net.put(todo('milk', { colour: 'red' }));
    const old = net.device({ storage });
    await settle(old);
    pause(old);
    await old.rows.update('milk', { title: 'Oat milk' });
    await old.close();
    const { title: text, ...kept } = todoFields;
    const schema = defineSchema({
      version: 2,
      collections: { todos: collection({ ...kept, text, colour: s.string().optional() }) },
      migrations: { 2: [renameField('todos', 'title', 'text')] },
    });
    const db = net.device({ storage, schema, sync: { names: { todos: { fields: { text: 'title' } } } } });
    await settle(db);
    expect(net.stored('milk')).toMatchObject({ title: 'Oat milk', colour: 'red' });
    expect(await db.rows.get('milk')).toMatchObject({ text: 'Oat milk', colour: 'red' });
  });
});

test('an edit and a deletion whose answer is lost are not rejected, though the mark went with the row', async () => {
  const net = directRig();
  net.put(todo('milk'));
  const db = net.device();
  await settle(db);
  net.breakAt(isPush);
  await Promise.all([db.rows.update('milk', { done: true }), db.rows.delete('milk')]);
  await quiet();
  net.around = (call, run) => (isPush(call) ? [{ status: 'conflict', record: null }] : run());
  await settle(db);
  expect([await db.sync.rejected(), await db.rows.count()]).toEqual([[], 0]);
});

test('an older app does not send part of a write that a later one made', async () => {
  const net = directRig();
  const storage = memoryStorage();
  const schema = todosOnly({}, { colour: s.string().optional() }, { version: 2 });
  const later = net.device({ storage, schema });
  pause(later);
  await later.rows.insert(todo('milk', { colour: 'red' }));
  await later.close();
  const old = net.device({ storage });
  await expect(old.sync.flush()).rejects.toMatchObject({ code: 'upgrade_required' });
  await old.close();
  await settle(net.device({ storage, schema }));
  expect(net.stored('milk').colour).toBe('red');
});

test('an edit made while a pulled row is being stored has not seen that row', async () => {
  const net = directRig();
  net.put(todo('milk'));
  const inner = memoryStorage();
  let whileStoring = null;
  const open = async (...args) => {
    const handle = await inner.open(...args);
    const commit = (...batch) => {
      whileStoring?.();
      return handle.commit(...batch);
    };
    return { ...handle, commit };
  };
  const db = net.device({ schema: todosOnly({ conflict: 'serverWins' }), storage: { ...inner, open } });
  await settle(db);
  net.put(todo('milk', { title: 'theirs' }));
  let write = null;
  whileStoring = () => {
    write ??= db.rows.update('milk', { title: 'mine' });
  };
  await settle(db);
  await write.confirmed;
  expect(net.stored('milk').title).toBe('theirs');
});

test('a listing that another tab has carried on removes no row', async () => {
  const net = directRig();
  for (const id of 'abcdef') net.put(todo(id));
  const options = { storage: memoryStorage(), sync: { pageSize: 2, reconcileMs: 1000 } };
  const a = net.device(options);
  await settle(a);
  pause(a);
  await net.clock.advance(1000);
  const b = net.device(options);
  pause(b);
  for (const [db, stop] of [
    [a, 2],
    [b, 4],
  ]) {
    net.breakAt(({ checkpoint }) => checkpoint === stop);
    db.sync.resume();
    await quiet(40);
    expect(net.calls.at(-1).checkpoint).toBe(stop);
    pause(db);
  }
  net.mend();
  await settle(a);
  expect(idsOf(await a.rows.find()).join('')).toBe('abcdef');
});
