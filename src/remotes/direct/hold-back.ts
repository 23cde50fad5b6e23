import { type Op, replayOp } from '../../mutation/ops.ts';
import { withFields } from '../../schema/row.ts';
import { equal, own, type Row, type Value } from '../../schema/value.ts';

/** Where a pending operation stands once a patch is stored. One that has only `arrived` stays pending. */
export type Standing = 'applied' | 'rejected' | 'arrived' | undefined;

/**
 * The row to hold in place of the backend's. Pending operations are replayed over it, so an increment or a merge that
 * has arrived would show twice. Until it is settled, its field holds a value from which the replay gives the backend's.
 */
export function holdBack(
  row: Row,
  held: Row | undefined,
  ops: readonly Op[],
  standingOf: (op: Op) => Standing,
): Row {
  const arrived: Op[] = [];
  let before = held;
  for (const op of ops) {
    const standing = standingOf(op);
    if (!standing) break;
    if (standing === 'applied') before = replayOp(op, before);
    else if (standing === 'arrived') arrived.push(op);
  }
  let kept = row;
  for (const field of new Set(arrived.flatMap(relativeFields))) {
    const holding = (value: Value) => withFields(ops[0]!.collection, kept, { [field]: value });
    const shown = (from: Row) =>
      own(arrived.reduce<Row | undefined>((at, op) => replayOp(op, at), from) ?? {}, field);
    const [value, twice] = [own(row, field), shown(row)];
    // The second is for a number that another device has changed too.
    const guesses = [
      before && own(before, field),
      typeof value === 'number' && typeof twice === 'number' ? 2 * value - twice : undefined,
    ];
    const found = guesses.find((guess) => guess !== undefined && equal(shown(holding(guess)), value));
    if (found !== undefined) kept = holding(found);
  }
  return kept;
}

/** The fields whose new value depends on the old. */
function relativeFields(op: Op): string[] {
  if (op.kind === 'insert' || op.kind === 'delete') return [];
  const merged = Object.keys(op.set).filter((field) => op.collection.specs.get(field)?.merge);
  return [...Object.keys(op.add ?? {}), ...merged];
}
