import { type ErrorCode, messageOf, quote, saying, suggest, TidewaterError } from '../errors.ts';
import type { StandardSchema } from '../schema/checks.ts';
import type { Schema } from '../schema/types.ts';
import { isRecord, own } from '../schema/value.ts';
import type { MutatorDefinitions, Rate, Transaction } from './types.ts';

/**
 * Declares named writes. Each runs on the device as a prediction, and again on the server, whose result
 * counts. A mutator is a function, or `{ args, run }` with a Standard Schema validator for its argument.
 * @example
 * ```ts
 * import { defineMutators } from 'tidewater';
 * const mutators = defineMutators(schema, {
 *   finish: (tx, id: string) => tx.collection('todos').update(id, { done: true }),
 * });
 * ```
 */
export function defineMutators<S extends Schema, M, V>(
  _schema: S,
  mutators: M & MutatorDefinitions<S, V>,
): M {
  checkMutators(mutators);
  return mutators;
}

interface Definition {
  readonly args?: StandardSchema | undefined;
  readonly rate?: Rate | undefined;
  readonly run: (tx: Transaction, args: unknown) => unknown;
}

export type MutatorTable = { readonly [name: string]: Definition | Definition['run'] };

export function checkMutators(mutators: unknown = {}): MutatorTable {
  if (!isRecord(mutators)) throw new TidewaterError('invalid_option', 'Mutators are an object of functions.');
  for (const [name, mutator] of Object.entries(mutators)) {
    const { run, args } = typeof mutator === 'function' ? { run: mutator, args: undefined } : Object(mutator);
    if (typeof run !== 'function' || (args !== undefined && !args?.['~standard'])) {
      throw new TidewaterError(
        'invalid_option',
        `The mutator ${name} must be a function, or { args, run } with a Standard Schema for args.`,
      );
    }
  }
  return mutators as MutatorTable;
}

export function definitionOf(table: MutatorTable, name: string): Definition | undefined {
  const mutator = own(table, name);
  return typeof mutator === 'function' ? { run: mutator } : mutator;
}

/** Validates the argument and runs the mutator. An override replaces its body, and keeps its validator. */
export async function runMutator(
  mutators: MutatorTable,
  name: string,
  given: unknown,
  tx: Transaction,
  overrides: MutatorTable = {},
): Promise<unknown> {
  const shared = definitionOf(mutators, name);
  const mutator = definitionOf(overrides, name) ?? shared;
  if (!mutator) {
    throw new TidewaterError(
      'mutator_failed',
      `There is no mutator ${quote(name)}. ${suggest(name, Object.keys(mutators))}`,
    );
  }
  try {
    const validator = mutator.args ?? shared?.args;
    return await mutator.run(
      tx,
      validator ? await validateArgs(validator, given, name, 'mutator_failed') : given,
    );
  } catch (cause) {
    if (cause instanceof TidewaterError) throw cause;
    throw saying(new TidewaterError('mutator_failed', messageOf(cause), { cause }), cause);
  }
}

type Issue = { message: string; path?: (PropertyKey | { key: PropertyKey })[] };

export async function validateArgs(
  validator: StandardSchema,
  given: unknown,
  name: string,
  code: ErrorCode,
): Promise<unknown> {
  const { value, issues } = (await validator['~standard'].validate(given)) as {
    value?: unknown;
    issues?: Issue[];
  };
  if (!issues) return value;
  const path = (issues[0]?.path ?? []).map(
    (step) => `.${String(typeof step === 'object' ? step.key : step)}`,
  );
  throw new TidewaterError(code, `The argument of ${name}${path.join('')} is invalid: ${issues[0]?.message}`);
}
