// The app whose migration the `prepared/` fixtures have prepared. It imports nothing, since the command line that loads
// it has a copy of Tidewater of its own.

export function schemaAt(version, { collection, defineSchema, renameField, s }) {
  const field = version === 1 ? 'text' : 'title';
  return defineSchema({
    version,
    collections: { todos: collection({ [field]: s.string() }, { unique: [field] }) },
    migrations: version === 1 ? {} : { 2: [renameField('todos', 'text', 'title')] },
  });
}
