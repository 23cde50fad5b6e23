import { TidewaterError } from '../errors.ts';
import type { CollectionModel } from '../schema/collection.ts';
import { withFields } from '../schema/row.ts';
import { ANY, validate } from '../schema/validate.ts';
import { equal, type Fields, filterKeys, mapValues, own, type Row } from '../schema/value.ts';
import { type Clock, othersStamp } from './clock.ts';
import type { Edit } from './ops.ts';

/** Where an edit comes from. */
export interface Author {
  readonly device: string;
  /** The version that the device had when the edit was made. */
  readonly seen: number;
  /** Corrected for the device's clock. */
  readonly time: number;
}

export interface Verdict {
  readonly edit: Edit;
  /** By device, the values that it set and that do not stand. */
  readonly lost: ReadonlyMap<string, Fields>;
}

/**
 * Settles an edit against the row that it finds. Increments, deep patches and fields with a merge
 * strategy combine with what is there, so only the fields that it plainly sets can be contested.
 */
export function settleConflict(
  collection: CollectionModel,
  edit: Edit,
  remote: Row,
  clock: Clock | undefined,
  author: Author,
  isUnknown: (field: string) => boolean,
): Verdict {
  const strategy = collection.options.conflict ?? 'latestField';
  const isPlain = (field: string) => {
    const spec = collection.specs.get(field);
    return field !== 'id' && !spec?.merge && !spec?.managed && !spec?.local;
  };
  const stampOf = (field: string) => othersStamp(clock, field, author.device);
  const isUnseen = (field: string) => (stampOf(field)?.[0] ?? -Infinity) > author.seen;
  const isLater = (field: string) => {
    const [, time, device] = stampOf(field)!;
    return time > author.time || (time === author.time && device > author.device);
  };
  const differs = (fields: Fields, field: string) =>
    !equal(own(fields, field) ?? null, own(remote, field) ?? null);

  const given = filterKeys(edit.set, isPlain);
  // Of the fields that it does not set, only those that have changed since can differ from what the device saw.
  const base = filterKeys(
    edit.base ?? {},
    (field) => isPlain(field) && (Object.hasOwn(given, field) || (isUnseen(field) && !isUnknown(field))),
  );
  const checked = (fields: Fields) =>
    mapValues(fields, (value, field) =>
      validate(collection.specs.get(field) ?? ANY, value, `${collection.name}.${field}`, 'write'),
    );
  let set = given;
  if (typeof strategy === 'function') {
    if (Object.keys(base).some((field) => differs(base, field))) {
      const seen = withFields(collection, remote, base);
      const merged = strategy({ base: seen, local: withFields(collection, seen, given), remote }) as Fields;
      const changed = filterKeys(
        merged,
        (field) => isPlain(field) && merged[field] !== undefined && differs(merged, field),
      );
      set = checked(changed);
    }
  } else if (strategy === 'manual') {
    const clashing = Object.keys(given).filter(
      (field) => Object.hasOwn(base, field) && differs(base, field) && differs(given, field),
    );
    if (clashing.length > 0) {
      throw new TidewaterError(
        'conflict',
        `${collection.name}.${clashing.join(', ')} changed elsewhere meanwhile. Retry this write to keep it, or dismiss it.`,
      );
    }
  } else if (strategy === 'latestRow') {
    const unseen = Object.keys(remote).filter((field) => isPlain(field) && isUnseen(field));
    if (unseen.length > 0)
      set = unseen.some(isLater)
        ? {}
        : { ...checked(filterKeys(base, (field) => !Object.hasOwn(given, field))), ...given };
  } else if (strategy !== 'clientWins') {
    const loses = (field: string) => isUnseen(field) && (strategy === 'serverWins' || isLater(field));
    set = filterKeys(given, (field) => !loses(field));
  }

  const lost = new Map<string, Fields>();
  const lose = (device: string, field: string, from: Fields) =>
    lost.set(device, { ...lost.get(device), [field]: own(from, field) ?? null });
  for (const field of Object.keys(given)) {
    if (!equal(given[field], Object.hasOwn(set, field) ? set[field] : (own(remote, field) ?? null)))
      lose(author.device, field, given);
  }
  for (const field of Object.keys(set))
    if (isUnseen(field) && differs(set, field)) lose(stampOf(field)![2], field, remote);
  return { edit: { ...edit, set: { ...filterKeys(edit.set, (field) => !isPlain(field)), ...set } }, lost };
}
