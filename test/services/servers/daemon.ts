import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { promisify } from 'node:util';
import { freePort } from '../ports.ts';

type Command = (dir: string, port: number) => string[];

interface Daemon {
  /** Who runs it, if this process is root's. Leave it out for a program in the checkout, which others may not reach. */
  user?: string;
  init?: Command;
  /** It may first write its settings into the folder. */
  run: Command;
  /** Added to this process's environment. */
  env?(dir: string): Record<string, string>;
  stopSignal: NodeJS.Signals;
  url(port: number): string;
  /** Rejects until the server takes connections. */
  greet(url: string): Promise<void>;
  /** What to do if it does not start. */
  remedy: string;
}

/** Runs a database server on a free port of loopback, with its data in a temporary folder. */
export async function startDaemon(daemon: Daemon): Promise<{ url: string; stop(): Promise<void> }> {
  const dir = mkdtempSync(join(tmpdir(), `tidewater-${daemon.user ?? 'server'}-`));
  const port = await freePort();
  let end = async () => {};
  const stop = () => end().then(() => rmSync(dir, { recursive: true, force: true }));
  let output = '';
  try {
    const idOf = (flag: string) => Number(execFileSync('id', [flag, daemon.user]));
    const owner = daemon.user && process.getuid?.() === 0 ? { uid: idOf('-u'), gid: idOf('-g') } : undefined;
    if (owner) chownSync(dir, owner.uid, owner.gid);
    const options = { ...owner, cwd: dir, env: { ...process.env, ...daemon.env?.(dir) } };
    const [init, ...initArgs] = daemon.init?.(dir, port) ?? [];
    if (init) await promisify(execFile)(init, initArgs, options);
    const [run, ...runArgs] = daemon.run(dir, port);
    const child = spawn(run, runArgs, { ...options, stdio: ['ignore', 'ignore', 'pipe'] });
    child.stderr.on('data', (data) => {
      output = (output + data).slice(-2000);
    });
    await once(child, 'spawn');
    const exited = once(child, 'exit');
    end = async () => {
      child.kill(daemon.stopSignal);
      await exited;
    };
    const url = daemon.url(port);
    for (const limit = Date.now() + 50_000; ; await pause(50)) {
      try {
        await daemon.greet(url);
        return { url, stop };
      } catch (error) {
        if (child.exitCode !== null || Date.now() > limit) throw error;
      }
    }
  } catch (cause) {
    await stop();
    throw new Error(`The server did not start. ${daemon.remedy}\n${output}`, { cause });
  }
}
