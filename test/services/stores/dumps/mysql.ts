import mysql from 'mysql2/promise';

export const PREFIX = 'fixture_';

export async function dumpMysql(uri: string): Promise<string> {
  const connection = await mysql.createConnection({ uri, dateStrings: true, rowsAsArray: true });
  const rowsOf = async (sql) => (await connection.query(sql))[0];
  const statements = [];
  for (const table of (await rowsOf(`SHOW TABLES LIKE '${PREFIX}%'`)).flat().sort()) {
    statements.push((await rowsOf(`SHOW CREATE TABLE ${table}`))[0][1]);
    for (const row of await rowsOf(`SELECT * FROM ${table}`))
      statements.push(mysql.format('INSERT INTO ?? VALUES (?)', [table, row]));
  }
  await connection.end();
  // Within single quotes, a double one needs no backslash.
  return `${statements.join(';\n')};\n`.replace(/\\(.)/g, (pair, sign) => (sign === '"' ? sign : pair));
}

export async function loadMysql(uri: string, prefix: string, text: string) {
  const connection = await mysql.createConnection({ uri, multipleStatements: true });
  await connection.query(text.replaceAll(`\`${PREFIX}`, `\`${prefix}`)).finally(() => connection.end());
}
