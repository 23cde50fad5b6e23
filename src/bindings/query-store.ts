import { hostOf } from '../database/core.ts';
import { parseAsks, watch } from '../database/reads.ts';
import { emptyResults, type NamedAsks, Subscription } from '../database/subscription.ts';
import type { Snapshot } from '../database/types.ts';
import { asTidewaterError } from '../errors.ts';
import { canonical } from '../schema/codec.ts';
import { equal, type Fields, isRecord, mapValues, type Value } from '../schema/value.ts';

/** A live query in the form that frameworks take. It holds nothing open until it is subscribed to. */
export interface QueryStore {
  /** What shows before any data is loaded, and so also on a server. */
  readonly initial: Snapshot<Fields>;
  get(): Snapshot<Fields>;
  subscribe(changed: () => void): () => void;
}

/** The same for two query objects that say the same, so that one written inline does not count as new. */
export function keyOf(queries: unknown): string {
  try {
    return canonical(queries as Value);
  } catch {
    return 'invalid';
  }
}

export function createQueryStore(db: unknown, queries: unknown): QueryStore {
  const host = hostOf(db);
  let asks: NamedAsks;
  try {
    asks = parseAsks(host, queries);
  } catch (cause) {
    const data = isRecord(queries) ? mapValues(queries, () => []) : {};
    const initial = {
      data,
      complete: false,
      error: asTidewaterError(cause, 'invalid_query', 'The query is invalid'),
    };
    return { initial, get: () => initial, subscribe: () => () => {} };
  }

  const initial = { data: emptyResults(asks), complete: false, error: null };
  let current: Snapshot<Fields> | undefined;
  return {
    initial,
    get() {
      if (current) return current;
      // If the rows are in memory, the first render has them, and no empty list flashes.
      const peek = new Subscription(host, { fetch: false, changed() {} });
      peek.show(asks);
      current = peek.snapshot ?? initial;
      peek.stop();
      return current;
    },
    subscribe(changed) {
      let isFirst = true;
      const subscription = watch(host, asks, (snapshot) => {
        const shown = current;
        const repeats =
          isFirst &&
          shown?.complete === snapshot.complete &&
          shown.error === snapshot.error &&
          equal(shown.data, snapshot.data);
        isFirst = false;
        current = repeats ? shown : snapshot;
        changed();
      });
      // A moment later, so that a query that takes this one's place, as a longer list does, can share its views.
      return () => queueMicrotask(() => subscription.stop());
    },
  };
}
