import { TidewaterError } from 'tidewater';

const OUTDATED = 'This app is out of date. Reload the page.';
const NO_ANSWER = 'The server did not answer. Try again later.';
const NOT_SAVED = 'This device could not save that. Reload the page and try again.';
const UNEXPECTED = 'Something went wrong. Reload the page and try again.';

// The codes that are missing here come from signing in, and have messages for users.
const PLAIN: Partial<Record<TidewaterError['code'], string>> = {
  offline: 'This needs a connection. Try again when you are online.',
  not_found: 'That is no longer there.',
  reference_violation: 'Something that this belongs to is no longer there.',
  unique_violation: 'That exists already.',
  invalid_row: 'Something in that is missing, too long or not allowed.',
  forbidden: 'You are not allowed to do that.',
  mutator_failed: UNEXPECTED,
  invalid_query: 'That could not be looked up.',
  cannot_undo: 'That can no longer be undone.',
  too_large: 'That is too large.',
  rate_limited: 'That was too many tries. Wait a little.',
  storage_full: 'This device is out of space. Free some and try again.',
  storage_failed: NOT_SAVED,
  storage_damaged: NOT_SAVED,
  closed: NOT_SAVED,
  timeout: NO_ANSWER,
  request_failed: NO_ANSWER,
  protocol_error: NO_ANSWER,
  unsupported_version: OUTDATED,
  upgrade_required: OUTDATED,
  invalid_schema: UNEXPECTED,
  invalid_option: UNEXPECTED,
  collection_stopped: UNEXPECTED,
  wrong_key: 'That key does not open the data on this device.',
  write_failed: 'That could not be saved.',
};

/** An error in words for the app's user. The library's own messages are for developers, and name collections and ids. */
export function plainMessage(error: Error): string {
  if (!(error instanceof TidewaterError)) return error.message;
  if (error.code === 'conflict' && error.operation) return 'That clashes with another change.';
  return error.appMessage ?? PLAIN[error.code] ?? error.message;
}
