import type { User } from '../../mutation/types.ts';
import type { Model } from '../../schema/model.ts';
import { isRecord, own } from '../../schema/value.ts';
import { restOf } from '../../search/fields.ts';
import type { CollectionRules, Rule, RuleTable } from '../../server/rules/rules.ts';

type Given = Rule<unknown> | undefined;

/** A rule for a document's updates, which holds where all of these rules hold for its row. */
function ofRow(rules: readonly Given[]) {
  return (context: { readonly user: User | null; readonly space: string | null }): unknown => {
    const conditions: unknown[] = [];
    for (const rule of rules) {
      const condition = isRecord(rule) ? rule.allow : rule;
      const answer = typeof condition === 'function' ? condition(context) : (condition ?? false);
      if (isRecord(answer)) conditions.push(answer);
      else if (answer !== true) return answer;
    }
    return { row: { $and: conditions } };
  };
}

/** The app's rules, with those that follow from them for each document. Devices may only add updates. */
export function withDocumentRules({ collections }: Model, given: RuleTable): RuleTable {
  const table: Record<string, CollectionRules<unknown> | undefined> = { ...given };
  for (const { name, documentOf } of collections.values()) {
    if (!documentOf) continue;
    const { collection, field } = documentOf;
    const rules = own(table, collection.name) ?? {};
    const ofField = own(rules.fields ?? {}, field) ?? {};
    const reads = [rules.read, ofField.read ?? true];
    const writes = [ofField.update ?? ofField.write ?? true, rules.update ?? rules.write];
    const message = writes.map((rule) => Object(rule).message).find(Boolean);
    table[name] = { read: ofRow(reads), insert: { allow: ofRow([...reads, ...writes]), message } };
    if (ofField.read !== undefined && collection.specs.has(restOf(field)))
      table[collection.name] = {
        ...rules,
        fields: { ...rules.fields, [restOf(field)]: { read: ofField.read } },
      };
  }
  return table;
}
