import { bundle, main, runChild } from '../runner.js';
import { takeSamples } from '../samples.js';
import * as catalog from './catalog.js';
import { report } from './report.js';

const stores = Object.keys(catalog.STORES);

/** A store's own server runs only for as long as its job, on new data. */
async function runJob(job) {
  if (!stores.includes(job.library)) return runChild('server/child.js', job);
  const server = await (await import('./stores.js')).start(job.library);
  try {
    return await runChild('server/child.js', {
      ...job,
      store: { name: catalog.storeOn(job.library), options: server.options },
    });
  } finally {
    await server.stop();
  }
}

await main(catalog, async (options) => {
  const entries = stores.map(catalog.storeOn).map((name) => [name, `stores/${name}/index.ts`]);
  await bundle('dist/server', {
    tidewater: 'index.ts',
    server: 'server/index.ts',
    ...Object.fromEntries(entries),
  });
  return report(await takeSamples(options, catalog, runJob), options);
});
