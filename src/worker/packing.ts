import { type ErrorCode, messageOf, TidewaterError } from '../errors.ts';
import { amountOf, increment, isIncrement } from '../mutation/input.ts';
import { isBytes, isDate, isRecord, kindOf, mapValues } from '../schema/value.ts';

// `postMessage` refuses a framework's proxy, and strips a class from its instance. So values are copied first, and the few
// instances that may travel go as a `Map`, which no value of a row can be.

/** Well above what a row or a query may have. It also ends a cycle. */
const MAX_DEPTH = 500;

export function pack(value: unknown, depth = 0): unknown {
  if (typeof value === 'function' || typeof value === 'symbol') refuse(kindOf(value));
  if (typeof value !== 'object' || value === null) return value;
  if (depth > MAX_DEPTH) refuse('a value that holds itself, or nests too deep,');
  if (Array.isArray(value)) return Array.from(value, (item) => pack(item, depth + 1));
  if (isRecord(value)) return mapValues(value, (item) => pack(item, depth + 1));
  if (isDate(value)) return new Date(value.getTime());
  // A view would take its whole buffer along.
  if (isBytes(value)) return new Uint8Array(value);
  if (isIncrement(value)) return new Map([['increment', amountOf(value)]]);
  return value instanceof Error ? packError(value) : refuse(kindOf(value));
}

/** Anything that was thrown. Its cause stays behind, since that may be anything. */
export function packError(thrown: unknown): unknown {
  const { code, operation, retryAt, appMessage } =
    thrown instanceof TidewaterError ? thrown : ({} as Partial<TidewaterError>);
  const more = pack({
    ...(operation && { operation }),
    ...(retryAt && { retryAt }),
    ...(appMessage && { appMessage }),
  });
  return new Map([['error', { code, message: messageOf(thrown), more }]]);
}

export function unpack(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(unpack);
  if (isRecord(value)) return mapValues(value, unpack);
  if (Object.prototype.toString.call(value) !== '[object Map]') return value;
  const [[kind, held]] = value as unknown as [[string, unknown]];
  if (kind === 'increment') return increment(held as number);
  const { code, message, more } = held as { code?: ErrorCode; message: string; more: object };
  return code ? Object.assign(new TidewaterError(code, message), more) : new Error(message);
}

function refuse(what: string): never {
  throw new TidewaterError(
    'invalid_option',
    `Only plain data can go to or from a worker, and ${what} is not.`,
  );
}
