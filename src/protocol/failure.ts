import { type ErrorCode, TidewaterError } from '../errors.ts';
import { decodeValue, encodeValue } from '../schema/codec.ts';
import { plainData, type Value } from '../schema/value.ts';

/** An error as it is sent and stored. */
export interface Failure {
  readonly code: ErrorCode;
  readonly message: string;
  /** The error's `operation`, `retryAt` and `appMessage`, encoded. */
  readonly details?: unknown;
}

export function errorOf({ code, message, details }: Failure): TidewaterError {
  return Object.assign(new TidewaterError(code, message), decodeValue(details));
}

export function failureOf({ code, message, operation, retryAt, appMessage }: TidewaterError): Failure {
  if (!operation && !retryAt && !appMessage) return { code, message };
  return { code, message, details: encodeValue(plainData({ operation, retryAt, appMessage }) as Value) };
}
