import { spawnSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { temporaryDir } from '../setup.ts';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

const ALLOWED = [
  'schema/a.ts > errors.ts',
  'remotes/a.ts > client/b.ts',
  'index.ts > remotes/b.ts',
  'server/a.ts > database/b.ts',
  'server/a.ts > storage/sqlite-driver.ts',
  'server/a.ts > node:http',
  'storage/sqlite.ts > node:fs',
  'bindings/a.ts > client/b.ts',
  'testing/a.ts > server/b.ts',
  'testing/a.ts > remotes/b.ts',
  'schema/a.test.ts > server/b.ts',
];

const FORBIDDEN = [
  'log.ts > schema/b.ts',
  'schema/a.ts > query/b.ts',
  'query/typing/a.ts > engine/b.ts',
  'engine/a.ts > mutation/b.ts',
  'mutation/a.ts > protocol/b.ts',
  'protocol/a.ts > storage/b.ts',
  'storage/a.ts > database/b.ts',
  'database/a.ts > client/b.ts',
  'client/a.ts > remotes/b.ts',
  'client/a.ts > index.ts',
  'client/a.ts > storage/sqlite-driver.ts',
  'client/a.ts > node:fs',
  'client/a.ts > not-installed',
  'storage/a.ts > node:fs',
  'storage/sqlite.ts > server/b.ts',
  'server/a.ts > client/b.ts',
  'server/a.ts > remotes/b.ts',
  'server/a.ts > index.ts',
  'index.ts > server/b.ts',
  'search/a.ts > server/b.ts',
  'bindings/a.ts > server/b.ts',
  'bindings/a.ts > testing/b.ts',
  'new-folder/a.ts > server/b.ts',
];

/** A source tree that has these imports, each of a type only. */
function treeWith(imports) {
  const dir = temporaryDir();
  const append = (file, text) => {
    mkdirSync(dirname(join(dir, 'src', file)), { recursive: true });
    writeFileSync(join(dir, 'src', file), text, { flag: 'a' });
  };
  for (const [i, [from, to]] of imports.map((pair) => pair.split(' > ')).entries()) {
    const isFile = to.endsWith('.ts');
    if (isFile) append(to, `export type T${i} = ${i};\n`);
    append(from, `import type { T${i} } from '${isFile ? `./${relative(dirname(from), to)}` : to}';\n`);
  }
  return dir;
}

test('the import check fails on each import in the wrong direction, and on no other', () => {
  const { status, stdout } = spawnSync(
    join(ROOT, 'node_modules/.bin/depcruise'),
    ['src', '--config', join(ROOT, '.dependency-cruiser.cjs')],
    { cwd: treeWith([...ALLOWED, ...FORBIDDEN]), encoding: 'utf8', env: { ...process.env, NO_COLOR: '1' } },
  );
  const reported = [...stdout.matchAll(/error \S+: src\/(\S+) →\s+(?:src\/)?(\S+)/g)].map(
    ([, from, to]) => `${from} > ${to}`,
  );
  expect(new Set(reported)).toEqual(new Set(FORBIDDEN.map((pair) => pair.replace('node:', ''))));
  expect(status).toBeGreaterThan(0);
});
