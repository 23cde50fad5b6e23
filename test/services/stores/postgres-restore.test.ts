import { expect, test } from 'vitest';
import { after, EMPTY } from '../../../src/stores/conformance/checks.ts';
import { failureOf, idsOf } from '../../setup.ts';
import { usePostgres } from './postgres-client.ts';
import { newPrefix } from './shared.ts';
import { openLog } from './sql.ts';

const { store, client } = usePostgres();

const shape = { open: false, fields: { title: { kind: 'string', optional: false } } };
const tables = { orders: shape, todos: shape };

/** `orders` is adopted and `todos` is the store's. The one that is named had three rows, and is now empty and has no key. */
async function inMidRestore(name) {
  const schema = newPrefix();
  const sql = await client(schema);
  await sql('CREATE TABLE orders (id text PRIMARY KEY, title text)');
  const log = await openLog(store(schema, { adopt: { orders: {} } }));
  await log.append(after(EMPTY, []), { tables, changes: [] });
  const row = (id) => ({ collection: name, id, data: JSON.stringify({ id, title: id }), meta: null });
  const add = async (...records) => log.append(after(await log.head(), records), { tables });
  await add(row('a'), row('b'), row('c'));
  await sql(
    `CREATE TABLE dump AS TABLE ${name}; DROP TABLE ${name}; CREATE TABLE ${name} (id text, title text)`,
  );
  return { log, sql, row, add };
}

test.each(['orders', 'todos'])(
  'no write gets into %s between its replacement and the check',
  async (name) => {
    const { sql, row, add } = await inMidRestore(name);
    for (const record of [row('new'), row('a'), { ...row('b'), data: null }])
      expect((await failureOf(add(record))).stopped).toMatchObject({ collection: name });
    expect(await sql(`TABLE ${name}`)).toEqual([]);
  },
);

test.each(['orders', 'todos'])(
  '%s is stopped while it has no key and lacks most of its rows',
  async (name) => {
    const { log, sql } = await inMidRestore(name);
    await sql(`INSERT INTO ${name} VALUES ('a', 'a'), ('x', 'x'), ('y', 'y'), ('z', 'z')`);
    expect(await log.checkTables(tables)).toEqual([
      { collection: name, reason: expect.stringContaining('lacks most of its rows') },
    ]);
    expect(await log.outside(tables)).toBeUndefined();

    await sql(`ALTER TABLE ${name} ADD PRIMARY KEY (id)`);
    expect(await log.checkTables(tables)).toEqual([]);
    const { rows } = await log.outside(tables);
    expect(idsOf(rows.filter(({ fields }) => !fields)).sort()).toEqual(['b', 'c']);
  },
);

test('a check that may not repair reports a stop, and changes nothing', async () => {
  const { log, sql } = await inMidRestore('todos');
  expect(await log.checkTables(tables, { repair: false })).toMatchObject([{ collection: 'todos' }]);
  await sql('INSERT INTO todos TABLE dump');
  const state = () =>
    sql(`SELECT layout, relhastriggers, relhasindex, (SELECT count(*) FROM tidewater_outside)
      FROM tidewater_heads, pg_class WHERE oid = 'todos'::regclass`);
  const before = await state();
  expect(await log.checkTables(tables, { repair: false })).toEqual([]);
  expect(await state()).toEqual(before);
  await log.checkTables(tables);
  expect(await state()).toMatchObject([{ relhastriggers: true, relhasindex: true, count: '3' }]);
});
