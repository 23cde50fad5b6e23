import type { Host, NamedAsks } from '../../database/host.ts';
import { parseAsks, readOnce, requireFunction } from '../../database/reads.ts';
import { emptyResults } from '../../database/subscription.ts';
import type { RowChange, Snapshot } from '../../database/types.ts';
import { Reader } from '../../engine/read/reader.ts';
import { describeChange } from '../../engine/source/source.ts';
import { asTidewaterError, callListener } from '../../errors.ts';
import { ask, requireId } from '../../mutation/collection.ts';
import type { CollectionModel } from '../../schema/collection.ts';
import { equal, type Fields, type Row } from '../../schema/value.ts';
import type { Access } from '../rules/access.ts';
import type { Space } from '../space/space.ts';

/** The collections that a query or its rules could read: all that relations lead to. */
function reachableFrom(asks: NamedAsks): Set<CollectionModel> {
  const found = new Set(asks.map(([, { query }]) => query.collection));
  for (const { relations } of found)
    for (const { joins } of relations.values()) for (const { target } of joins) found.add(target);
  return found;
}

/** Reads the queries again after each commit that may concern them, and tells of a result that differs. */
function watchByReading(
  space: Space,
  host: Host,
  first: NamedAsks,
  listener: (snapshot: Snapshot<Fields>) => void,
) {
  let asks: NamedAsks | undefined;
  let last: Snapshot<Fields> | undefined;
  let stops: (() => void)[] = [];
  let isStale = false;
  let isReading = false;

  const read = async () => {
    while (isStale && asks) {
      isStale = false;
      const asked = asks;
      const next = await readOnce(host, asked).then(
        (data) => ({ data, complete: true, error: null }),
        (cause) => ({
          data: emptyResults(asked),
          complete: false,
          error: asTidewaterError(cause, 'storage_failed', 'The query failed'),
        }),
      );
      if (asked !== asks || (last && equal(last.data, next.data) && last.error?.code === next.error?.code))
        continue;
      last = next;
      callListener(listener, next);
    }
    isReading = false;
  };
  const changed = () => {
    isStale = true;
    if (!isReading) queueMicrotask(read);
    isReading = true;
  };
  const show = (next: NamedAsks | undefined) => {
    for (const stop of stops) stop();
    asks = next;
    stops = [...reachableFrom(next ?? [])].map((collection) => space.live.observe(collection, changed));
    changed();
  };
  show(first);
  return Object.assign(() => show(undefined), {
    update: (queries: unknown) => void (asks && show(parseAsks(host, queries))),
  });
}

/** The watching methods of a database that acts as a user. */
export function watchMethodsAs(space: Space, host: Host, accessNow: () => Access) {
  const watchesOf = (name: string) => {
    const collection = host.model.collection(name, 'invalid_query');
    const watch = (id: unknown, listener: (snapshot: Snapshot<Row | null>) => void) => {
      requireFunction(listener);
      const asked = ask(collection, { where: { id: requireId(collection, id) } });
      return watchByReading(space, host, [['rows', asked]], (snapshot) =>
        listener({ ...snapshot, data: (snapshot.data.rows as Row[])[0] ?? null }),
      );
    };
    const onChange = (listener: (change: RowChange<Row>) => void) => {
      requireFunction(listener);
      let isOpen = true;
      const stop = space.live.observe(collection, ({ id, before, after }, origin) => {
        const access = accessNow();
        const seen = {
          id,
          before: access.shown(collection, before, new Reader(space.rowsBefore)),
          after: access.shown(collection, after, new Reader(space.replica.source)),
        };
        if (equal(seen.before, seen.after)) return;
        const change = { ...describeChange(seen), origin } as RowChange<Row>;
        const tell = () => queueMicrotask(() => isOpen && callListener(listener, change));
        host.whenReadable([], tell, () => {});
      });
      return () => {
        isOpen = false;
        stop();
      };
    };
    return { watch, onChange };
  };
  const watch = (queries: unknown, listener: (snapshot: Snapshot<Fields>) => void) => {
    requireFunction(listener);
    return watchByReading(space, host, parseAsks(host, queries), listener);
  };
  return { watch, watchesOf };
}
