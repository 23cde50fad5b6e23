import { once } from 'node:events';
import { createConnection, createServer } from 'node:net';
import { onTestFinished } from 'vitest';

/** A TCP proxy on loopback that can cut its connections, and turn away or ignore WebSocket upgrades. */
export async function startProxy(port) {
  const sockets = new Set();
  const proxy = {
    port,
    /** 'pass', 'refuse' or 'ignore'. */
    upgrades: 'pass',
    requests: [],
    cutAll() {
      for (const socket of sockets) socket.destroy();
    },
  };
  const track = (socket) => {
    sockets.add(socket);
    return socket.on('error', () => {}).on('close', () => sockets.delete(socket));
  };
  const server = createServer((client) => {
    track(client).once('data', (first) => {
      proxy.requests.push(first.toString('latin1', 0, 1000));
      const treatment = /^upgrade: websocket/im.test(proxy.requests.at(-1)) ? proxy.upgrades : 'pass';
      if (treatment === 'refuse') client.end('HTTP/1.1 400 Bad Request\r\n\r\n');
      if (treatment !== 'pass') return;
      const upstream = track(createConnection({ host: '127.0.0.1', port: proxy.port }));
      upstream.write(first);
      client.pipe(upstream).pipe(client);
      upstream.on('close', () => client.end());
      client.on('close', () => upstream.destroy());
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    proxy.cutAll();
  });
  return Object.assign(proxy, { url: `http://127.0.0.1:${server.address().port}` });
}

/** Has an HTTP server listen on loopback until the test ends, and gives its address. */
export async function listening(server) {
  if (!server.listening) await once(server, 'listening');
  onTestFinished(() => {
    server.close();
    server.closeAllConnections();
  });
  return `http://127.0.0.1:${server.address().port}`;
}
