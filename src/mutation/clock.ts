import { own } from '../schema/value.ts';
import { type Edit, editedFields } from './ops.ts';

/**
 * Who last wrote a field, and when: the commit, the corrected time of the edit, and the device (empty for the server).
 * An increment or a deep patch builds on the value, so it keeps `under` it the last stamp of another device.
 */
export type Stamp = readonly [version: number, time: number, device: string, under?: Stamp];

/** The stamp of a row's insert, and of each field that was edited since. */
export type Clock = readonly [inserted: Stamp, edited: Readonly<Record<string, Stamp>>];

const UNKNOWN: Clock = [[0, 0, ''], {}];

function stampOf([inserted, edited]: Clock, field: string): Stamp {
  return own(edited, field) ?? inserted;
}

/** The last change by anyone else that is still part of the field's value. */
export function othersStamp(clock: Clock = UNKNOWN, field: string, device: string): Stamp | undefined {
  const [version, time, by, under] = stampOf(clock, field);
  return by === device ? under : [version, time, by];
}

export function withStamp(
  clock: Clock = UNKNOWN,
  fields: readonly string[],
  [version, time, device]: Stamp,
  buildsOn: (field: string) => boolean = () => false,
): Clock {
  const stamps = fields.map((field) => {
    // An edit that saw the one before is later than it, whatever the clocks say.
    const stamp = [version, Math.max(time, stampOf(clock, field)[1]), device];
    const under = buildsOn(field) && othersStamp(clock, field, device);
    return [field, under ? [...stamp, under] : stamp];
  });
  return [clock[0], { ...clock[1], ...Object.fromEntries(stamps) }];
}

export function withEdit(clock: Clock | undefined, edit: Edit, stamp: Stamp): Clock {
  return withStamp(clock, editedFields(edit), stamp, (field) => !Object.hasOwn(edit.set, field));
}
