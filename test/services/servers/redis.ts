import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from '../ports.ts';

/** The Redis at `TIDEWATER_TEST_REDIS_URL`, like `redis://127.0.0.1:6379`, or else one of its own. */
export async function startRedis() {
  const url = process.env.TIDEWATER_TEST_REDIS_URL;
  return url ? { url, stop: async () => {} } : launchRedis();
}

/** From the Debian package redis-server, syncing each write to disk. `settings` are further arguments. */
export async function launchRedis(...settings: string[]) {
  const dir = mkdtempSync(join(tmpdir(), 'tidewater-redis-'));
  const port = await freePort();
  const place = ['--bind', '127.0.0.1', '--port', `${port}`, '--dir', dir];
  const durable = ['--save', '', '--appendonly', 'yes', '--appendfsync', 'always'];
  let kill = async () => {};
  const start = () =>
    new Promise<void>((resolve, reject) => {
      const child = spawn('redis-server', [...place, ...durable, ...settings], {
        stdio: ['ignore', 'pipe', 'inherit'],
      });
      let output = '';
      const failed = (cause) =>
        reject(
          new Error('Redis did not start. Install redis-server, or set TIDEWATER_TEST_REDIS_URL.', { cause }),
        );
      child.on('error', failed).on('exit', () => failed(output));
      child.stdout.on('data', (data) => {
        output += data;
        if (output.includes('Ready to accept connections')) resolve();
      });
      kill = async () => void (child.kill('SIGKILL') && (await once(child, 'exit')));
    });
  const stop = async () => {
    await kill();
    rmSync(dir, { recursive: true, force: true, maxRetries: 5 });
  };
  await start().catch((error) => {
    rmSync(dir, { recursive: true, force: true });
    throw error;
  });
  return { url: `redis://127.0.0.1:${port}`, stop, crashAndRestart: () => kill().then(start) };
}
