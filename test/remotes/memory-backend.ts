/** The least that a backend can be: rows with versions, and a sequence of changes. `around(name, call, request)` wraps each call. */
export function memoryBackend({
  keepsMarks = true,
  keepsDeleted = true,
  now = Date.now,
  around = (_name, call, _request) => call(),
} = {}) {
  const tables = new Map();
  let sequence = 0;
  const tableOf = (name) => tables.get(name) ?? tables.set(name, new Map()).get(name);
  const put = (name, id, data, mark = tableOf(name).get(id)?.mark) => {
    // A row that comes back must not repeat a version.
    const version = keepsDeleted ? (tableOf(name).get(id)?.version ?? 0) + 1 : sequence + 1;
    const kept = keepsMarks ? mark : undefined;
    tableOf(name).set(id, { id, data, version, mark: kept, updatedAt: now(), sequence: ++sequence });
    return tableOf(name).get(id);
  };
  const pull = ({ collection, checkpoint, limit }) => {
    const newer = [...tableOf(collection.name).values()].filter(
      (record) => record.sequence > (checkpoint ?? 0),
    );
    const records = newer.sort((a, b) => a.sequence - b.sequence).slice(0, limit);
    return { records, checkpoint: records.at(-1)?.sequence ?? checkpoint ?? 0, more: newer.length > limit };
  };
  const push = ({ collection, changes }) =>
    changes.map(({ id, json, base, mark }) => {
      const held = tableOf(collection.name).get(id);
      if (held?.version !== (base?.version ?? undefined)) return { status: 'conflict', record: held ?? null };
      if (json?.title === 'refused')
        return { status: 'rejected', error: { code: 'forbidden', message: 'No.' } };
      if (!json && !keepsDeleted)
        return tableOf(collection.name).delete(id)
          ? { status: 'applied' }
          : { status: 'conflict', record: null };
      return { status: 'applied', record: { version: put(collection.name, id, json, mark).version } };
    });
  return {
    put,
    get: (name, id) => tableOf(name).get(id),
    options: {
      keepsMarks,
      pull: async (request) => around('pull', () => pull(request), request),
      push: async (request) => around('push', () => push(request), request),
    },
  };
}
