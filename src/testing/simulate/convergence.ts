import type { DatabaseCore } from '../../database/types.ts';
import { Reader } from '../../engine/read/reader.ts';
import type { CollectionModel } from '../../schema/collection.ts';
import type { NoSchema } from '../../schema/types.ts';
import { equal, own, type Row } from '../../schema/value.ts';
import type { Hub } from '../../server/hub/hub.ts';
import { Access } from '../../server/rules/access.ts';
import { spell } from '../../server/spell.ts';
import type { SimulatedDevice } from './device.ts';
import { brief } from './words.ts';

async function rowsOf(db: object, { name, options }: CollectionModel): Promise<Map<string, Row>> {
  const rows = await (db as DatabaseCore<NoSchema>)
    .collection(name)
    .find(options.softDelete ? ({ withDeleted: true } as never) : {});
  return new Map((rows as Row[]).map((row) => [row.id, row]));
}

/** Not a query, to which the server's limits would apply. */
function readableRows({ space }: Hub, access: Access, collection: CollectionModel): Map<string, Row> {
  const { source } = space.replica;
  const reader = new Reader(source);
  const all: Row[] = [];
  source.scan(collection, undefined, (row) => all.push(row) > 0);
  const shown = all.flatMap((row) => access.shown(collection, row, reader) ?? []);
  return new Map(shown.map((row) => [row.id, row]));
}

/** The first way in which a device's rows are not those that the rules let its user read, if there is one. */
export async function differenceOf(
  hub: Hub,
  { name, user, db }: SimulatedDevice,
): Promise<string | undefined> {
  if (db!.sync.status.pending > 0)
    return `${name} still has unsent writes. ${db!.sync.status.error?.message ?? ''}`.trim();
  const access = new Access(hub.config, user, null);
  for (const collection of hub.config.exposed.collections.values()) {
    // A document's updates come only while it is open.
    if (collection.options.local || collection.documentOf || collection.name[0] === '$') continue;
    const [held, due] = [await rowsOf(db!, collection), readableRows(hub, access, collection)];
    for (const id of new Set([...held.keys(), ...due.keys()])) {
      const [ours, theirs] = [held.get(id), due.get(id)];
      const row = brief(`${collection.name} ${id}`);
      if (!theirs) return `${name} holds ${row}, which is gone or which the rules do not let them read.`;
      if (!ours) return `${name} lacks ${row}.`;
      const valuesOf = (field: string) => [ours, theirs].map((each) => own(each, field) ?? null);
      const field = Object.keys({ ...ours, ...theirs }).find(
        (key) => !collection.specs.get(key)?.local && !equal(valuesOf(key)[0], valuesOf(key)[1]),
      );
      if (field === undefined) continue;
      const [shown, stored] = valuesOf(field).map((value) => brief(spell(value)));
      return `${name} has ${shown} as ${field} of ${row}, and the server gives them ${stored}.`;
    }
  }
  return undefined;
}
