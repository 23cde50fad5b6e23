// One workload on one library: the devices are here, and the server in a further process.

import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import * as workloads from './workloads.js';

const { library, workload, rows, profile, store } = JSON.parse(process.argv[2]);
const dir = mkdtempSync(join(tmpdir(), 'tidewater-bench-'));
const kind = store ? 'tidewater' : library;
const hosts = [];

async function start(options) {
  const execArgv = [
    '--expose-gc',
    ...(profile ? ['--cpu-prof', `--cpu-prof-name=server-${workload}.cpuprofile`] : []),
  ];
  const host = fork(
    fileURLToPath(new URL('host.js', import.meta.url)),
    [JSON.stringify({ library: kind, dir: mkdtempSync(join(dir, 'node-')), store, ...options })],
    { execArgv },
  );
  hosts.push(host);
  host.on('exit', (code) => code && process.exit(code));
  const answer = async () => (await once(host, 'message'))[0];
  return { url: await answer(), memory: () => host.send('memory') && answer() };
}

process.on('exit', () => rmSync(dir, { recursive: true, force: true }));
const figures = await { ...workloads }[workload.replace(/-(.)/g, (_, letter) => letter.toUpperCase())]({
  library: kind,
  rows,
  start,
});
// The devices' sockets fail as the server goes.
process.on('uncaughtException', () => {});
for (const host of hosts) host.disconnect();
await Promise.all(hosts.map((host) => once(host, 'exit')));
process.send(figures, () => process.exit(0));
