/** What went wrong, in a form that programs can rely on. `docs/limits.md` explains each. */
export type ErrorCode =
  | 'invalid_schema'
  | 'invalid_option'
  | 'invalid_row'
  | 'invalid_query'
  | 'not_found'
  | 'unique_violation'
  | 'reference_violation'
  | 'forbidden'
  | 'unauthorized'
  | 'conflict'
  | 'cannot_undo'
  | 'mutator_failed'
  | 'action_failed'
  | 'too_large'
  | 'timeout'
  | 'storage_full'
  | 'storage_failed'
  | 'storage_damaged'
  | 'wrong_key'
  | 'unsupported_version'
  | 'upgrade_required'
  | 'rate_limited'
  | 'request_failed'
  | 'offline'
  | 'collection_stopped'
  | 'protocol_error'
  | 'write_failed'
  | 'closed';

/** Names one operation of a write. */
export interface FailedOperation {
  readonly type: 'insert' | 'upsert' | 'update' | 'delete' | 'restore';
  readonly collection: string;
  readonly id: string;
}

/** Every error that Tidewater raises. `code` is stable; the message names the cause and the remedy. */
export class TidewaterError extends Error {
  override readonly name = 'TidewaterError';
  readonly code: ErrorCode;
  /** For a write that the server rejected: the operation that failed, if one is to blame. */
  declare readonly operation?: FailedOperation;
  /** For a write or an action past a rate rule: when it may be made again, by the server's clock. */
  declare readonly retryAt?: Date;
  /** The app's own words, if it gave any: a rule's `message`, or that of the plain error that its mutator or trigger threw. */
  declare readonly appMessage?: string;

  constructor(code: ErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}

/** The message of whatever was thrown. An error of another realm is no instance of this one's `Error`. */
export function messageOf(thrown: unknown): string {
  const { message } = Object(thrown);
  return typeof message === 'string' ? message : String(thrown);
}

/** Passes our own errors through, and gives any other a code while keeping it as the cause. */
export function asTidewaterError(cause: unknown, code: ErrorCode, what: string): TidewaterError {
  if (cause instanceof TidewaterError) return cause;
  return new TidewaterError(code, `${what}: ${messageOf(cause)}`, { cause });
}

/** Gives a new error the words of what the app's code threw, unless that is one of the language's errors, and so a bug. */
export function saying(error: TidewaterError, thrown: unknown = error): TidewaterError {
  const isBug = /^(Type|Reference|Range|Syntax)Error$/.test(Object(thrown).name);
  return isBug ? error : Object.assign(error, { appMessage: messageOf(thrown).slice(0, 2000) });
}

export function isStorageFailure(error: unknown): error is TidewaterError {
  return error instanceof TidewaterError && error.code.startsWith('storage_');
}

/** For what the app's code threw while our own storage was sound. A storage error must then not pass for ours. */
export function asAppError(error: unknown, code: ErrorCode): unknown {
  return isStorageFailure(error) ? new TidewaterError(code, error.message, { cause: error }) : error;
}

/** Calls the app's listener. Its failure is its own: it is logged, and the other listeners still run. */
export function callListener<T>(listener: (value: T) => void, value: T): void {
  try {
    listener(value);
  } catch (error) {
    console.error('A Tidewater listener threw:', error);
  }
}

/** A name from outside, shortened so that it cannot swell a message. */
export function quote(name: string): string {
  return JSON.stringify(name.length > 80 ? `${name.slice(0, 80)}…` : name);
}

/** The end of a message about an unknown name: the nearest known one, or else all of them. */
export function suggest(name: string, known: Iterable<string>): string {
  const names = [...known];
  let best: string | undefined;
  let least = Math.min(3, name.length);
  for (const candidate of names) {
    if (Math.abs(candidate.length - name.length) >= least) continue;
    const distance = editDistance(name.toLowerCase(), candidate.toLowerCase());
    if (distance < least) [best, least] = [candidate, distance];
  }
  if (best !== undefined) return `Did you mean "${best}"?`;
  return names.length > 0 ? `Use one of: ${names.join(', ')}.` : 'None is declared.';
}

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(Math.min(next[j]! + 1, row[j + 1]! + 1, row[j]! + (a[i] === b[j] ? 0 : 1)));
    }
    row = next;
  }
  return row[b.length]!;
}

/** Refuses a misspelt option, which would otherwise be ignored in silence. */
export function checkKeys(given: object, known: readonly string[], code: ErrorCode, owner: string): void {
  const keys = Object.keys(given);
  for (let i = 0; i < keys.length; i++) {
    const key = keys[i]!;
    if (!known.includes(key)) {
      throw new TidewaterError(code, `${owner} has no option ${quote(key)}. ${suggest(key, known)}`);
    }
  }
}

export function invalidSchema(message: string): never {
  throw new TidewaterError('invalid_schema', message);
}

export function invalidOption(message: string): never {
  throw new TidewaterError('invalid_option', message);
}

/** As `signal.throwIfAborted()`, which React Native lacks. */
export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw abortReason(signal);
}

/** React Native's signals have no reason. */
export function abortReason(signal: AbortSignal): unknown {
  return signal.reason ?? new TidewaterError('closed', 'The wait was aborted.');
}
