// Usage: node scripts/ensure-installed.mjs [folder]
import { resolve } from 'node:path';
import { installIfMissing } from './install.mjs';
import { stopSignal } from './stop-signal.mjs';

const signal = stopSignal();
try {
  await installIfMissing(resolve(process.argv[2] ?? '.'), signal);
} catch (error) {
  if (!signal.aborted) console.error(error.message);
  process.exitCode = 1;
}
