import { Reader } from '../../engine/read/reader.ts';
import type { Source } from '../../engine/source/source.ts';
import { saying, TidewaterError } from '../../errors.ts';
import type { Log } from '../../log.ts';
import { describeError } from '../../log.ts';
import { type Edit, editedFields, narrowEdit, type Op } from '../../mutation/ops.ts';
import type { Rate, User } from '../../mutation/types.ts';
import { ALWAYS, type Expr, NEVER } from '../../query/expr.ts';
import { parseWhere } from '../../query/where.ts';
import type { CollectionModel } from '../../schema/collection.ts';
import { absentValue, isTrashed, withFields } from '../../schema/row.ts';
import { ANY, validate } from '../../schema/validate.ts';
import {
  dropPromise,
  entryOf,
  equal,
  filterKeys,
  isRecord,
  own,
  type Row,
  type Value,
} from '../../schema/value.ts';
import { ADMIN } from './admin-token.ts';
import type { NamedRate } from './rates.ts';
import type { CollectionRules, Rule, RuleTable } from './rules.ts';

/** For each field that may be hidden, the rows in which it shows. */
export type FieldConditions = ReadonlyMap<string, Expr>;

export function maskRow(collection: CollectionModel, fields: FieldConditions, row: Row, reader: Reader): Row {
  if (fields.size === 0) return row;
  const hidden = [...fields].filter(
    ([field, shows]) => (own(row, field) ?? null) !== null && !shows.test(row, reader),
  );
  return hidden.length === 0
    ? row
    : withFields(collection, row, Object.fromEntries(hidden.map(([field]) => [field, null])));
}

/** A row as the rules let a user read it. */
export function readRow(
  source: Source,
  access: Access,
  collection: CollectionModel | undefined,
  id: string,
): Row | undefined {
  return collection && access.shown(collection, source.get(collection, id), new Reader(source));
}

type WriteAction = 'insert' | 'update' | 'delete' | 'purge';

const MAX_PARSED = 16;

function refusal(rule: Rule<unknown> | undefined, what: string): TidewaterError {
  const own = isRecord(rule) ? (rule.message as string | undefined) : undefined;
  const error = new TidewaterError('forbidden', own ?? `The rules do not let this user ${what}.`);
  return own === undefined ? error : saying(error);
}

interface RulesConfig {
  readonly rules: RuleTable;
  readonly adminRules: RuleTable;
  readonly log: Log;
}

/** The rules as they apply to one user. Each rule's answer is cached, so make a new `Access` when it may have changed. */
export class Access {
  readonly user: User | null;
  readonly rules: RuleTable;
  readonly #config: RulesConfig;
  #parsed:
    | { readonly collection: CollectionModel; readonly answer: Value; readonly where: Expr }[]
    | undefined;
  readonly #space: string | null;
  readonly #conditions = new Map<string, Expr>();
  readonly #fields = new Map<CollectionModel, FieldConditions>();

  constructor(config: RulesConfig, user: User | null, space: string | null) {
    this.#config = config;
    this.#space = space;
    this.rules = user === ADMIN ? config.adminRules : config.rules;
    this.user = user;
  }

  readable(collection: CollectionModel): Expr {
    return this.#condition(collection, 'read', this.#rulesOf(collection).read);
  }

  readableFields(collection: CollectionModel): FieldConditions {
    return entryOf(this.#fields, collection, () => {
      const limited = Object.entries(this.#rulesOf(collection).fields ?? {}).flatMap(([field, rules]) => {
        const shows = this.#condition(collection, `${field}.read`, rules?.read ?? true);
        return shows === ALWAYS ? [] : [[field, shows] as const];
      });
      return new Map(limited);
    });
  }

  readonly sees = (collection: CollectionModel, row: Row, reader: Reader): boolean =>
    this.readable(collection).test(row, reader);

  readonly mask = (collection: CollectionModel, row: Row, reader: Reader): Row =>
    maskRow(collection, this.readableFields(collection), row, reader);

  /** The row without the fields that the user may not read, or nothing if they may not read it. */
  shown(collection: CollectionModel, row: Row | undefined, reader: Reader): Row | undefined {
    return row && this.sees(collection, row, reader) ? this.mask(collection, row, reader) : undefined;
  }

  /** The answers of the collection's rules that have been asked so far. */
  conditionsOn({ name }: CollectionModel): Expr[] {
    return [...this.#conditions].flatMap(([rule, condition]) =>
      rule.startsWith(`${name}.`) ? condition : [],
    );
  }

  /** The actions that fall back on `write` share its rate. */
  rateOf(collection: CollectionModel, action: 'insert' | 'update' | 'delete'): NamedRate | undefined {
    const rules = this.#rulesOf(collection);
    const name = rules[action] === undefined ? 'write' : action;
    const rate: Rate | undefined = Object(rules[name]).rate;
    return rate && { ...rate, name: `${collection.name}.${name}` };
  }

  /** Whether the field has a read rule, and so may be hidden from some user. */
  mayHide(collection: CollectionModel, field: string): boolean {
    return own(this.#rulesOf(collection).fields ?? {}, field)?.read !== undefined;
  }

  isHidden(collection: CollectionModel, field: string, row: Row, reader: Reader): boolean {
    return this.readableFields(collection).get(field)?.test(row, reader) === false;
  }

  /**
   * Checks an edit against the existing row. Call before computing anything from that row, since an error in doing so
   * could reveal hidden values. Returns the edit without the fields that are unchanged and that the user may not write.
   */
  admit(op: Op & Edit, before: Row, reader: Reader): Edit {
    const { collection } = op;
    const isHidden = (field: string) => this.isHidden(collection, field, before, reader);
    const keeps = (field: string) =>
      !isHidden(field) && equal(own(op.set, field), own(before, field) ?? null);
    if (this.#repeatsInsert(op) && !isTrashed(collection, before) && editedFields(op).every(keeps))
      return { set: {} };
    this.#requireAction(collection, op.kind === 'trash' ? 'delete' : 'update', [before], reader);

    for (const field of Object.keys({ ...op.add, ...op.merge }).filter(isHidden)) {
      throw new TidewaterError(
        'forbidden',
        `${collection.name}.${field} is hidden from this user, so it can only be set.`,
      );
    }
    // A form may save all fields. Drop unchanged ones that the user may not set, or this would count as their last edit.
    const edit = narrowEdit(
      op,
      (field) => !(keeps(field) && this.#refusingField(collection, field, 'update', [before], reader)),
    );
    // A hidden field is checked even if it is set to its current value, or the user could test guesses at that value.
    for (const field of editedFields(edit)) this.#requireField(collection, field, 'update', [before], reader);
    return { ...edit, base: edit.base && filterKeys(edit.base, (field) => !isHidden(field)) };
  }

  /** Throws unless the user may change the row from `before` to `after`. An edit must have passed `admit` already. */
  permit(op: Op, before: Row | undefined, after: Row | undefined, reader: Reader): void {
    const { collection } = op;
    if (!after || op.kind === 'trash') {
      this.#requireAction(collection, 'delete', [before!], reader);
      if (op.kind === 'delete' && op.purge) this.#requireAction(collection, 'purge', [before!], reader);
      return;
    }
    this.#requireAction(
      collection,
      !before || this.#repeatsInsert(op) ? 'insert' : 'update',
      [after],
      reader,
    );
    for (const field of Object.keys(this.#rulesOf(collection).fields ?? {})) {
      const spec = collection.specs.get(field);
      const start = before ? (own(before, field) ?? null) : spec ? absentValue(spec, field) : null;
      if (!equal(start, own(after, field) ?? null))
        this.#requireField(
          collection,
          field,
          before ? 'update' : 'insert',
          before ? [before, after] : [after],
          reader,
        );
    }
  }

  /**
   * Whether this is an upsert in a collection with no update rule. If its row already exists with the same values, as
   * when two devices make the same link, it is judged as an insert.
   */
  #repeatsInsert({ kind, collection }: Op): boolean {
    const { update, write } = this.#rulesOf(collection);
    return kind === 'upsert' && (update ?? write) === undefined;
  }

  /** Whether the collection's rule for an action matches a row. Rules of single fields are not asked. */
  allows(collection: CollectionModel, action: WriteAction, row: Row, reader: Reader): boolean {
    return this.#condition(collection, action, this.#ruleFor(collection, action)).test(row, reader);
  }

  /** `purge` only adds to `delete`, so without a rule it refuses nothing. */
  #ruleFor(collection: CollectionModel, action: WriteAction): Rule<unknown> | undefined {
    const rules = this.#rulesOf(collection);
    return rules[action] ?? (action === 'purge' || rules.write);
  }

  #requireAction(collection: CollectionModel, action: WriteAction, rows: Row[], reader: Reader): void {
    if (rows.every((row) => this.allows(collection, action, row, reader))) return;
    const { name, documentOf } = collection;
    const what = documentOf
      ? `edit ${documentOf.collection.name}.${documentOf.field}`
      : `${action} this row of ${name}`;
    throw refusal(this.#ruleFor(collection, action), what);
  }

  #requireField(
    collection: CollectionModel,
    field: string,
    action: 'insert' | 'update',
    rows: Row[],
    reader: Reader,
  ): void {
    const refusing = this.#refusingField(collection, field, action, rows, reader);
    if (refusing) throw refusal(refusing.rule, `set ${collection.name}.${field}`);
  }

  #refusingField(
    collection: CollectionModel,
    field: string,
    action: 'insert' | 'update',
    rows: Row[],
    reader: Reader,
  ) {
    const rules = own(this.#rulesOf(collection).fields ?? {}, field);
    const rule = rules?.[action] ?? rules?.write;
    if (rule === undefined) return undefined;
    const allowed = this.#condition(collection, `${field}.${action}`, rule);
    return rows.every((row) => allowed.test(row, reader)) ? undefined : { rule };
  }

  #rulesOf({ name, options }: CollectionModel): CollectionRules<unknown> {
    return (!options.local && own(this.rules, name)) || {};
  }

  /** Parses a rule's answer, with a cache: rules are evaluated at each push, and nearly always give the same answer. */
  #parse(collection: CollectionModel, answer: unknown): Expr {
    if (!this.#parsed || !isRecord(answer)) return parseWhere(collection, answer);
    const known = this.#parsed.find(
      (other) => other.collection === collection && equal(other.answer, answer as Value),
    );
    if (known) return known.where;
    const where = parseWhere(collection, answer);
    // A copy, since the app may change its object.
    this.#parsed.unshift({ collection, where, answer: validate(ANY, answer, 'A rule', 'query') });
    this.#parsed.length = Math.min(this.#parsed.length, MAX_PARSED);
    return where;
  }

  /** A new `Access` for the same user, which evaluates the rules again but shares the cache of parsed answers. */
  renewed(): Access {
    const next = new Access(this.#config, this.user, this.#space);
    this.#parsed ??= [];
    next.#parsed = this.#parsed;
    return next;
  }

  #condition(collection: CollectionModel, name: string, rule: Rule<unknown> | undefined): Expr {
    return entryOf(this.#conditions, `${collection.name}.${name}`, () => {
      try {
        const condition = isRecord(rule) ? rule.allow : rule;
        const answer =
          typeof condition === 'function'
            ? condition({ user: this.user, space: this.#space })
            : (condition ?? false);
        dropPromise(answer);
        return answer === true
          ? ALWAYS
          : answer === false || answer === null
            ? NEVER
            : this.#parse(collection, answer);
      } catch (error) {
        const details = {
          rule: `${collection.name}.${name}`,
          signedIn: this.user !== null,
          ...describeError(error),
        };
        this.#config.log.write(
          'warn',
          'rules',
          'A rule failed or gave no valid answer, so it refuses',
          details,
        );
        return NEVER;
      }
    });
  }
}
