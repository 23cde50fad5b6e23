import { nameOf } from '../../../shared/demo-users.ts';
import { LABELS, PRIORITIES, STATUSES } from '../schema.ts';
import { LABEL_NAMES, PRIORITY_NAMES, STATUS_NAMES } from '../words.ts';
import type { Properties } from '../writes.ts';
import { useTeam } from './team.ts';

export type Option<T> = readonly [value: T, text: string];

/** A field of an issue that is picked from a list. */
interface Property {
  readonly field: keyof Properties;
  readonly name: string;
  readonly options: readonly Option<string | null>[];
}

export const optionsOf = <T extends string>(values: readonly T[], names: Record<T, string>) =>
  values.map((value): Option<T> => [value, names[value]]);

/** `assigneeId` stays among the options, also if that user has left the workspace. */
export function useProperties(assigneeId?: string | null): Property[] {
  const userIds = useTeam().workspace.members.map(({ userId }) => userId);
  const people = [...new Set([...userIds, ...(assigneeId ? [assigneeId] : [])])];
  return [
    { field: 'status', name: 'Status', options: optionsOf(STATUSES, STATUS_NAMES) },
    { field: 'priority', name: 'Priority', options: optionsOf(PRIORITIES, PRIORITY_NAMES) },
    {
      field: 'assigneeId',
      name: 'Assignee',
      options: [[null, 'Nobody'], ...people.map((id): Option<string> => [id, nameOf(id)])],
    },
    { field: 'label', name: 'Label', options: [[null, 'No label'], ...optionsOf(LABELS, LABEL_NAMES)] },
  ];
}

interface SelectProps<T> {
  name: string;
  value: T;
  options: readonly Option<T>[];
  disabled?: boolean;
  onChange(value: T): void;
}

/** A `select` whose values need not be text. */
export function Select<T>({ name, value, options, disabled, onChange }: SelectProps<T>) {
  return (
    <select
      className="choice"
      aria-label={name}
      disabled={disabled}
      value={options.findIndex(([option]) => option === value)}
      onChange={({ target }) => onChange(options[Number(target.value)]![0])}
    >
      {options.map(([option, text], at) => (
        <option key={JSON.stringify([option, text])} value={at}>
          {text}
        </option>
      ))}
    </select>
  );
}

interface FieldsProps {
  values: Properties;
  disabled?: boolean;
  onChange(change: Partial<Properties>): void;
}

export function PropertyFields({ values, disabled, onChange }: FieldsProps) {
  return useProperties(values.assigneeId).map(({ field, name, options }) => (
    <div key={field} className="property">
      <span aria-hidden="true">{name}</span>
      <Select
        {...{ name, options, disabled }}
        value={values[field]}
        onChange={(value) => onChange({ [field]: value })}
      />
    </div>
  ));
}
