import { createRequire } from 'node:module';
import { toLines } from '../../../compat/exchange.ts';
import { linesOf, parseBytes, showBytes } from './text.ts';

// From the root, since the package of the test server brings a far older driver into this folder.
const cassandra = createRequire(new URL('../../../../package.json', import.meta.url))('cassandra-driver');

async function withClient(url: string, use) {
  const [, username, password, hosts] = /\/\/(?:(.*?):(.*)@)?([^/]+)/.exec(url);
  const client = new cassandra.Client({
    contactPoints: hosts.split(','),
    policies: { loadBalancing: new cassandra.policies.loadBalancing.RoundRobinPolicy() },
    ...(username && {
      credentials: { username: decodeURIComponent(username), password: decodeURIComponent(password) },
    }),
  });
  return use(client).finally(() => client.shutdown());
}

/** Each line is a table, or a row of the last one with its timestamp, by which the store orders its writes. */
export const dumpCassandra = (url: string, keyspace: string): Promise<string> =>
  withClient(url, async (client) => {
    const list = (column, table) =>
      client.execute(`SELECT ${column} AS name FROM ${table} WHERE keyspace_name = '${keyspace}'`);
    const tables = await list('table_name', 'system_schema.tables').catch(() =>
      list('columnfamily_name', 'system.schema_columnfamilies'),
    );
    const namesOf = (columns) => columns.map(({ name }) => name);
    const lines = [];
    for (const table of namesOf(tables.rows)) {
      const { columns, partitionKeys, clusteringKeys } = await client.metadata.getTable(keyspace, table);
      const key = [`(${namesOf(partitionKeys)})`, ...namesOf(clusteringKeys)];
      const typed = columns.map(({ name, type }) => `${name} ${cassandra.types.getDataTypeNameByCode(type)}`);
      lines.push({ table, definition: `${typed.join(', ')}, PRIMARY KEY (${key})` });
      const names = namesOf(columns);
      const value = names.find((name) => !namesOf([...partitionKeys, ...clusteringKeys]).includes(name));
      const query = `SELECT ${names}, writetime(${value}) AS stamp FROM ${keyspace}.${table}`;
      const show = (cell) => (Buffer.isBuffer(cell) ? showBytes(cell) : cell);
      for await (const row of await client.execute(query))
        lines.push({
          row: Object.fromEntries(names.map((name) => [name, show(row[name])])),
          stamp: String(row.stamp),
        });
    }
    return toLines(lines);
  });

export const loadCassandra = (url: string, keyspace: string, text: string) =>
  withClient(url, async (client) => {
    const replication = "{'class': 'SimpleStrategy', 'replication_factor': 1}";
    await client.execute(`CREATE KEYSPACE ${keyspace} WITH replication = ${replication}`);
    let into = '';
    for (const { table, definition, row, stamp } of linesOf(text).map((line) => JSON.parse(line))) {
      if (table) {
        into = `${keyspace}.${table}`;
        await client.execute(`CREATE TABLE ${into} (${definition})`);
        continue;
      }
      const values = Object.values(row).map((cell) => (cell?.text === undefined ? cell : parseBytes(cell)));
      // A stamp from a clock may be ahead of this machine's, and would then hide every later write.
      const time = String(Math.min(Number(stamp), (Date.now() - 60_000) * 1000));
      const insert = `INSERT INTO ${into} (${Object.keys(row)}) VALUES (${values.map(() => '?')})`;
      await client.execute(`${insert} USING TIMESTAMP ?`, [...values, time], { prepare: true });
    }
  });
