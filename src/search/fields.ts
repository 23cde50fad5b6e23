import { TidewaterError } from '../errors.ts';
import { invalid } from '../query/limits.ts';
import type { CollectionModel } from '../schema/collection.ts';
import type { Column } from '../schema/column.ts';
import { isList, isRecord, type Row } from '../schema/value.ts';
import { wordsOf } from './words.ts';

export interface SearchedField {
  readonly column: Column;
  readonly weight: number;
}

function refuse(collection: CollectionModel, problem: string): never {
  throw new TidewaterError('invalid_option', `A search on ${collection.name} ${problem}.`);
}

/** Parses the `fields` option: a list of paths, or a weight for each. */
export function parseFields(collection: CollectionModel, given: unknown): SearchedField[] {
  const weights = new Map<unknown, unknown>(
    Array.isArray(given)
      ? Array.from(given, (path) => [path, 1])
      : isRecord(given)
        ? Object.entries(given)
        : [],
  );
  const usage = `needs fields, like ['title', 'body'] or { title: 3, body: 1 }`;
  if (weights.size === 0) refuse(collection, usage);
  const fields = [...weights].map(([path, weight]) => {
    if (typeof path !== 'string') refuse(collection, usage);
    const column = collection.column(path, 'invalid_query');
    const { kind } = column.spec.element ?? column.spec;
    if (kind !== 'string' && kind !== 'enum' && kind !== 'json')
      invalid(`${collection.name}.${path} cannot be searched: it is neither text nor an array of text.`);
    if (typeof weight !== 'number' || !Number.isFinite(weight) || weight <= 0)
      refuse(collection, `needs a finite weight above 0 for ${path}`);
    return { column, weight };
  });
  // Rounding depends on the order of a sum, and the score must not depend on how the fields were listed.
  return fields.sort((a, b) => (a.column.key < b.column.key ? -1 : 1));
}

/** The words of one field of a row. Whatever is not text, as a `json` field may hold, has none. */
export function wordsIn({ column }: SearchedField, row: Row): string[] {
  const value = column.read(row);
  if (typeof value === 'string') return wordsOf(value);
  return isList(value) ? value.flatMap((item) => (typeof item === 'string' ? wordsOf(item) : [])) : [];
}
