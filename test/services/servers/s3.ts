import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { CreateBucketCommand, S3Client } from '@aws-sdk/client-s3';
import { vi } from 'vitest';
import { freePort } from '../ports.ts';

/**
 * An S3 server with a new, empty bucket. `S3_URL`, like `http://key:secret@127.0.0.1:9000`, names one that runs already.
 * Otherwise it is Ceph's, in memory, from the Debian packages radosgw, ceph-mon and ceph-osd.
 */
export async function startS3() {
  const { url, stop } = process.env.S3_URL
    ? { url: process.env.S3_URL, stop: async () => {} }
    : await startCeph();
  const { origin, username, password } = new URL(url);
  const config = {
    endpoint: origin,
    region: 'us-east-1',
    forcePathStyle: true,
    credentials: { accessKeyId: decodeURIComponent(username), secretAccessKey: decodeURIComponent(password) },
  };
  const client = new S3Client(config);
  const bucket = `tidewater-${randomUUID()}`;
  await client.send(new CreateBucketCommand({ Bucket: bucket })).catch(async (error) => {
    await stop();
    throw error;
  });
  return { bucket, config, client, stop: () => stop().finally(() => client.destroy()) };
}

async function startCeph() {
  const dir = mkdtempSync(join(tmpdir(), 'tidewater-ceph-'));
  const [fsid, osdId, monitor, port] = [randomUUID(), randomUUID(), await freePort(), await freePort()];
  const conf = join(dir, 'ceph.conf');
  const settings = {
    fsid,
    mon_host: `v2:127.0.0.1:${monitor}`,
    public_addr: '127.0.0.1',
    cluster_addr: '127.0.0.1',
    auth_cluster_required: 'none',
    auth_service_required: 'none',
    auth_client_required: 'none',
    ms_mon_client_mode: 'crc',
    run_dir: dir,
    crash_dir: dir,
    admin_socket: '',
    log_file: `${dir}/$name.log`,
    mon_cluster_log_file: `${dir}/cluster.log`,
    mon_data: `${dir}/mon`,
    mon_data_avail_crit: 0,
    paxos_propose_interval: 0.05,
    osd_data: `${dir}/osd`,
    osd_objectstore: 'memstore',
    memstore_device_bytes: 8e9,
    osd_pool_default_size: 1,
    osd_pool_default_pg_num: 1,
    osd_pool_default_pgp_num: 1,
    osd_pool_default_pg_autoscale_mode: 'off',
    osd_crush_chooseleaf_type: 0,
    rgw_data: dir,
    rgw_frontends: `beast endpoint=127.0.0.1:${port}`,
    rgw_thread_pool_size: 16,
  };
  const lines = Object.entries(settings).map(([name, value]) => `${name} = ${value}\n`);
  writeFileSync(conf, `[global]\n${lines.join('')}`);
  mkdirSync(settings.osd_data);

  const daemons: ChildProcess[] = [];
  const run = (command: string, ...args: string[]) =>
    promisify(execFile)(command, ['-c', conf, ...args], { timeout: 90_000 });
  const start = async (command: string, ...args: string[]) => {
    const daemon = spawn(command, ['-c', conf, '-f', ...args], { stdio: 'ignore' });
    await once(daemon, 'spawn');
    daemons.push(daemon);
  };
  const stop = async () => {
    await Promise.all(daemons.map((daemon) => daemon.kill('SIGKILL') && once(daemon, 'exit')));
    rmSync(dir, { recursive: true, force: true });
  };
  try {
    const map = join(dir, 'monmap');
    await run('monmaptool', '--create', '--fsid', fsid, '--addv', 'a', `[${settings.mon_host}]`, map);
    await run('ceph-mon', '-i', 'a', '--mkfs', '--monmap', map);
    await start('ceph-mon', '-i', 'a');
    await run('ceph', 'osd', 'new', osdId);
    await run('ceph-osd', '-i', '0', '--mkfs', '--osd-uuid', osdId);
    await start('ceph-osd', '-i', '0');
    const user = ['--uid=test', '--display-name=test', '--access-key=test', '--secret=test'];
    await run('radosgw-admin', 'user', 'create', ...user);
    await start('radosgw');
    await vi.waitFor(() => fetch(`http://127.0.0.1:${port}`), { timeout: 60_000, interval: 200 });
  } catch (cause) {
    await stop();
    throw new Error('Ceph did not start. Install radosgw, ceph-mon and ceph-osd, or set S3_URL.', { cause });
  }
  return { url: `http://test:test@127.0.0.1:${port}`, stop };
}
