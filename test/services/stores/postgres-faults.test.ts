import { expect, onTestFinished, test, vi } from 'vitest';
import { collection, removeField, s } from '../../../src/index.ts';
import { after, EMPTY } from '../../../src/stores/conformance/checks.ts';
import { Pool } from '../../../src/stores/sql/pool.ts';
import { failureOf, idsOf } from '../../setup.ts';
import { usePostgres } from './postgres-client.ts';
import { newPrefix } from './shared.ts';
import { openLog, startNode } from './sql.ts';

const { url, store, client, setUp } = usePostgres();

const titled = collection({ title: s.string() });
const app = { collections: { orders: titled, todos: titled } };
const prepare = 'CREATE TABLE orders (id text PRIMARY KEY, title text)';
const adopt = { orders: {} };

const onBad = (statement) => `CREATE FUNCTION guard() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    IF NEW.title = 'bad' THEN ${statement}; END IF; RETURN NEW; END $$;
  CREATE TRIGGER guard BEFORE INSERT ON orders FOR EACH ROW EXECUTE FUNCTION guard();
  CREATE TRIGGER guard BEFORE INSERT ON todos FOR EACH ROW EXECUTE FUNCTION guard()`;

test.each([
  ["RAISE 'Only managers may' USING ERRCODE = '42501'", /: Only managers may$/],
  ["RAISE 'The quota is used up' USING ERRCODE = '53400'", /: The quota is used up$/],
  ["RAISE 'Closed for the day'", /: Closed for the day$/],
  ["PERFORM current_setting('app.user_id')", /a trigger failed.*"app\.user_id"/],
  ['INSERT INTO no_audit VALUES (1)', /a trigger failed.*"no_audit" does not exist/],
  ['PERFORM (SELECT generate_series(1, 2))', /a trigger failed.*21000/],
  ['PERFORM amvalidate(0)', /a trigger failed.*XX000/],
])('a trigger that runs %s rejects that write alone', async (statement, message) => {
  const { sql, db } = await setUp(app, { prepare, adopt });
  await sql(onBad(statement));
  for (const name of ['orders', 'todos']) {
    const outcomes = await Promise.all(
      ['first', 'bad', 'last'].map((title) => db.collection(name).insert({ id: title, title }).confirmed),
    );
    expect(outcomes).toMatchObject([
      { status: 'applied' },
      { status: 'rejected', error: { code: 'invalid_row', message: expect.stringMatching(message) } },
      { status: 'applied' },
    ]);
    expect(idsOf(await sql(`SELECT id FROM ${name} ORDER BY id`))).toEqual(['first', 'last']);
  }
});

test('columns of a domain that forbids null need not be mapped, or be in a write', async () => {
  const { sql, db, rows } = await setUp(
    { collections: { orders: collection({ title: s.string(), kind: s.string().optional() }) } },
    {
      prepare: `CREATE DOMAIN code AS text NOT NULL DEFAULT 'none';
        CREATE TABLE orders (id text PRIMARY KEY, title text, kind code, region code);
        INSERT INTO orders VALUES ('a', 'Milk', 'food', 'north'), ('b', 'Rye', 'food', 'south')`,
      adopt,
    },
  );
  const orders = db.collection('orders');
  expect(idsOf(await rows('orders'))).toEqual(['a', 'b']);
  await orders.update('a', { title: 'Tea' });
  await orders.delete('b');
  await orders.insert({ id: 'c', title: 'Oats' }).confirmed;
  expect(await sql('SELECT * FROM orders ORDER BY id')).toEqual([
    { id: 'a', title: 'Tea', kind: 'food', region: 'north' },
    { id: 'c', title: 'Oats', kind: 'none', region: 'none' },
  ]);
});

const shape = { open: false, fields: { title: { kind: 'string', optional: false } } };
const tables = { orders: shape, todos: shape };
const row = (name, id) => ({ collection: name, id, data: JSON.stringify({ id, title: id }), meta: null });

/** A log of a role that is no superuser. `orders` is adopted and `todos` is the store's, and each has the row `a`. */
async function openTables() {
  const schema = newPrefix();
  const sql = await client(schema);
  await sql(
    `CREATE ROLE ${schema}; GRANT ALL ON SCHEMA ${schema} TO ${schema}; SET ROLE ${schema}; ${prepare}`,
  );
  onTestFinished(() => sql(`ROLLBACK; RESET ROLE; DROP OWNED BY ${schema}; DROP ROLE ${schema}`));
  const address = new URL(url());
  address.searchParams.set('options', `-c role=${schema}`);
  const log = await openLog(store(schema, { url: address.href, adopt }));
  await log.append(after(EMPTY, []), { tables, changes: [] });
  const add = async (...records) => log.append(after(await log.head(), records), { tables });
  await add(row('orders', 'a'), row('todos', 'a'));
  return { log, sql, add, other: await client(schema) };
}

const BREAKS = [
  ['ALTER TABLE # RENAME title TO label', 'ALTER TABLE # RENAME label TO title', 'no column "title"'],
  ['ALTER TABLE # DROP title', 'ALTER TABLE # ADD title text', 'no column "title"'],
  ['ALTER TABLE # ALTER title TYPE bytea USING NULL', 'ALTER TABLE # ALTER title TYPE text', 'type bytea'],
  ['ALTER TABLE # RENAME TO away', 'ALTER TABLE away RENAME TO #', 'no table'],
  ['REVOKE ALL ON # FROM CURRENT_USER', 'GRANT ALL ON # TO CURRENT_USER', 'no permission'],
];

test.each(BREAKS)('%s stops that collection alone, until %s', async (harm, mend, why) => {
  const { log, sql, add } = await openTables();
  for (const [broken, sound] of [
    ['orders', 'todos'],
    ['todos', 'orders'],
  ]) {
    await sql(`UPDATE ${broken} SET title = 'theirs'; UPDATE ${sound} SET title = 'theirs' WHERE id = 'a'`);
    await sql(harm.replace('#', broken));
    const stopped = { collection: broken, reason: expect.stringContaining(why) };
    const { rows } = await log.outside(tables);
    expect(rows.filter((each) => each.collection === sound && each.id === 'a')).toHaveLength(1);
    expect(await log.checkTables(tables)).toEqual([stopped]);
    expect(await failureOf(add(row(sound, 'x'), row(broken, 'a')))).toMatchObject({ stopped });
    const rest = await log.outside(tables);
    expect(new Set(rest.rows.map((each) => each.collection))).toEqual(new Set([sound]));
    expect(await add(row(sound, `beside ${broken}`))).toBe(true);

    await sql(mend.replace('#', broken));
    expect(await log.checkTables(tables)).toEqual([]);
    const all = await log.outside(tables);
    expect(all.rows.map((each) => each.collection)).toContain(broken);
    const commit = after(await log.head(), [row(broken, 'new')]);
    expect(await log.append(commit, { tables, absorbs: all.token })).toBe(true);
  }
});

test('a check of tables that have not changed is one query, and still notices a change', async () => {
  const { log, sql } = await openTables();
  await log.checkTables(tables);
  const { use } = Pool.prototype;
  let queries = vi.fn();
  const counting = vi.spyOn(Pool.prototype, 'use').mockImplementation(function (work) {
    return use.call(this, (query) => {
      queries = vi.fn(query);
      return work(queries);
    });
  });
  onTestFinished(() => counting.mockRestore());
  expect(await log.checkTables(tables)).toEqual([]);
  expect(queries).toHaveBeenCalledOnce();
  await sql(
    'ALTER TABLE orders DISABLE TRIGGER USER; DELETE FROM orders; ALTER TABLE orders ENABLE TRIGGER USER',
  );
  expect(await log.checkTables(tables)).toEqual([]);
  expect((await log.outside(tables)).rows).toEqual([{ collection: 'orders', id: 'a', fields: null }]);
});

test('a table that may be read and not written stops its writes, and a policy rejects a row', async () => {
  const { sql, add } = await openTables();
  await sql('REVOKE INSERT ON orders, todos FROM CURRENT_USER');
  for (const name of ['orders', 'todos'])
    expect((await failureOf(add(row(name, 'b')))).stopped).toEqual({
      collection: name,
      reason: expect.stringContaining(`permission denied for table ${name}`),
    });
  await sql(`GRANT ALL ON orders TO CURRENT_USER; ALTER TABLE orders ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
    CREATE POLICY only_some ON orders USING (true) WITH CHECK (title <> 'b')`);
  expect(await failureOf(add(row('orders', 'c'), row('orders', 'b')))).toMatchObject({
    record: { id: 'b' },
    message: expect.stringContaining('policy'),
  });
});

test('a table that cannot be made stops its collection alone', async () => {
  const { log, other, add } = await openTables();
  await other(
    "DO $$ BEGIN EXECUTE format('REVOKE CREATE ON SCHEMA %1$I FROM %1$I', current_schema()); END $$",
  );
  const commit = after(await log.head(), [row('todos', 'b'), row('memos', 'a')]);
  const error = await failureOf(log.append(commit, { tables: { ...tables, memos: shape } }));
  expect(error.stopped).toEqual({
    collection: 'memos',
    reason: expect.stringContaining('permission denied'),
  });
  expect(await add(row('todos', 'b'))).toBe(true);
});

test("a long queue of a broken or locked table holds up no other table's changes", async () => {
  const { log, sql, other } = await openTables();
  await sql(
    "INSERT INTO orders SELECT n FROM generate_series(1, 10001) n; UPDATE todos SET title = 'theirs'",
  );
  const expected = [{ collection: 'todos', id: 'a', fields: { title: 'theirs' } }];
  await other('BEGIN; LOCK orders');
  expect((await log.outside(tables)).rows).toEqual(expected);
  await other('ALTER TABLE orders DROP title; COMMIT');
  expect((await log.outside(tables)).rows).toEqual(expected);
});

test('a lock that is not freed in time is an outage, and neither rejects nor stops anything', async () => {
  const schema = newPrefix();
  const [log, sql] = [await openLog(store(schema, { timeoutMs: 1500 })), await client(schema)];
  const first = after(EMPTY, [row('todos', 'a')]);
  await log.append(first, { tables });
  await sql('BEGIN; LOCK todos');
  const error = await failureOf(log.append(after(first, [row('todos', 'b')]), { tables }));
  expect(['storage_failed', 'timeout']).toContain(error.code);
});

test('an upgrade may remove the field whose column was dropped by hand', async () => {
  const collections = { orders: collection({ title: s.string(), old: s.string() }) };
  const { schema, sql, node, db } = await setUp(
    { collections },
    {
      prepare: `${prepare}; ALTER TABLE orders ADD old text; INSERT INTO orders VALUES ('a', 'Milk', 'x')`,
      adopt,
    },
  );
  await Promise.all([db.close(), node.close()]);
  await sql("ALTER TABLE orders DROP old; UPDATE orders SET title = 'Tea'");
  const next = await startNode(store(schema, { adopt }), {
    version: 2,
    collections: { orders: titled },
    migrations: { 2: [removeField('orders', 'old')] },
  });
  expect(await (await next.device()).collection('orders').find()).toEqual([{ id: 'a', title: 'Tea' }]);
});
