// Devices that only speak the wire protocol, so that thousands fit beside the server on one machine.

import { once } from 'node:events';
import WebSocket from 'ws';
import { placeOf } from './app.js';

/** `edit(title)` resolves when the server has confirmed it. `onTitle` hears every title that arrives. */
export const connect = {
  async tidewater(url, index, teamSize) {
    const socket = new WebSocket(`${url.replace('http', 'ws')}/sync`);
    const send = (message) => socket.send(JSON.stringify(message));
    const user = `user-${index}`;
    let [seq, seen, answer] = [0, 0, () => {}];
    const device = {
      onTitle() {},
      edit: (title) =>
        new Promise((resolve) => {
          answer = resolve;
          const [ops, now] = [
            [{ kind: 'update', collection: 'issues', id: placeOf(index, teamSize).id, set: { title } }],
            Date.now(),
          ];
          send({
            type: 'push',
            stream: 's',
            floor: ++seq,
            now,
            writes: [{ seq, id: `${user}.${seq}`, time: now, seen, ops }],
          });
        }),
    };
    await once(socket, 'open');
    await new Promise((ready) => {
      socket.on('message', (data) => {
        const { type, cursor, chunks, streams, notices, message } = JSON.parse(data);
        if (type === 'error' || notices) throw new Error(message ?? JSON.stringify(notices));
        if (type === 'compare') send({ type: 'digests', digests: { issues: [] } });
        if (type !== 'patch') return;
        seen = cursor.version;
        for (const { update = [] } of chunks) for (const { title } of update) device.onTitle(title);
        if (streams?.s === seq) answer();
        ready();
      });
      const schema = { version: 1, fingerprint: '' };
      send({
        type: 'hello',
        protocol: 1,
        device: user,
        token: user,
        schema,
        cursor: null,
        scopes: {},
        filters: {},
        queries: {},
      });
    });
    return device;
  },

  async relay(url, index, teamSize) {
    const { team, id } = placeOf(index, teamSize);
    const socket = new WebSocket(`${url}/${team}`);
    let answer;
    const device = {
      onTitle() {},
      edit: (title) =>
        new Promise((resolve) => {
          answer = resolve;
          socket.send(JSON.stringify({ id, title }));
        }),
    };
    socket.on('message', (data) => {
      const message = JSON.parse(data);
      device.onTitle(message.title);
      if (message.id === id) answer();
    });
    await once(socket, 'open');
    return device;
  },
};

/** Given several addresses, each team is spread over them. */
export async function connectAll(library, url, from, to, teamSize) {
  const urls = [url].flat();
  const devices = [];
  for (let at = from; at < to; at += 100) {
    const indexes = Array.from({ length: Math.min(100, to - at) }, (_, i) => at + i);
    devices.push(
      ...(await Promise.all(
        indexes.map((index) => connect[library](urls[index % urls.length], index, teamSize)),
      )),
    );
  }
  return devices;
}
