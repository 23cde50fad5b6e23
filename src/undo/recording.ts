import type { DeviceExtension, NewWrite } from '../client/extension.ts';
import { invalidOption } from '../errors.ts';
import { ignoringErrors } from '../mutation/draft.ts';
import { MAX_UNDONE_OPS, type Reversal } from '../mutation/undo.ts';
import { decodeValue } from '../schema/codec.ts';
import { ANY, validate } from '../schema/validate.ts';
import { own, type Value } from '../schema/value.ts';
import { isUndone, reversalsOf } from './reversals.ts';
import type { Remedy } from './stacks.ts';

export type InverseTable = {
  readonly [mutator: string]: ((args: unknown, result: unknown) => unknown) | undefined;
};

/** Which writes are recorded, given the option `collections`. */
export function stepTest({ model }: DeviceExtension, names: unknown): (write: NewWrite) => boolean {
  if (names === undefined) return () => true;
  if (!Array.isArray(names) || names.some((name) => typeof name !== 'string'))
    invalidOption("collections is a list of names, like ['todos'].");
  const recorded = new Set(names.map((name) => model.collection(name, 'invalid_option')));
  return ({ draft }) => draft.ops.some((op) => !op.derived && recorded.has(op.collection));
}

/** How to take back one of the app's writes. Gives nothing for one that is no step. */
export function remedyFor(
  device: DeviceExtension,
  inverses: InverseTable,
  { meta, draft, result }: NewWrite,
): Remedy | undefined {
  if (meta.mutator) {
    const { name } = meta.mutator;
    const args = meta.mutator.args === undefined ? undefined : decodeValue(meta.mutator.args);
    const invert = own(inverses, name);
    if (!invert) return { obstacle: `the mutator ${name} has no inverse` };
    return { made: { name, args }, inverse: () => checkCall(name, invert(args, result)) };
  }
  const ops = draft.ops.filter((op, i) => isUndone(op, draft.befores[i], meta.time));
  if (ops.length === 0) return undefined;
  if (ops.some((op) => op.kind === 'delete' && op.purge)) return { obstacle: 'a purge is for good' };
  if (draft.ops.length > MAX_UNDONE_OPS)
    return { obstacle: `the write changed more than ${MAX_UNDONE_OPS} rows` };
  const reversals = reversalsOf(draft, meta.id, device.isPartial);
  return reversals.length > 0 ? { reversals } : undefined;
}

function checkCall(owner: string, call: unknown): { name: string; args: Value | undefined } {
  if (!Array.isArray(call) || typeof call[0] !== 'string')
    invalidOption(
      `The inverse of ${owner} must give a mutator's name and its argument, like ['unlike', args].`,
    );
  const [name, args] = call;
  return {
    name,
    args: args === undefined ? undefined : validate(ANY, args, `The argument of ${name}`, 'write'),
  };
}

/** Call once a write is confirmed. What the remote has filled into its new rows is no edit by another user. */
export function noteConfirmedRows(device: DeviceExtension, reversals: readonly Reversal[]): void {
  for (const reversal of reversals) {
    if (reversal.kind !== 'remove') continue;
    // The row may be on disk by now. Only an undo that could have been made is then refused.
    ignoringErrors(() => {
      const row = device.confirmedRow(reversal.collection, reversal.id);
      if (row) reversal.states.push(row);
    });
  }
}
