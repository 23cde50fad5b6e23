import type { Socket } from 'node:net';
import mysql from 'mysql2';
import { invalidOption, TidewaterError } from '../../errors.ts';
import type { StoreContext } from '../../server/store.ts';
import type { Dial, Query, SqlOptions, SqlRow, Wire } from '../sql/pool.ts';
import { checkFormat, FORMAT } from '../sql/reads.ts';
import { runsOf } from '../sql/records.ts';

export const identifier = (name: string) => `\`${name.replaceAll('`', '``')}\``;

/** Sound for utf8mb4 with backslash escapes on, both of which each connection sets. */
export const literal = (text: string) => `'${text.replace(/['\\]/g, '\\$&').replaceAll('\0', '\\0')}'`;

/** How much is sent at once, in characters, unless one value is longer. */
export const PACKET_LENGTH = 512 * 1024;
const LEAST_PACKET_BYTES = 16 * 1024 * 1024;

/** One store's place in a database. */
export interface Place {
  readonly prefix: string;
  /** A character set and a collation under which texts that differ in any way, trailing spaces too, are different. */
  readonly exact: string;
  /** The most that one record may take, once escaped. The rest of a packet is for those sent with it. */
  readonly maxRecordBytes: number;
  own(name: string): string;
}

export function dialer({ url, timeoutMs }: Required<SqlOptions>): Dial {
  const seconds = (share: number) => Math.ceil((timeoutMs * share) / 1000);
  // The timeouts free the head's lock if this node vanishes. Read committed takes no locks between other spaces' rows.
  const settings = `
    SET NAMES utf8mb4;
    SET SESSION sql_mode = 'STRICT_ALL_TABLES,NO_ENGINE_SUBSTITUTION', autocommit = 1, wait_timeout = ${seconds(1) + 1},
      innodb_lock_wait_timeout = ${seconds(0.8)}, lock_wait_timeout = ${seconds(0.8)};
    SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED;
    SELECT @@read_only AS is_replica`;
  return (lost): Wire => {
    const connection = connectionFor(url, timeoutMs);
    connection.on('error', lost).on('end', lost);
    const query = (sql: string) =>
      new Promise<SqlRow[]>((resolve, reject) => {
        connection.query(sql, (error, result: unknown) => {
          // The driver puts the statement, and so the rows, on the error.
          if (error) return reject(Object.assign(error, { sql: undefined }));
          const rows = Array.isArray(result) ? result : [];
          resolve(Array.isArray(rows.at(-1)) ? rows.at(-1) : rows);
        });
      });
    return {
      query,
      ready: query(settings).then(([row]) => {
        if (![0, '0', 'OFF'].includes(row!.is_replica as string))
          throw new TidewaterError(
            'storage_failed',
            'The MySQL server is read-only. Connect to the primary.',
          );
      }, explainLogin),
      end() {
        connection.end(() => {});
        // The driver's own `destroy` waits for the other end.
        (connection as unknown as { stream: Socket }).stream.destroy();
      },
    };
  };
}

/** The driver names options of its own, which this store takes only inside `url`. */
function explainLogin(cause: { code?: string }): never {
  if (cause.code !== 'PUBLIC_KEY_RETRIEVAL_NOT_ALLOWED') throw cause;
  throw new TidewaterError(
    'invalid_option',
    'MySQL needs a safe way to receive the password. Add ?ssl={"rejectUnauthorized":true} to the url of mysqlStore, ' +
      "or ?serverPublicKey= and the server's public_key.pem, percent-encoded.",
    { cause },
  );
}

function connectionFor(uri: string, connectTimeout: number): mysql.Connection {
  if (!URL.canParse(uri))
    invalidOption('The url of MySQL cannot be read. Percent-encode its user and password.');
  return mysql.createConnection({
    uri,
    connectTimeout,
    charset: 'utf8mb4',
    multipleStatements: true,
    supportBigNumbers: true,
    flags: ['-LOCAL_FILES'],
  });
}

/** Runs statements in order, in as few round trips as the size of a packet allows. The first that fails ends it. */
export async function runAll(query: Query, statements: readonly string[]): Promise<void> {
  const isLarge = (statement: string) => statement.length > PACKET_LENGTH;
  const runs = statements.some(isLarge)
    ? statements.map((statement) => [statement])
    : runsOf(statements, PACKET_LENGTH, ({ length }) => length);
  for (const run of runs) await query(run.join(';\n'));
}

/** Lists of values, each short enough for one statement. */
export function listsOf(values: readonly string[]): string[] {
  return runsOf(values, PACKET_LENGTH, ({ length }) => length).map((run) => run.join(','));
}

export async function setUp(query: Query, prefix: string, context: StoreContext): Promise<Place> {
  const [found] = await query<Record<string, string | number | null>>(
    `SELECT DATABASE() AS name, @@innodb_flush_log_at_trx_commit AS flushes, @@max_allowed_packet AS packet,
      @@log_bin AS has_binlog, @@sync_binlog AS syncs_binlog,
      (SELECT max(collation_name) FROM information_schema.collations
        WHERE collation_name IN ('utf8mb4_nopad_bin', 'utf8mb4_0900_bin')) AS exact,
      (SELECT count(*) FROM information_schema.tables
        WHERE table_schema = DATABASE() AND table_name = ${literal(`${prefix}tidewater_format`)}) AS is_set_up`,
  );
  const { name, flushes, packet, has_binlog, syncs_binlog, exact, is_set_up } = found!;
  if (name === null) invalidOption('The url of mysqlStore must name a database, like mysql://host/app.');
  if (exact === null) invalidOption('mysqlStore needs MySQL 8.0.17 or MariaDB 10.3, or a later one.');
  if (Number(packet) < LEAST_PACKET_BYTES)
    invalidOption(`max_allowed_packet is ${packet}, too little for a large row. Set it to 16M or more.`);
  const unsafe = {
    innodb_flush_log_at_trx_commit: ![1, 3].includes(Number(flushes)),
    sync_binlog: Number(has_binlog) === 1 && Number(syncs_binlog) !== 1,
  };
  for (const [setting, isUnsafe] of Object.entries(unsafe))
    if (isUnsafe)
      context.log('warn', `${setting} is not 1, so a crash can lose confirmed writes`, { setting });

  const own = (table: string) => identifier(`${prefix}tidewater_${table}`);
  const maxRecordBytes = Number(packet) - 8 * PACKET_LENGTH;
  const place = { prefix, own, maxRecordBytes, exact: `CHARACTER SET utf8mb4 COLLATE ${exact}` };
  const readFormat = async () =>
    (await query(`SELECT max(format) AS format FROM ${own('format')}`))[0]?.format;
  // A node may have died between making the table and filling it.
  if (Number(is_set_up) === 0 || (await readFormat()) === null) await runAll(query, ownTables(place));
  checkFormat(await readFormat());
  return place;
}

/** Each may be run again, and the last shows that all have been. */
function ownTables({ own, exact }: Place): string[] {
  const space = 'space VARCHAR(64) NOT NULL';
  const tables = {
    heads: `${space} PRIMARY KEY, version BIGINT NOT NULL, tag VARCHAR(255) NOT NULL, revision VARCHAR(32) NOT NULL,
      layout LONGTEXT NOT NULL, pending LONGTEXT, steps_done INT NOT NULL`,
    commits: `${space}, version BIGINT NOT NULL, part INT NOT NULL, parts INT NOT NULL, tag VARCHAR(255) NOT NULL,
      parent_version BIGINT NOT NULL, parent_tag VARCHAR(255) NOT NULL, size INT NOT NULL, records LONGTEXT NOT NULL,
      PRIMARY KEY (space, version, part)`,
    records: `${space}, name VARCHAR(255) NOT NULL, size INT NOT NULL, body LONGTEXT NOT NULL, PRIMARY KEY (space, name)`,
    turns: `${space} PRIMARY KEY, turn TEXT NOT NULL`,
    format: 'format INT NOT NULL PRIMARY KEY',
  };
  return [
    ...Object.entries(tables).map(
      ([name, columns]) =>
        `CREATE TABLE IF NOT EXISTS ${own(name)} (${columns}) ENGINE = InnoDB ROW_FORMAT = DYNAMIC ${exact}`,
    ),
    `INSERT IGNORE INTO ${own('format')} VALUES (${FORMAT})`,
  ];
}
