import { existsSync } from 'node:fs';
import { userInfo } from 'node:os';
import mysql from 'mysql2/promise';
import { programFile } from '../programs.ts';
import { startDaemon } from './daemon.ts';

const files = (dir) => ['--no-defaults', `--datadir=${dir}/data`, `--tmpdir=${dir}`];
const address = (dir, port) => ['--bind-address=127.0.0.1', `--port=${port}`, `--socket=${dir}/socket`];

const BOTH = {
  stopSignal: 'SIGKILL',
  url: (port) => `mysql://root@127.0.0.1:${port}/tidewater`,
  async greet(url) {
    const connection = await mysql.createConnection(url.replace(/tidewater$/, ''));
    await connection.query('CREATE DATABASE IF NOT EXISTS tidewater');
    await connection.end();
  },
} as const;

/** Oracle's MySQL with its default durability. `TIDEWATER_TEST_MYSQL_URL` names a database of one that runs already. */
export async function startMysql() {
  const url = process.env.TIDEWATER_TEST_MYSQL_URL;
  if (url) return { url, stop: async () => {} };
  const server = programFile('mysql', 'bin/mysqld');
  // It runs as root only if that is asked for by name.
  const command = (dir) => [server, ...files(dir), `--user=${userInfo().username}`];
  return startDaemon({
    ...BOTH,
    init: (dir) => [...command(dir), '--initialize-insecure'],
    // The X protocol would listen on every interface.
    run: (dir, port) => [...command(dir), ...address(dir, port), '--mysqlx=OFF'],
    remedy: 'Run "npm run install:programs", or set TIDEWATER_TEST_MYSQL_URL.',
  });
}

/** MariaDB with its default durability. `TIDEWATER_TEST_MARIADB_URL` names a database of one that runs already. */
export async function startMariadb() {
  const url = process.env.TIDEWATER_TEST_MARIADB_URL;
  if (url) return { url, stop: async () => {} };
  const server = existsSync('/usr/sbin/mariadbd') ? '/usr/sbin/mariadbd' : 'mariadbd';
  return startDaemon({
    ...BOTH,
    user: 'mysql',
    init: (dir) => [
      'mariadb-install-db',
      ...files(dir),
      '--auth-root-authentication-method=normal',
      '--skip-test-db',
    ],
    run: (dir, port) => [server, ...files(dir), ...address(dir, port)],
    remedy: 'Install the Debian package mariadb-server, or set TIDEWATER_TEST_MARIADB_URL.',
  });
}
