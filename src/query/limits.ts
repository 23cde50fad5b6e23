import { TidewaterError } from '../errors.ts';
import { isRecord } from '../schema/value.ts';

/** Levels of `include`, `$and`, `$or`, `$not` and relation filters, taken together. */
export const MAX_QUERY_DEPTH = 32;
/** Conditions, order terms and includes in one query. */
export const MAX_QUERY_PARTS = 10_000;
/** Values in one `$in`, `$notIn` or `$containsAny`. */
export const MAX_LIST_LENGTH = 100_000;
/** Values in all the operands of one query, with those inside arrays and objects. */
export const MAX_QUERY_VALUES = 1_000_000;
export const MAX_PATTERN_LENGTH = 1_000;

export function invalid(message: string): never {
  throw new TidewaterError('invalid_query', message);
}

/** Counts the parts of one query as it is parsed, so that a vast or circular one is refused early. */
export class Budget {
  #parts = 0;
  #values = 0;

  spend(owner: string, depth: number): void {
    if (depth > MAX_QUERY_DEPTH)
      invalid(`A query on ${owner} nests more than ${MAX_QUERY_DEPTH} levels deep.`);
    if (++this.#parts > MAX_QUERY_PARTS) {
      invalid(
        `A query on ${owner} has more than ${MAX_QUERY_PARTS} parts. Put a long list of values in $in.`,
      );
    }
  }

  /** Call before an operand is copied: one that holds the same array twice at each level is small only until then. */
  weigh(name: string, operand: unknown): void {
    if (++this.#values <= MAX_QUERY_VALUES && typeof operand !== 'object') return;
    const waiting = [operand];
    while (waiting.length > 0) {
      const value = waiting.pop();
      const inner: unknown[] = Array.isArray(value) ? value : isRecord(value) ? Object.values(value) : [];
      this.#values += inner.length;
      if (this.#values > MAX_QUERY_VALUES) {
        invalid(`${name} takes its query past ${MAX_QUERY_VALUES} values, or contains itself.`);
      }
      for (const item of inner) waiting.push(item);
    }
  }
}
