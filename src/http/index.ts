import { parseWriteOptions } from '../database/core.ts';
import { parseWaitOptions } from '../database/reads.ts';
import { APPLIED, Receipt } from '../database/receipt.ts';
import type { DatabaseCore } from '../database/types.ts';
import { abortReason, checkKeys, invalidOption, TidewaterError } from '../errors.ts';
import { randomName } from '../ids.ts';
import { collectionMethods, type Gateway } from '../mutation/collection.ts';
import { checkMutators } from '../mutation/mutators.ts';
import type { CollectionMethods, Mutators } from '../mutation/types.ts';
import { checkSpaceName } from '../protocol/limits.ts';
import { encodeCall, type HttpWriteBody, WRITE_METHODS } from '../protocol/method-call.ts';
import { MAX_QUERY_DEPTH } from '../query/limits.ts';
import { parseQueries } from '../query/parse.ts';
import { systemRuntime } from '../runtime.ts';
import { decodeValue, encodeValue } from '../schema/codec.ts';
import type { CollectionModel } from '../schema/collection.ts';
import { modelOf } from '../schema/define.ts';
import type { CollectionName, NoSchema, Schema } from '../schema/types.ts';
import { ANY, validate } from '../schema/validate.ts';
import { type Fields, isRecord, mapValues, plainData, type Value } from '../schema/value.ts';
import { answerOf, notTheServer, postOf, REQUESTER, type Requester } from './requester.ts';

/** The options of `createHttpClient`. */
export interface HttpClientOptions<S extends Schema, M> {
  /** The address that devices are given, in full. */
  readonly url: string;
  /** It must be the version that the server has. */
  readonly schema?: S;
  readonly mutators?: M;
  /** A user's token, or the server's `adminToken`. Without one, the user is `null`. */
  readonly token?:
    | string
    | null
    | undefined
    | (() => string | null | undefined | Promise<string | null | undefined>);
  readonly space?: string | undefined;
  /** For each request. A function is asked each time. */
  readonly headers?:
    | Readonly<Record<string, string>>
    | (() => Record<string, string> | Promise<Record<string, string>>);
  /** The default is the global one. `server.fetch` works too. */
  readonly fetch?: (request: Request) => Promise<Response>;
}

/** What `createHttpClient` returns: a database's reads and writes, each of which is one request. */
export interface HttpClient<S extends Schema = Schema, M = Record<never, never>>
  extends Pick<DatabaseCore<S, M>, 'query' | 'mutate'> {
  collection<C extends CollectionName<S>>(name: C): CollectionMethods<S, C, 'database'>;
}

/** The levels that a result may have above a field: a list and a row for each include. */
const LEVELS_ABOVE = 2 * MAX_QUERY_DEPTH + 4;

function requesterFor(options: HttpClientOptions<Schema, unknown>): Requester {
  const { url, token, space, headers: own, fetch: send } = options;
  if (space !== undefined) checkSpaceName(space, 'invalid_option');
  if (typeof (token ?? '') !== 'string' && typeof token !== 'function')
    invalidOption('token of createHttpClient is a string, or a function that gives one.');
  const base = url
    .replace(/^(ws|http)/i, 'http')
    .replace(/[?#].*/s, '')
    .replace(/\/+$/, '');
  return async (path, init) => {
    const extra = typeof own === 'function' ? await own() : own;
    const headers = new Headers({ ...extra, ...(init.headers as Record<string, string>) });
    const given = typeof token === 'function' ? await token() : token;
    if (given && /[^ -~]/.test(given))
      throw new TidewaterError('unauthorized', 'The token has a character that no token has.');
    if (given) headers.set('authorization', `Bearer ${given}`);
    if (space) headers.set('tidewater-space', space);
    try {
      return await (send
        ? send(new Request(base + path, { ...init, headers }))
        : fetch(base + path, { ...init, headers }));
    } catch (cause) {
      if (init.signal?.aborted) throw abortReason(init.signal);
      throw new TidewaterError('offline', 'The server cannot be reached. The outcome is unknown.', { cause });
    }
  };
}

/**
 * A client with no storage and no socket, for serverless code and scripts. The server's rules apply as for a device.
 * @example
 * ```ts
 * import { createHttpClient } from 'tidewater/http';
 * const api = createHttpClient({ url, schema, token });
 * await api.collection('todos').insert({ listId, title: 'Tea' }, { idempotencyKey: 'webhook-17' });
 * ```
 */
export function createHttpClient<S extends Schema = NoSchema, M extends Mutators<S> = Record<never, never>>(
  options: HttpClientOptions<S, M>,
): HttpClient<S, M> {
  if (typeof options?.url !== 'string' || !/^(http|ws)s?:\/\/[^/\s]/i.test(options.url))
    invalidOption("createHttpClient needs a whole url, like 'http://127.0.0.1:3000'.");
  checkKeys(
    options,
    ['url', 'schema', 'mutators', 'token', 'space', 'headers', 'fetch'],
    'invalid_option',
    'createHttpClient',
  );
  const model = modelOf(options.schema);
  const request = requesterFor(options);

  const read = async (queries: unknown, given: unknown): Promise<Fields> => {
    const { signal } = parseWaitOptions(given, ['complete', 'signal'], 'A read');
    const { data } = await answerOf(
      await request('/query', postOf(encodeValue(plainData(queries) as Value), signal)),
    );
    if (!isRecord(data)) throw notTheServer();
    // As on a device, the caller may sort a list.
    return mapValues(data, (json) => {
      const result = decodeValue(json, -LEVELS_ABOVE);
      return Array.isArray(result) ? [...result] : result;
    });
  };
  const write = (prepare: () => HttpWriteBody, given: unknown) => {
    const receipt = new Receipt(randomName(systemRuntime));
    const send = async () => {
      const body = { ...prepare(), key: parseWriteOptions(given).idempotencyKey, exact: true };
      const { result } = await answerOf(await request('/write', postOf(body)));
      receipt.resolve(decodeValue(result, -LEVELS_ABOVE));
      receipt.settle(APPLIED);
    };
    send().catch((error) =>
      receipt.fail(error, error?.code === 'offline' ? { status: 'pending' } : undefined),
    );
    return receipt.write;
  };
  const methodsOf = (collection: CollectionModel) => {
    // Each call first runs through the methods of a database, so that bad input fails alike, and before any request.
    const call = (method: string, args: unknown[]) => {
      const gateway: Gateway = {
        read: async (ask, given, pick) =>
          pick((await read({ rows: { ...ask().given, from: collection.name } }, given)).rows!),
        write: (check, given) =>
          write(() => {
            check(() => 'id');
            return { call: encodeCall(collection.name, method, args) };
          }, given) as never,
      };
      return (collectionMethods(collection, gateway) as Record<string, (...args: unknown[]) => unknown>)[
        method
      ]!(...args);
    };
    const names = ['get', 'getMany', 'getBy', 'find', 'first', 'count', ...Object.keys(WRITE_METHODS)];
    return Object.fromEntries(names.map((method) => [method, (...args: unknown[]) => call(method, args)]));
  };

  const client = {
    [REQUESTER]: request,
    collection: (name: string) => methodsOf(model.collection(name, 'invalid_query')),
    async query(queries: unknown, given?: unknown) {
      parseQueries(model, queries);
      return read(queries, given);
    },
    mutate: mapValues(checkMutators(options.mutators), (_, name) => (args: unknown, given?: unknown) => {
      const encoded = () => encodeValue(validate(ANY, args, `The argument of ${name}`, 'write'));
      return write(() => ({ mutator: { name, args: args === undefined ? undefined : encoded() } }), given);
    }),
  };
  // The methods check their input when they run; the schema's types are laid over them here.
  return client as unknown as HttpClient<S, M>;
}
