import { execFileSync } from 'node:child_process';
import pg from 'pg';

/** The triggers and functions hold a digest of the schema's name, so a dump is loaded under the same one. */
export const SCHEMA = 'tidewater_fixture';

export function dumpPostgres(url: string): string {
  const options = ['--schema', SCHEMA, '--inserts', '--no-owner', url];
  const text = execFileSync('pg_dump', options, { encoding: 'utf8', maxBuffer: 2 ** 26 });
  // Comments, blank lines, and the commands that only psql knows.
  return text.replace(/^(--.*|\\.*)?\n/gm, '');
}

export async function runPostgres(connectionString: string, text: string) {
  const client = new pg.Client({ connectionString });
  await client.connect();
  await client.query(text).finally(() => client.end());
}
