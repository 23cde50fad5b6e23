import { validateRow, withFields } from '../../src/schema/row.ts';
import { MEMBERS } from './random-schema.ts';

// biome-ignore format: grouped by what they are there to trip
export const TEXTS = [
  'a', 'A', 'ab', 'Ab', 'abc', 'b', 'B', 'ba', 'z', '', ' ', '10', '9',
  'é', 'É', 'e\u0301', 'ä', 'Äb', 'ß', 'ẞ', 'ss', 'ς', 'Σ', 'σa', 'ı', 'I', 'İ', '\u212a', 'k',
  '😀', 'a😀', '😀a', '\u{10400}', '\u{10428}', '\u{10ffff}', '\ud7ff', '\ue000', 'a\ue000', '\uffff', 'a\uffffb',
  '\0', 'a\0', 'a\0b', '%', 'a%', '_', 'a_c', '\\', 'a\\b', "'", '"', '__proto__', 'constructor', 'null',
];
export const IDS = [
  ...['a', '__proto__', 'A', '😀', '\uffff', 'a\0', 'é', 'constructor', '%'],
  ...Array.from({ length: 1500 }, (_, i) => `r${i}`),
];
// Sums of these are exact in any order, so SQLite's agree to the last bit.
const NUMBERS = [0, 1, -1, 2, 0.5, -0.25, 2.75, 3, 10, 1e9, -1e9];
const BYTES = [[], [0], [0, 0], [0, 1], [1], [255], [255, 0], [97]];

export function randomValue(random, type, world) {
  if (type.optional && random.chance(0.2)) return null;
  if (type.refers) return random.skewed(IDS.slice(0, world.sizeOf(type.refers) + 1));
  const spread = world.spread;
  switch (type.kind) {
    case 'string':
      return random.chance(0.5) ? random.pick(world.texts) : random.pick(TEXTS);
    case 'enum':
      return random.pick(MEMBERS);
    case 'number':
      return random.chance(0.5) ? random.pick(NUMBERS) : random.int(-spread, spread) / 4;
    case 'integer':
      return random.int(-2, spread);
    case 'boolean':
      return random.chance(0.5);
    case 'date':
      return new Date(random.int(-2, spread) * random.pick([1, 86_400_000]));
    case 'bytes':
      return Uint8Array.from(random.pick(BYTES));
    case 'array':
      return random.list(0, 3, () => randomValue(random, type.element, world));
    case 'object':
      return Object.fromEntries(type.shape.map((field) => [field.name, randomValue(random, field, world)]));
    default:
      return randomJson(random, world, type.plain ? 2 : 0);
  }
}

function randomJson(random, world, depth) {
  const plain = () => {
    const kind = random.pick(['string', 'string', 'number', 'integer', 'boolean', 'date', 'bytes']);
    return randomValue(random, { kind }, world);
  };
  const form = depth < 2 ? random.int(0, 3) : 0;
  if (form === 0) return plain();
  if (form === 1)
    return random.list(0, 3, () => (random.chance(0.1) ? null : randomJson(random, world, depth + 1)));
  const entries = [
    ['v', plain()],
    ['__proto__', plain()],
    ['w', randomJson(random, world, depth + 1)],
  ];
  return Object.fromEntries(
    (random.chance(0.5) ? entries : entries.reverse()).filter(() => random.chance(0.7)),
  );
}

/** The rows as they should be, and random transactions on them. */
export class World {
  constructor(random, tables, model, size) {
    this.random = random;
    this.tables = tables;
    this.model = model;
    this.size = size;
    this.spread = random.pick([3, 8, size]);
    this.texts = random.list(4, 4, () => random.pick(TEXTS));
    this.rows = new Map(tables.map((table) => [table, new Map()]));
    this.crowded = random.pick(tables);
  }

  /** One table takes the whole size. The others stay small, which gives their rows many children. */
  sizeOf(table) {
    return table === this.crowded ? this.size : Math.min(this.size, 14);
  }

  anyRow(table) {
    return this.random.pick([...this.rows.get(table).values()]);
  }

  /** Writes about `share` of the ids of a table. */
  fill(table, share) {
    return this.#idsOf(table, share).map((id) => this.#write(table, id, this.#row(table, id)));
  }

  purge(table, share) {
    return this.#idsOf(table, share).map((id) => this.#write(table, id, undefined));
  }

  /** A few writes to any tables. A row may be written twice, or be written as it was. */
  edits(shown) {
    const { random } = this;
    return random.list(1, random.pick([1, 4, 10]), () => {
      const table = random.pick(this.tables);
      const ids = IDS.slice(0, this.sizeOf(table));
      const seen = shown.filter((id) => this.rows.get(table).has(id));
      const id =
        seen.length > 0 && random.chance(0.4)
          ? random.pick(seen)
          : random.pick([random.pick, random.skewed])(ids);
      const old = this.rows.get(table).get(id);
      if (old && random.chance(0.2)) return this.#write(table, id, undefined);
      return this.#write(table, id, this.#row(table, id, old));
    });
  }

  /** Gives one field of one row a new value, or at times the one that it has. */
  editOne(table, old) {
    const field = this.random.pick(table.fields.filter(({ unique }) => !unique));
    const patch = Object.fromEntries([[field.name, randomValue(this.random, field, this)]]);
    const row = validateRow(this.model.find(table.name), old.id, { ...old, ...patch });
    return { ...this.#write(table, old.id, row), patch };
  }

  #idsOf(table, share) {
    return IDS.slice(0, this.sizeOf(table)).filter(() => this.random.chance(share));
  }

  #write(table, id, row) {
    if (row) this.rows.get(table).set(id, row);
    else this.rows.get(table).delete(id);
    return { table, id, row };
  }

  #row(table, id, old) {
    const { random } = this;
    const collection = this.model.collection(table.name, 'invalid_row');
    const entries = table.fields.flatMap((field) => {
      const { name } = field;
      if (field.managed || (field.undeclared && random.chance(0.3))) return [];
      if (old && Object.hasOwn(old, name) && random.chance(0.6)) return [[name, old[name]]];
      const value = randomValue(random, field, this);
      const taken = field.unique && [...this.rows.get(table).values()].some((row) => row[name] === value);
      return [[name, taken ? null : value]];
    });
    const row = validateRow(collection, id, Object.fromEntries(entries));
    return withFields(
      collection,
      row,
      table.softDelete && random.chance(0.2) ? { deletedAt: new Date(5) } : {},
    );
  }
}
