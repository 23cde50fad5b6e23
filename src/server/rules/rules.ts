import { checkKeys, TidewaterError } from '../../errors.ts';
import type { Rate, User } from '../../mutation/types.ts';
import type { ExactWhere, Where } from '../../query/types.ts';
import { modelOf } from '../../schema/define.ts';
import type { Model } from '../../schema/model.ts';
import type { CollectionName, Row, Schema } from '../../schema/types.ts';
import { isRecord } from '../../schema/value.ts';
import { checkRate } from './rates.ts';

type Condition<W> =
  boolean | ((context: { readonly user: User | null; readonly space: string | null }) => boolean | W);

/** Returns `true`, `false` or a condition on rows. With `{ allow, message }`, a refusal carries that message. */
export type Rule<W> = Condition<W> | { readonly allow: Condition<W>; readonly message?: string };

/** With `rate`, each user may change only so many rows in a time. */
export type WriteRule<W> =
  Condition<W> | { readonly allow: Condition<W>; readonly message?: string; readonly rate?: Rate };

/** What a device may do with one collection. Whatever is not granted is refused. */
export interface CollectionRules<W, Field extends PropertyKey = string> {
  readonly read?: Rule<W>;
  /** The default for whichever of `insert`, `update` and `delete` is not given. */
  readonly write?: WriteRule<W>;
  readonly insert?: WriteRule<W>;
  /** Checked on the row both before and after the update. */
  readonly update?: WriteRule<W>;
  readonly delete?: WriteRule<W>;
  /** A further limit on `purge`, which must also pass `delete`. */
  readonly purge?: Rule<W>;
  /** Further limits on single fields. A field that may not be read is `null`, so it must be optional. */
  readonly fields?: {
    readonly [F in Field]?: { readonly [Action in 'read' | 'write' | 'insert' | 'update']?: Rule<W> };
  };
}

/** What `defineRules` takes and returns. A collection that is left out stays on the server. */
export type Rules<S extends Schema = Schema> = {
  readonly [C in CollectionName<S>]?: CollectionRules<Where<S, C>, keyof Row<S, C>>;
};

export type RuleTable = { readonly [collection: string]: CollectionRules<unknown> | undefined };

// TypeScript does not check a function's return value for unknown keys, so each rule's result is checked separately.
type ExactRule<S extends Schema, C extends CollectionName<S>, T> = T extends (context: never) => infer W
  ? (context: never) => boolean | ExactWhere<S, C, Exclude<W, boolean>>
  : T extends object
    ? { [K in keyof T]: ExactRule<S, C, T[K]> }
    : unknown;
type ExactRules<S extends Schema, R> = [
  { [C in keyof R]: C extends CollectionName<S> ? ExactRule<S, C, R[C]> : never },
] extends [infer Exact]
  ? Exact
  : never;

/**
 * Says who may read and write which rows.
 * @example
 * ```ts
 * import { defineRules } from 'tidewater/server';
 * const rules = defineRules(schema, {
 *   members: { read: ({ user }) => user !== null && { userId: user.id } },
 * });
 * ```
 */
export function defineRules<S extends Schema, R extends Rules<S>>(
  schema: S,
  rules: R & NoInfer<ExactRules<S, R>>,
): Rules<S> {
  checkRules(modelOf(schema), rules);
  return rules;
}

function fail(message: string): never {
  throw new TidewaterError('invalid_schema', message);
}

export function checkRules(model: Model, rules: unknown = {}): RuleTable {
  if (!isRecord(rules)) fail('Rules are an object like { todos: { read, write } }.');
  for (const [name, given] of Object.entries(rules)) {
    const collection = model.collection(name, 'invalid_schema');
    if (!isRecord(given)) fail(`The rules of ${name} are an object like { read, write }.`);
    const { fields = {}, ...actions } = given;
    checkActions(actions, ['read', 'write', 'insert', 'update', 'delete', 'purge', 'fields'], name);
    for (const [field, limits] of Object.entries(Object(fields) as Record<string, Record<string, unknown>>)) {
      const { spec, path } = collection.column(field, 'invalid_schema');
      if (path.length > 1 || field === 'id') fail(`${name}.${field} cannot have rules of its own.`);
      checkActions(limits, ['read', 'write', 'insert', 'update'], `${name}.${field}`);
      if (limits.read !== undefined && (!spec.optional || spec.managed === 'time')) {
        fail(`${name}.${field} may be hidden by its read rule, so it must be optional().`);
      }
    }
  }
  return rules as RuleTable;
}

function checkActions(actions: Record<string, unknown>, known: string[], owner: string): void {
  if (!isRecord(actions)) fail(`The rules of ${owner} are an object like { read, write }.`);
  checkKeys(actions, known, 'invalid_schema', `The rule set of ${owner}`);
  for (const [action, rule] of Object.entries(actions)) {
    const { allow, message, rate } = isRecord(rule)
      ? rule
      : { allow: rule, message: undefined, rate: undefined };
    const condition = typeof (message ?? '') === 'string' ? allow : undefined;
    if (isRecord(rule) && message === undefined)
      checkKeys(rule, ['allow', 'message', 'rate'], 'invalid_schema', `The ${action} rule of ${owner}`);
    if (rate !== undefined && (action === 'read' || action === 'purge' || !known.includes('fields')))
      fail(
        `The ${action} rule of ${owner} cannot have a rate. Only a collection's insert, update, delete and write can.`,
      );
    checkRate(rate, `${owner}.${action}`, 'invalid_schema');
    if (rule !== undefined && typeof condition !== 'function' && typeof condition !== 'boolean') {
      fail(
        `The ${action} rule of ${owner} must be true, false, a function of { user }, or { allow, message, rate }.`,
      );
    }
  }
}
