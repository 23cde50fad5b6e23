import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

const ON_WINDOWS = process.platform === 'win32';

/** Installs the dependencies of the package in `dir`, unless they are there. `signal` stops the install. */
export async function installIfMissing(dir, signal) {
  const { dependencies, devDependencies } = JSON.parse(readFileSync(join(dir, 'package.json'), 'utf8'));
  const has = (...path) => existsSync(join(dir, 'node_modules', ...path));
  // npm writes this file last, so without it an install was never finished.
  const finished = has('.package-lock.json');
  const names = Object.keys({ ...dependencies, ...devDependencies });
  if (finished && names.every((name) => has(name, 'package.json'))) return;

  console.log('Installing dependencies. This takes a few minutes if SQLite has to be compiled.');
  // `npm ci` starts from nothing, which would compile SQLite again for the sake of one new package.
  const command = `npm ${finished ? 'install --no-save' : 'ci'} --include=dev --no-audit --no-fund`;
  const npm = spawn(command, {
    cwd: dir,
    shell: true,
    stdio: ['ignore', 'inherit', 'inherit'],
    // In a process group of its own, so that the compiler under it can be stopped too.
    detached: !ON_WINDOWS,
  });
  const stop = () => (ON_WINDOWS ? npm.kill() : process.kill(-npm.pid, 'SIGTERM'));
  signal.addEventListener('abort', stop);
  const [code] = await once(npm, 'exit').finally(() => signal.removeEventListener('abort', stop));
  signal.throwIfAborted();
  if (code !== 0) throw new Error(`"${command}" failed in ${dir}. Its output above says why.`);
}
