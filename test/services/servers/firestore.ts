import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, dirname, join } from 'node:path';
import { vi } from 'vitest';
import { freePort } from '../ports.ts';

const MAIN = 'com.google.cloud.datastore.emulator.firestore.CloudFirestore';
const HOW_TO_GET =
  'Install Java and the emulator (gcloud components install cloud-firestore-emulator), set FIRESTORE_EMULATOR_JAR to its jar, or set FIRESTORE_EMULATOR_HOST to one that runs on loopback.';

/** Google's Firestore emulator. `FIRESTORE_EMULATOR_HOST`, like `127.0.0.1:8080`, names one that runs already. */
export async function startFirestore(env = process.env) {
  if (env.FIRESTORE_EMULATOR_HOST)
    return { url: `http://${env.FIRESTORE_EMULATOR_HOST}`, stop: async () => {} };
  const jar = env.FIRESTORE_EMULATOR_JAR ?? besideGcloud(env);
  if (!jar || !existsSync(jar)) throw new Error(`The Firestore emulator was not found. ${HOW_TO_GET}`);

  const port = await freePort();
  const dir = mkdtempSync(join(tmpdir(), 'tidewater-firestore-'));
  const flags = [
    '-Duser.language=en',
    `-Djava.io.tmpdir=${dir}`,
    '-XX:TieredStopAtLevel=1',
    '-XX:+UseSerialGC',
  ];
  const java = spawn('java', [...flags, '-cp', jar, MAIN, '--host', '127.0.0.1', '--port', `${port}`], {
    cwd: dir,
    stdio: 'ignore',
  });
  const stop = async () => {
    if (java.pid && java.kill('SIGKILL')) await once(java, 'exit');
    rmSync(dir, { recursive: true, force: true });
  };
  const url = `http://127.0.0.1:${port}`;
  try {
    await once(java, 'spawn');
    await vi.waitFor(() => fetch(url), { timeout: 50_000, interval: 100 });
  } catch (cause) {
    await stop();
    throw new Error(`The Firestore emulator did not start. ${HOW_TO_GET}`, { cause });
  }
  return { url, stop };
}

function besideGcloud(env) {
  const gcloud = (env.PATH ?? '')
    .split(delimiter)
    .map((folder) => join(folder, 'gcloud'))
    .find(existsSync);
  const jar = '../platform/cloud-firestore-emulator/cloud-firestore-emulator.jar';
  return gcloud && join(dirname(realpathSync(gcloud)), jar);
}
