// Runs one workload on one library and sends the figures to `run.js`.
import { writeFile } from 'node:fs/promises';
import { Session } from 'node:inspector/promises';
import { WORKLOADS } from './catalog.js';

const { library, workload, rows, profile } = JSON.parse(process.argv[2]);

/** Profiles the measured part alone, since loading the rows would drown it. */
async function profiled(span, name = workload) {
  if (!profile) return span();
  const session = new Session();
  session.connect();
  await session.post('Profiler.enable');
  await session.post('Profiler.setSamplingInterval', { interval: 100 });
  await session.post('Profiler.start');
  const result = await span();
  const stopped = await session.post('Profiler.stop');
  session.disconnect();
  await writeFile(new URL(`${name}.cpuprofile`, import.meta.url), JSON.stringify(stopped.profile));
  console.error(`Wrote ${name}.cpuprofile`);
  return result;
}

const figures = await WORKLOADS[workload].run({
  library: await import(`./libraries/${library}.js`),
  rows,
  profiled,
});
// Some libraries keep timers, so the process would not end by itself.
process.send(figures, () => process.exit(0));
