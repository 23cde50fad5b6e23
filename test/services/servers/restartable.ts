import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from '../ports.ts';

interface Restartable {
  run(dir: string, port: number): string[];
  /** What it prints once it takes connections. */
  ready: string;
  /** The message if it does not start. */
  failure: string;
}

/** Runs a server that a test may crash. After `kill`, `start` runs it on the same port and data. */
export async function launchRestartable({ run, ready, failure }: Restartable) {
  const dir = mkdtempSync(join(tmpdir(), 'tidewater-server-'));
  const port = await freePort();
  const [program, ...args] = run(dir, port);
  let child: ChildProcess | undefined;
  const isRunning = () => child?.pid !== undefined && child.exitCode === null && child.signalCode === null;
  const start = () =>
    new Promise<void>((resolve, reject) => {
      child = spawn(program, args, { stdio: ['ignore', 'pipe', 'inherit'] });
      let output = '';
      const failed = (cause) => reject(new Error(failure, { cause }));
      child.on('error', failed).on('exit', () => failed(output));
      child.stdout.on('data', (data) => {
        output = output.slice(-2000) + data;
        if (output.includes(ready)) resolve();
      });
    });
  const kill = async () => void (isRunning() && child.kill('SIGKILL') && (await once(child, 'exit')));
  const stop = async () => {
    await kill();
    rmSync(dir, { recursive: true, force: true, maxRetries: 5 });
  };
  await start().catch(async (error) => {
    await stop();
    throw error;
  });
  return { port, isRunning, kill, start, stop };
}
