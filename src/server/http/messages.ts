import type { ContentfulStatusCode } from 'hono/utils/http-status';
import { asTidewaterError, type ErrorCode, TidewaterError } from '../../errors.ts';
import { describeError } from '../../log.ts';
import { failureOf } from '../../protocol/failure.ts';
import type { Call } from '../config/capability.ts';
import type { Config } from '../config/config.ts';
import { storageProblem } from '../failures.ts';
import { unpack } from './gzip.ts';

const STATUS: { [Code in ErrorCode]?: ContentfulStatusCode } = {
  unauthorized: 401,
  forbidden: 403,
  not_found: 404,
  unique_violation: 409,
  reference_violation: 409,
  conflict: 409,
  cannot_undo: 409,
  too_large: 413,
  upgrade_required: 426,
  rate_limited: 429,
  mutator_failed: 422,
  action_failed: 422,
  write_failed: 422,
  request_failed: 502,
  offline: 503,
  collection_stopped: 503,
  timeout: 503,
  storage_full: 503,
  storage_failed: 503,
  closed: 503,
};

export async function bodyOf(call: Call): Promise<string> {
  const bytes = Buffer.from(await call.req.arrayBuffer());
  // `TextDecoder` drops a byte-order mark, so a body that was read from a file still parses.
  return call.req.header('content-encoding') === 'gzip' ? unpack(bytes) : new TextDecoder().decode(bytes);
}

/** The error as a caller may see it. The details of a storage failure go to the log. */
export function publicError({ log }: Config, cause: unknown): TidewaterError {
  const error = asTidewaterError(cause, 'storage_failed', 'The request failed');
  if (!error.code.startsWith('storage')) return error;
  log.write('error', 'connection', 'A request failed', describeError(cause));
  return new TidewaterError(error.code, `${storageProblem(error)} Try again.`);
}

export function errorResponse(config: Config, call: Call, cause: unknown): Response {
  const error = publicError(config, cause);
  if (error.retryAt)
    call.header(
      'retry-after',
      `${Math.max(0, Math.ceil((error.retryAt.getTime() - config.runtime.now()) / 1000))}`,
    );
  // Scripts may compare a refused mutator's answer whole, so it keeps the shape that it has in release 1.
  const failure = failureOf({ ...error, message: error.message, appMessage: undefined });
  return call.json({ error: failure }, STATUS[error.code] ?? 400);
}
