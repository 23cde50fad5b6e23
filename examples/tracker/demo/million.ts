// npm run tracker:million, or with another number of issues: npm run tracker:million -- 100000
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { createServer } from 'tidewater/server';
import options from '../server.ts';
import { fill } from './fill.ts';

const REPORT_EVERY = 50_000;

async function generate(wanted = '1000000') {
  if (!/^\d+$/.test(wanted)) throw new Error(`The number of issues must be a whole number, not "${wanted}".`);
  const dataDir = join(process.env.DATA_DIR || '.data', 'tracker');
  mkdirSync(dataDir, { recursive: true });
  const server = await createServer(options({ dataDir }));
  try {
    const start = performance.now();
    let reported = -1;
    for await (const made of fill(server, Number(wanted))) {
      const step = Math.floor(made / REPORT_EVERY);
      if (step > reported || made >= Number(wanted))
        console.log(
          `${made.toLocaleString('en')} issues after ${Math.round((performance.now() - start) / 1000)} s`,
        );
      reported = step;
    }
  } finally {
    await server.close();
  }
  console.log('Now run npm start, and open /tracker/ in a new browser profile.');
}

await generate(process.argv[2]).catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});
