import { describe, expect, test, vi } from 'vitest';
import { createDatabase, increment, memoryStorage, TidewaterError } from '../../src/index.ts';
import { schema, seedLists } from '../app.ts';
import { failureOf, idsOf, openDatabase, record } from '../setup.ts';

const milk = { listId: 'home', title: 'Milk' };

describe('a plain write', () => {
  test('gives a frozen row with its defaults and a time-ordered id', async () => {
    const todos = openDatabase().collection('todos');
    const rows = await todos.insertMany(Array.from({ length: 5000 }, () => milk));
    expect(rows[0]).toEqual({ id: rows[0].id, ...milk, done: false, due: null, votes: 0 });
    expect(rows[0].id).toMatch(/^[0-9a-f]{8}-[0-9a-f]{4}-7[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$/);
    expect(Object.isFrozen(rows[0])).toBe(true);
    expect(idsOf(await todos.find())).toEqual(idsOf(rows));
  });

  test('copies its input when it is called, even if it has to wait', async () => {
    const todos = openDatabase().collection('todos');
    const input = { ...milk, due: new Date(1000) };
    const write = todos.insert(input);
    input.title = 'Changed';
    input.due.setTime(2000);
    expect(await write).toMatchObject({ title: 'Milk', due: new Date(1000) });
  });

  test('applies in call order, and a later read sees it without waiting for it', async () => {
    const todos = openDatabase().collection('todos');
    todos.insert({ id: 'a', ...milk });
    todos.update('a', { votes: increment(2) });
    todos.upsert({ id: 'a', ...milk, title: 'Oat milk' });
    expect(await todos.get('a')).toMatchObject({ title: 'Oat milk', votes: 2 });
  });

  test('reaches listeners before the call returns', async () => {
    const db = openDatabase();
    const watched = record(db, { todos: {} });
    await watched.until();
    db.collection('todos').insert(milk);
    expect(watched.seen.at(-1).data.todos).toHaveLength(1);
  });

  test.each([
    [{ listId: 'home' }, 'todos.title is required'],
    [{ ...milk, titel: 'x' }, 'todos has no field "titel". Did you mean "title"?'],
    [{ ...milk, votes: 1.5 }, 'todos.votes must be a whole number'],
    [{ ...milk, votes: Number.NaN }, 'todos.votes is NaN'],
    [{ ...milk, due: new Date('never') }, 'todos.due is an invalid date'],
    [{ ...milk, due: '2026-01-01' }, 'todos.due must be a Date, not a string'],
    [{ ...milk, title: 'half \ud83d' }, 'todos.title holds a lone surrogate'],
    [{ ...milk, votes: increment(1) }, 'todos.votes must be a whole number'],
    [{ ...milk, id: '' }, 'todos.id must have 1 to 512 characters'],
    [null, 'todos takes a plain object, not null'],
  ])('refuses %j by name, and changes nothing', async (row, message) => {
    const todos = openDatabase().collection('todos');
    const write = todos.insertMany([milk, row]);
    const error = await failureOf(write);
    expect(error).toBeInstanceOf(TidewaterError);
    expect(error).toMatchObject({ code: 'invalid_row', message: expect.stringContaining(message) });
    expect(await write.confirmed).toEqual({ status: 'rejected', error });
    expect(await todos.count()).toBe(0);
  });

  test('fails on a missing row or a taken id, but a second delete is no error', async () => {
    const todos = openDatabase().collection('todos');
    await todos.insert({ id: 'a', ...milk });
    expect((await failureOf(todos.insert({ id: 'a', ...milk }))).code).toBe('unique_violation');
    await Promise.all([todos.delete('a'), todos.delete('a')]);
    expect((await failureOf(todos.update('a', { done: true }))).code).toBe('not_found');
  });

  test('to many rows gives their number, and needs a where', async () => {
    const db = openDatabase();
    await seedLists(db);
    const todos = db.collection('todos');
    expect(await todos.updateMany({ 'list.name': 'Home' }, { done: true })).toBe(1);
    expect((await failureOf(todos.deleteMany(undefined))).code).toBe('invalid_query');
    expect((await failureOf(todos.deleteMany({ listId: undefined }))).code).toBe('invalid_query');
    expect(await todos.deleteMany({ done: true })).toBe(1);
    expect(idsOf(await todos.find())).toEqual(['report']);
  });

  test('with a key that was used does nothing, and gives the first result, also after a restart', async () => {
    const storage = memoryStorage();
    const db = openDatabase({ storage });
    const first = await db.collection('todos').insert(milk, { idempotencyKey: 'k' });
    await db.close();
    const todos = openDatabase({ storage }).collection('todos');
    expect(await todos.insert(milk, { idempotencyKey: 'k' })).toEqual(first);
    expect(await todos.count()).toBe(1);
  });
});

describe('a transaction', () => {
  test('sees its own writes, and reaches listeners as one change', async () => {
    const db = openDatabase();
    const watched = record(db, { lists: { include: { todos: true } } });
    await watched.until();
    const count = await db.transact(async (tx) => {
      await tx.collection('lists').insert({ id: 'home', name: 'Home' });
      await tx.collection('todos').insert(milk);
      expect(await db.collection('todos').count()).toBe(0);
      return (await tx.query({ todos: { where: { 'list.name': 'Home' } } })).todos.length;
    });
    expect(count).toBe(1);
    expect(watched.seen.map(({ data }) => data.lists.map((list) => list.todos.length))).toEqual([[], [1]]);
  });

  test('writes nothing if it throws, and rejects with what was thrown', async () => {
    const db = openDatabase();
    const thrown = new Error('No');
    const write = db.transact(async (tx) => {
      await tx.collection('todos').insert(milk);
      throw thrown;
    });
    expect(await failureOf(write)).toBe(thrown);
    expect((await write.confirmed).error).toMatchObject({ code: 'write_failed', cause: thrown });
    expect(await db.collection('todos').count()).toBe(0);
  });

  test('can catch a failed call and go on, with none of that call left', async () => {
    const db = openDatabase();
    await db.transact(async (tx) => {
      const todos = tx.collection('todos');
      await todos
        .insertMany([
          { id: 'a', ...milk },
          { id: 'a', ...milk },
        ])
        .catch(() => {});
      await todos.insert({ id: 'b', ...milk });
    });
    expect(idsOf(await db.collection('todos').find())).toEqual(['b']);
  });

  test('takes calls that are not awaited, and fails if one of them does', async () => {
    const db = openDatabase();
    await db.transact((tx) => void tx.collection('todos').insert({ id: 'a', ...milk }));
    const write = db.transact((tx) => {
      tx.collection('todos').delete('a');
      tx.collection('todos').update('missing', { done: true });
    });
    expect((await failureOf(write)).code).toBe('not_found');
    expect(await db.collection('todos').count()).toBe(1);
  });

  test('cannot be used once it has ended', async () => {
    const db = openDatabase();
    const { tx } = await db.transact((tx) => ({ tx }));
    expect((await failureOf(tx.collection('todos').insert(milk))).code).toBe('closed');
  });

  test('that waits for a write outside it is ended with advice, and the write goes on', async () => {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    try {
      const db = openDatabase();
      const stuck = failureOf(db.transact(() => db.collection('todos').insert(milk)));
      await vi.advanceTimersByTimeAsync(60_000);
      expect(await stuck).toMatchObject({
        code: 'timeout',
        message: expect.stringContaining('use tx and not db'),
      });
      expect(await db.collection('todos').count()).toBe(1);
    } finally {
      vi.useRealTimers();
    }
  });
});

describe('opening and closing', () => {
  test('close stores the writes made before it, and refuses those after', async () => {
    const storage = memoryStorage();
    const db = openDatabase({ storage });
    const before = db.collection('todos').insert(milk);
    const closing = db.close();
    expect((await failureOf(db.collection('todos').insert(milk))).code).toBe('closed');
    expect((await failureOf(db.collection('todos').find())).code).toBe('closed');
    await closing;
    expect(await openDatabase({ storage }).collection('todos').find()).toEqual([await before]);
  });

  test('outside a browser a storage must be named', async () => {
    const db = createDatabase({ name: 'app', schema });
    const watched = record(db, { todos: {} });
    const error = await failureOf(db.ready);
    expect(error).toMatchObject({
      code: 'invalid_option',
      message: expect.stringContaining('sqliteStorage'),
    });
    expect(await failureOf(db.collection('todos').insert(milk))).toBe(error);
    expect(await watched.until()).toEqual({ data: { todos: [] }, complete: false, error });
    await db.close();
  });

  test('a misspelt option is refused', () => {
    expect(() => createDatabase({ name: 'app', remot: {} })).toThrow('Did you mean "remote"?');
  });
});
