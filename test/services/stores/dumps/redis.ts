import { Redis } from 'ioredis';
import { toLines } from '../../../compat/exchange.ts';
import { linesOf } from './text.ts';

/** Each line is a command, whose key lacks its start, `{<prefix>`. */
export async function dumpRedis(url: string, prefix: string): Promise<string> {
  const client = new Redis(url);
  const readers = {
    string: async (key) => [['SET', await client.get(key)]],
    set: async (key) => [['SADD', ...(await client.smembers(key)).sort()]],
    hash: async (key) => Object.entries(await client.hgetall(key)).map((pair) => ['HSET', ...pair]),
    stream: async (key) => (await client.xrange(key, '-', '+')).map((entry) => ['XADD', ...entry.flat()]),
  };
  const commands = [];
  for (const key of (await client.keys(`{${prefix}[/}]*`)).sort())
    for (const [name, ...values] of await readers[await client.type(key)](key))
      commands.push([name, key.slice(prefix.length + 1), ...values]);
  client.disconnect();
  return toLines(commands);
}

export async function loadRedis(client: Redis, prefix: string, text: string) {
  for (const [name, key, ...values] of linesOf(text).map((line) => JSON.parse(line)))
    await client.call(name, `{${prefix}${key}`, ...values);
}
