import { randomUUID } from 'node:crypto';
import mysql from 'mysql2/promise';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { collection, s } from '../../../src/index.ts';
import { add, after, EMPTY, NOTES, note } from '../../../src/stores/conformance/checks.ts';
import { mysqlStore } from '../../../src/stores/mysql/index.ts';
import { failureOf } from '../../setup.ts';
import { startMariadb, startMysql } from '../servers/mysql.ts';
import { loadMysql } from './dumps/mysql.ts';
import { testFixtures } from './fixtures.ts';
import { newPrefix, testStore } from './shared.ts';
import { openLog, startNode, testSqlStore } from './sql.ts';

describe.each([
  ['mysql', startMysql],
  ['mariadb', startMariadb],
] as const)('%s', (name, start) => {
  let server: Awaited<ReturnType<typeof startMysql>>;
  beforeAll(async () => {
    server = await start();
  });
  afterAll(() => server?.stop());

  const store = (prefix, options = {}) => mysqlStore({ url: server.url, prefix, ...options });

  async function client(prefix) {
    const connection = await mysql.createConnection({
      uri: server.url,
      multipleStatements: true,
      dateStrings: true,
    });
    onTestFinished(() => connection.end());
    return async (text) => (await connection.query(text.replaceAll('@', prefix)))[0];
  }

  async function tables(prefix) {
    const rows = await (await client(prefix))(`SHOW TABLES LIKE '@%'`);
    const names = rows.map((row) => Object.values(row)[0].slice(prefix.length));
    return names.filter((name) => !name.startsWith('tidewater_')).sort();
  }

  testFixtures(name, async (text, prefix) => {
    await loadMysql(server.url, prefix, text);
    return store(prefix);
  });

  testStore({
    module: new URL('../../../src/stores/mysql/index.ts', import.meta.url).href,
    factory: 'mysqlStore',
    url: () => server.url,
    options: (url, prefix) => ({ url, prefix }),
    async afterUpgrade(prefix) {
      expect(await (await client(prefix))('SELECT * FROM @tasks')).toEqual([
        { id: 'a', title: 'Milk', stars: 3 },
      ]);
    },
  });
  testSqlStore({ url: () => server.url, store, client, tables });

  test('each kind of field has a typed column', async () => {
    const prefix = newPrefix();
    const fields = {
      s: s.string(),
      n: s.number(),
      i: s.integer(),
      b: s.boolean(),
      d: s.date(),
      far: s.date(),
      y: s.bytes(),
      j: s.json(),
    };
    const node = await startNode(store(prefix), {
      collections: { things: collection(fields, { open: true }) },
    });
    const plain = { id: 'a ', s: `'\\?\0🌊`, n: 0.1, i: 2 ** 53 - 1 };
    const d = new Date('2024-02-29T12:00:00.123Z');
    await node.db
      .collection('things')
      .insert({ ...plain, b: true, d, far: new Date(8e15), y: Uint8Array.of(0, 255), j: { a: [1] }, z: 1 });
    expect(await (await client(prefix))('SELECT * FROM @things')).toEqual([
      {
        ...plain,
        b: 1,
        d: '2024-02-29 12:00:00.123',
        far: '9999-12-31 23:59:59.999',
        y: Buffer.of(0, 255),
        j: '{"a":[1]}',
        _more: '{"z":1}',
      },
    ]);
  });

  test('a change of the tables that a node left half done is finished by the next', async () => {
    const prefix = newPrefix();
    const sql = await client(prefix);
    const log = await openLog(store(prefix));
    const first = after(EMPTY, [note('a', 'old')]);
    await log.append(first, NOTES);
    // The second step is done, and counting it fails.
    await sql(`CREATE TRIGGER @crash BEFORE UPDATE ON @tidewater_heads FOR EACH ROW
      IF NEW.steps_done = 2 THEN SIGNAL SQLSTATE '45000'; END IF`);
    const renamed = { collection: 'memos', id: 'a', data: '{"id":"a","body":"new","stars":1}', meta: null };
    const second = after(first, [{ ...note('a'), data: null }, renamed]);
    const fields = { body: { kind: 'string', optional: false }, stars: { kind: 'integer', optional: false } };
    const changes = [
      { kind: 'renameColumn', table: 'notes', column: 'text', to: 'body' },
      { kind: 'renameTable', table: 'notes', to: 'memos' },
    ];
    await failureOf(log.append(second, { tables: { memos: { open: false, fields } }, changes }));
    expect(await sql('SELECT * FROM @memos')).toEqual([{ id: 'a', body: 'old' }]);
    await sql('DROP TRIGGER @crash');
    expect(await (await openLog(store(prefix))).head()).toEqual({ version: 2, tag: second.tag });
    expect(await sql('SELECT * FROM @memos')).toEqual([{ id: 'a', body: 'new', stars: 1 }]);
  });

  test('a set-up that ended before it recorded the format is finished by the next node', async () => {
    const prefix = newPrefix();
    const sql = await client(prefix);
    await openLog(store(prefix));
    await sql('DELETE FROM @tidewater_format');
    await openLog(store(prefix));
    expect(await sql('SELECT format FROM @tidewater_format')).toEqual([{ format: 1 }]);
  });

  test('a record that no packet can carry is refused, and not taken for an outage', async () => {
    const log = await openLog(store(newPrefix()));
    const [{ Value: bytes }] = await (await client(''))("SHOW VARIABLES LIKE 'max_allowed_packet'");
    const commit = after(EMPTY, [note('a'), note('large', 'x'.repeat(bytes))]);
    expect(await failureOf(log.append(commit, NOTES))).toMatchObject({
      code: 'invalid_row',
      record: { id: 'large' },
    });
    expect(await log.head()).toEqual(EMPTY);
  });

  /** Makes a user with a password and only the documented privileges. Gives its address with some options. */
  async function newUser(prefix) {
    const sql = await client(prefix);
    const url = Object.assign(new URL(server.url), { username: `${prefix}app`, password: randomUUID() });
    await sql(`CREATE USER @app IDENTIFIED BY '${url.password}';
      GRANT CREATE, ALTER, DROP, SELECT, INSERT, UPDATE, DELETE ON ${url.pathname.slice(1)}.* TO @app`);
    onTestFinished(() => sql('DROP USER @app'));
    return (options = {}) => Object.assign(url, { search: String(new URLSearchParams(options)) }).href;
  }

  if (name === 'mysql')
    test("a password with neither TLS nor the server's key is refused, with what to add to the url", async () => {
      const prefix = newPrefix();
      const urlWith = await newUser(prefix);
      expect(await failureOf(openLog(store(prefix, { url: urlWith() })))).toMatchObject({
        code: 'invalid_option',
        message: expect.stringContaining('?ssl='),
      });
      const [key] = await (await client(''))("SHOW STATUS LIKE 'Caching_sha2_password_rsa_public_key'");
      const log = await openLog(store(prefix, { url: urlWith({ serverPublicKey: key.Value }) }));
      expect(await log.head()).toEqual(EMPTY);
    });

  test('a user with only the documented privileges sets up, writes and migrates', async () => {
    const prefix = newPrefix();
    const sql = await client(prefix);
    // MySQL makes itself a certificate, which no authority has signed.
    const url = (await newUser(prefix))(name === 'mysql' ? { ssl: '{"rejectUnauthorized":false}' } : {});
    const log = await openLog(store(prefix, { url }));
    const first = after(EMPTY, [note('a', 'old')]);
    await log.append(first, NOTES);
    const renamed = { ...note('a', 'new'), collection: 'memos' };
    await log.append(after(first, [{ ...note('a'), data: null }, renamed]), {
      tables: { memos: NOTES.tables.notes },
      changes: [{ kind: 'renameTable', table: 'notes', to: 'memos' }],
    });
    expect(await sql('SELECT * FROM @memos')).toEqual([{ id: 'a', text: 'new' }]);
  });

  test.each([
    ["SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = 'Closed for the day'", /: Closed for the day$/],
    ["SIGNAL SQLSTATE '45001' SET MESSAGE_TEXT = 'Not yours', MYSQL_ERRNO = 1142", /: Not yours$/],
    ['INSERT INTO no_audit VALUES (1)', /error 1146/],
    ['SET NEW.text = (SELECT 1 UNION SELECT 2)', /error 1242/],
  ])('a trigger that runs %s refuses that row', async (statement, message) => {
    const prefix = newPrefix();
    const [log, sql] = [await openLog(store(prefix)), await client(prefix)];
    const first = await add(log, after(EMPTY, [note('a')]), NOTES);
    await sql(
      `CREATE TRIGGER @guard BEFORE INSERT ON @notes FOR EACH ROW IF NEW.id = 'bad' THEN ${statement}; END IF`,
    );
    expect(
      await failureOf(log.append(after(first, [note('b'), note('bad'), note('c')]), NOTES)),
    ).toMatchObject({
      record: { id: 'bad' },
      message: expect.stringMatching(message),
    });
    await add(log, after(first, [note('b')]), NOTES);
  });

  test.each([
    [
      'ALTER TABLE @notes RENAME COLUMN text TO body',
      'ALTER TABLE @notes RENAME COLUMN body TO text',
      'no column "text"',
    ],
    ['RENAME TABLE @notes TO @away', 'RENAME TABLE @away TO @notes', 'does not exist'],
    [
      'RENAME TABLE @notes TO @away; CREATE VIEW @notes AS SELECT DISTINCT * FROM @away',
      'DROP VIEW @notes; RENAME TABLE @away TO @notes',
      'is a view',
    ],
    ['REVOKE INSERT ON @notes FROM @app', 'GRANT INSERT ON @notes TO @app', 'may not be written'],
  ])('%s stops that collection alone', async (harm, mend, why) => {
    const prefix = newPrefix();
    const [sql, tables] = [await client(prefix), { ...NOTES.tables, memos: NOTES.tables.notes }];
    const memo = (id) => ({ ...note(id), collection: 'memos' });
    const first = await add(await openLog(store(prefix)), after(EMPTY, [note('a'), memo('a')]), { tables });
    const url = (await newUser(prefix))(name === 'mysql' ? { ssl: '{"rejectUnauthorized":false}' } : {});
    await sql(`REVOKE INSERT ON ${new URL(url).pathname.slice(1)}.* FROM @app`);
    for (const row of await sql(`SHOW TABLES LIKE '@%'`))
      await sql(`GRANT INSERT ON ${Object.values(row)[0]} TO @app`);
    const log = await openLog(store(prefix, { url }));
    await sql(harm);
    expect((await failureOf(log.append(after(first, [memo('b'), note('b')]), { tables }))).stopped).toEqual({
      collection: 'notes',
      reason: expect.stringContaining(why),
    });
    const second = await add(log, after(first, [memo('b')]), { tables });
    await sql(mend);
    await add(log, after(second, [note('b')]), { tables });
  });

  test('a table whose tablespace is discarded stops its collection, and rejects no write', async () => {
    const prefix = newPrefix();
    const [log, sql] = [await openLog(store(prefix)), await client(prefix)];
    const first = await add(log, after(EMPTY, [note('a')]), NOTES);
    await sql('ALTER TABLE @notes DISCARD TABLESPACE');
    expect((await failureOf(log.append(after(first, [note('b')]), NOTES))).stopped).toEqual({
      collection: 'notes',
      reason: expect.stringContaining('tablespace'),
    });
  });

  test('a lock that is not freed in time is an outage, and neither rejects nor stops anything', async () => {
    const prefix = newPrefix();
    const [log, sql] = [await openLog(store(prefix, { timeoutMs: 2500 })), await client(prefix)];
    const first = await add(log, after(EMPTY, [note('a')]), NOTES);
    await sql('START TRANSACTION; SELECT * FROM @notes FOR UPDATE');
    const { code } = await failureOf(log.append(after(first, [note('a', 'new')]), NOTES));
    expect(['ER_LOCK_WAIT_TIMEOUT', 'timeout']).toContain(code);
  });

  test('it warns if the server does not flush each commit', async () => {
    const sql = await client('');
    const warnings = [];
    await sql('SET GLOBAL innodb_flush_log_at_trx_commit = 2');
    await openLog(store(newPrefix()), '', (_, __, details) => warnings.push(details.setting)).finally(() =>
      sql('SET GLOBAL innodb_flush_log_at_trx_commit = 1'),
    );
    expect(warnings).toContain('innodb_flush_log_at_trx_commit');
  });
});
