import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { getRequestListener } from '@hono/node-server';
import { serveStatic } from '@hono/node-server/serve-static';
import { Hono } from 'hono';
import { createServer } from 'tidewater/server';
import { rules } from './src/rules.ts';
import { schema } from './src/schema.ts';

interface Options {
  readonly host: string;
  readonly port: number;
  readonly dataDir: string;
  /** Where Vite put the built app. */
  readonly siteDir: string;
}

/** Serves the app at `/` and syncs it at `/tidewater`, on one port. */
export async function serve({ host, port, dataDir, siteDir }: Options) {
  const site = new Hono().use(async (call, next) => {
    // The service worker does the caching, and must be able to see a new version.
    call.header('cache-control', 'no-cache');
    await next();
  });
  site.use(serveStatic({ root: siteDir }));
  const http = createHttpServer(getRequestListener(site.fetch));

  const tidewater = await createServer({ schema, rules, dataDir });
  tidewater.attach(http);

  const close = async () => {
    const closed = new Promise((resolve) => http.close(resolve));
    await tidewater.close();
    http.closeAllConnections();
    await closed;
  };
  try {
    await once(http.listen(port, host), 'listening');
  } catch (error) {
    await close();
    throw error;
  }
  return { url: `http://${host}:${(http.address() as AddressInfo).port}`, close };
}
