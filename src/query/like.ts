const ANY_RUN = -1;
const ANY_ONE = -2;

export interface LikePattern {
  /** The text before the first wildcard. */
  readonly prefix: string;
  /** Whether there is no wildcard at all. */
  readonly exact: boolean;
  matches(text: string): boolean;
}

/** Compiles a `$like` pattern. Gives `undefined` if it ends in a backslash that escapes nothing. */
export function compileLike(pattern: string): LikePattern | undefined {
  const tokens: number[] = [];
  let prefix = '';
  let exact = true;
  let escaped = false;
  for (const char of pattern) {
    if (!escaped && char === '\\') {
      escaped = true;
      continue;
    }
    if (!escaped && (char === '%' || char === '_')) {
      tokens.push(char === '%' ? ANY_RUN : ANY_ONE);
      exact = false;
    } else {
      tokens.push(char.codePointAt(0)!);
      if (exact) prefix += char;
    }
    escaped = false;
  }
  return escaped ? undefined : { prefix, exact, matches: (text) => matches(tokens, text) };
}

/** Only the latest `%` is ever retried, so this takes at most text × pattern steps. A RegExp could take far more. */
function matches(tokens: readonly number[], text: string): boolean {
  const widthAt = (at: number) => (text.codePointAt(at)! > 0xffff ? 2 : 1);
  let at = 0;
  let token = 0;
  let retryToken = -1;
  let retryAt = 0;
  while (at < text.length) {
    const wanted = tokens[token];
    if (wanted === ANY_RUN) {
      retryToken = ++token;
      retryAt = at;
    } else if (wanted === ANY_ONE || wanted === text.codePointAt(at)) {
      at += widthAt(at);
      token++;
    } else if (retryToken < 0) {
      return false;
    } else {
      retryAt += widthAt(retryAt);
      at = retryAt;
      token = retryToken;
    }
  }
  while (tokens[token] === ANY_RUN) token++;
  return token === tokens.length;
}
