import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import { type WebSocket, WebSocketServer } from 'ws';
import type { TidewaterError } from '../../errors.ts';
import { MAX_MESSAGE_BYTES } from '../../protocol/limits.ts';
import { Backlog } from '../channel.ts';
import { pack, unpack } from '../http/gzip.ts';
import { originOf } from '../http/origin.ts';
import type { Hub } from '../hub/hub.ts';
import { Greetings } from './greetings.ts';

/** A socket that has neither answered nor read anything for two of these intervals is dropped. */
const CHECK_MS = 30_000;
const CLOSE_MS = 1_000;
/** A part takes under 3 s at 50 kbit/s. */
const PART_SIZE = 16 * 1024;

/** Splits a large message into a count and parts. Each part shows the device that the connection is alive. */
function inParts(data: string | Buffer): (string | Buffer)[] {
  if (data.length <= 2 * PART_SIZE) return [data];
  const parts: (string | Buffer)[] = [];
  for (let at = 0, end = 0; at < data.length; at = end) {
    end = at + PART_SIZE;
    // Each part of a text is sent as UTF-8, so it must not end inside a surrogate pair.
    if (typeof data === 'string' && (data.codePointAt(end - 1) ?? 0) > 0xffff) end++;
    parts.push(typeof data === 'string' ? data.slice(at, end) : data.subarray(at, end));
  }
  return [`+${parts.length}`, ...parts];
}

/**
 * Pings a socket, and drops it if it is silent. Browsers answer even in a tab whose timers are frozen. Each socket has a
 * timer of its own, since pinging thousands at once would stall the node. Call the result at each sign of life.
 */
function watchForSilence(socket: WebSocket): () => void {
  let isSilent = false;
  const timer = setInterval(() => {
    if (isSilent && !socket.isPaused) return socket.terminate();
    isSilent = true;
    socket.ping();
  }, CHECK_MS).unref();
  socket.on('close', () => clearInterval(timer));
  return () => {
    isSilent = false;
  };
}

/** Carries sessions over WebSocket. */
export class Sockets {
  readonly #hub: Hub;
  readonly #greetings = new Greetings();
  readonly #server = new WebSocketServer({
    noServer: true,
    maxPayload: MAX_MESSAGE_BYTES,
    perMessageDeflate: false,
  });

  constructor(hub: Hub) {
    this.#hub = hub;
  }

  upgrade(request: IncomingMessage, stream: Duplex, head: Buffer): void {
    this.#server.handleUpgrade(request, stream, head, (socket) => this.#open(socket, request));
  }

  async close(): Promise<void> {
    await new Promise((resolve) => this.#server.close(resolve));
  }

  #open(socket: WebSocket, request: IncomingMessage): void {
    const backlog = new Backlog();
    const asked = new URLSearchParams(request.url?.split('?')[1]);
    const [gzip, takesParts] = [asked.has('gzip'), asked.has('parts')];
    const heard = watchForSilence(socket);
    const connection = this.#hub.connect({
      ...originOf(request),
      send(text) {
        const whole = gzip ? pack(text) : text;
        for (const data of takesParts ? inParts(whole) : [whole]) {
          const wasBlocked = backlog.size > 0;
          backlog.add(data.length);
          socket.send(data, () => {
            backlog.remove(data.length);
            if (wasBlocked) heard();
          });
        }
      },
      get backlog() {
        return backlog.size;
      },
      drained: () => backlog.drained(),
      setPaused: (paused) => (paused ? socket.pause() : socket.resume()),
      close() {
        backlog.remove(Infinity);
        if (socket.readyState === socket.CLOSED) return;
        socket.resume();
        socket.close();
        const timer = setTimeout(() => socket.terminate(), CLOSE_MS);
        socket.once('close', () => clearTimeout(timer));
      },
    });
    const receive = (data: Buffer, isBinary: boolean) => {
      try {
        connection.receive(isBinary ? unpack(data) : data.toString());
      } catch (error) {
        connection.end(error as TidewaterError);
      }
    };
    socket.once('message', (hello: Buffer, isBinary) => {
      const greetNow = this.#greetings.add(() => receive(hello, isBinary));
      // A later message must not overtake the first.
      socket.once('message', greetNow);
      socket.on('message', receive);
    });
    // Any received bytes are a sign of life: behind a large upload, the answer to a ping may take minutes.
    request.socket.on('data', heard);
    socket.on('error', () => connection.end());
    socket.on('close', () => connection.end());
  }
}
