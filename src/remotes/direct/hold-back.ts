import { type Op, replayOp } from '../../mutation/ops.ts';
import { withFields } from '../../schema/row.ts';
import { filterKeys, type Row } from '../../schema/value.ts';

/** Where a pending operation stands once a patch is stored. One that has only `arrived` stays pending. */
export type Standing = 'applied' | 'rejected' | 'arrived' | undefined;

/**
 * The row to hold in place of the backend's. Pending operations are replayed over it, so an increment or a merge that
 * has arrived would show twice. Until it is settled, its fields keep the values that they had before it.
 */
export function holdBack(
  row: Row,
  held: Row | undefined,
  ops: readonly Op[],
  standingOf: (op: Op) => Standing,
): Row | undefined {
  const fields = new Set<string>();
  let before = held;
  for (const op of ops) {
    const standing = standingOf(op);
    if (!standing) break;
    if (standing === 'applied') before = replayOp(op, before);
    else if (standing === 'arrived') for (const field of relativeFields(op)) fields.add(field);
  }
  if (fields.size === 0) return row;
  const kept = before && filterKeys(before, (field) => fields.has(field));
  return kept && withFields(ops[0]!.collection, row, kept);
}

/** The fields whose new value depends on the old. */
function relativeFields(op: Op): string[] {
  if (op.kind === 'insert' || op.kind === 'delete') return [];
  const merged = Object.keys(op.set).filter((field) => op.collection.specs.get(field)?.merge);
  return [...Object.keys(op.add ?? {}), ...merged];
}
