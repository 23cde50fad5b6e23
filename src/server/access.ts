import type { Reader } from '../engine/reader.ts';
import { TidewaterError } from '../errors.ts';
import { describeError, type Log } from '../log.ts';
import { editedFields, type Op } from '../mutation/ops.ts';
import type { User } from '../mutation/types.ts';
import { ALWAYS, type Expr, NEVER } from '../query/expr.ts';
import { parseWhere } from '../query/where.ts';
import type { CollectionModel } from '../schema/collection.ts';
import { absentValue, withFields } from '../schema/row.ts';
import { entryOf, equal, isRecord, own, type Row } from '../schema/value.ts';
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

/** The rules as they stand for one user. Each is asked once, so make a new one when the answer may have changed. */
export class Access {
  readonly user: User | null;
  readonly #rules: RuleTable;
  readonly #log: Log;
  readonly #conditions = new Map<string, Expr>();
  readonly #fields = new Map<CollectionModel, FieldConditions>();

  constructor(rules: RuleTable, user: User | null, log: Log) {
    this.#rules = rules;
    this.user = user;
    this.#log = log;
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

  /** Throws unless the user may take the row from `before` to `after`. */
  permit(op: Op, before: Row | undefined, after: Row | undefined, reader: Reader): void {
    const { collection } = op;
    const rules = this.#rulesOf(collection);
    const require = (
      name: string,
      rule: Rule<unknown> | undefined,
      rows: (Row | undefined)[],
      what: string,
    ) => {
      const allowed = this.#condition(collection, name, rule);
      if (rows.every((row) => !row || allowed.test(row, reader))) return;
      throw new TidewaterError(
        'forbidden',
        isRecord(rule) ? (rule.message as string) : `The rules do not let this user ${what}.`,
      );
    };
    // An upsert that finds its row as it wants it is as good as the insert, as when two devices make one link.
    const repeatsInsert =
      op.kind === 'upsert' && (rules.update ?? rules.write) === undefined && equal(before, after);
    const action = !before || repeatsInsert ? 'insert' : !after || op.kind === 'trash' ? 'delete' : 'update';
    require(action, rules[action] ?? rules.write, action === 'delete'
      ? [before]
      : [before, after], `${action} this row of ${collection.name}`);
    if (!after || action === 'delete') return;

    for (const [field, limits] of Object.entries(rules.fields ?? {})) {
      if (limits?.write === undefined) continue;
      const spec = collection.specs.get(field);
      const start = before ? (own(before, field) ?? null) : spec ? absentValue(spec, field) : null;
      // Setting a hidden field to the value that it has is a write too, or else it could be guessed.
      const isBlind =
        before &&
        'set' in op &&
        editedFields(op).includes(field) &&
        this.readableFields(collection).get(field)?.test(before, reader) === false;
      if (isBlind || !equal(start, own(after, field) ?? null)) {
        require(`${field}.write`, limits.write, [before, after], `set ${collection.name}.${field}`);
      }
    }
  }

  #rulesOf({ name, options }: CollectionModel): CollectionRules<unknown> {
    return (!options.local && own(this.#rules, name)) || {};
  }

  #condition(collection: CollectionModel, name: string, rule: Rule<unknown> | undefined): Expr {
    return entryOf(this.#conditions, `${collection.name}.${name}`, () => {
      try {
        const condition = isRecord(rule) ? rule.allow : rule;
        const answer =
          typeof condition === 'function' ? condition({ user: this.user }) : (condition ?? false);
        if (answer instanceof Promise) answer.catch(() => {});
        return answer === true
          ? ALWAYS
          : answer === false || answer === null
            ? NEVER
            : parseWhere(collection, answer);
      } catch (error) {
        const details = {
          rule: `${collection.name}.${name}`,
          signedIn: this.user !== null,
          ...describeError(error),
        };
        this.#log.write('warn', 'rules', 'A rule failed or gave no valid answer, so it refuses', details);
        return NEVER;
      }
    });
  }
}
