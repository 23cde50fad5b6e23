import { type Ref, useDeferredValue, useState } from 'react';
import { Empty } from '../../../../shared/react/empty.tsx';
import { type Filters, useSearch } from '../../queries.ts';
import { MAX_TITLE_LENGTH, STATUSES } from '../../schema.ts';
import { SCREEN_NAMES } from '../../words.ts';
import { Select, useProperties } from '../choices.tsx';
import { Heading } from '../heading.tsx';
import { Unknown } from '../notices.tsx';
import { useTeam } from '../team.ts';
import { Group } from './group.tsx';
import { IssueRow } from './issue-row.tsx';
import { KEYS_HINT, useIssueKeys } from './keys.ts';
import { More } from './more.tsx';

interface Props {
  layout: 'list' | 'board';
  filters: Filters;
  onFilters(filters: Filters): void;
  searchRef: Ref<HTMLInputElement>;
}

/** The list and the board, which are the same groups in two layouts. */
export function Issues({ layout, filters, onFilters, searchRef }: Props) {
  const { canEdit } = useTeam();
  const [text, setText] = useState('');
  const search = useDeferredValue(text.trim());
  const keys = useIssueKeys({ canMove: canEdit && !search, isBoard: layout === 'board' && !search });
  const statuses = filters.status ? [filters.status] : STATUSES;
  return (
    <>
      <Heading title={SCREEN_NAMES[layout]}>
        <input
          ref={searchRef}
          className="search"
          type="search"
          aria-label="Search issues"
          placeholder="Search"
          maxLength={MAX_TITLE_LENGTH}
          value={text}
          onChange={({ target }) => setText(target.value)}
          onKeyDown={keys.fromSearch}
        />
      </Heading>
      <FilterBar filters={filters} onChange={onFilters} hint={canEdit && !search ? KEYS_HINT : ''} />
      <div key={layout} className="issues" data-layout={search ? 'list' : layout} {...keys.container}>
        {search ? (
          <Results search={search} filters={filters} />
        ) : (
          statuses.map((status) => (
            <Group
              key={status}
              {...{ status, filters }}
              loadsOnScroll={layout === 'board' || statuses.length === 1}
            />
          ))
        )}
      </div>
    </>
  );
}

function FilterBar({
  filters,
  onChange,
  hint,
}: {
  filters: Filters;
  onChange(filters: Filters): void;
  hint: string;
}) {
  function set(field: keyof Filters, value: unknown) {
    const { [field]: _, ...others } = filters;
    onChange(value === undefined ? others : { ...others, [field]: value });
  }
  return (
    <div className="filters row">
      {useProperties(filters.assigneeId).map(({ field, name, options }) => (
        <Select<string | null | undefined>
          key={field}
          name={`Filter by ${name.toLowerCase()}`}
          value={filters[field]}
          options={[[undefined, `Any ${name.toLowerCase()}`], ...options]}
          onChange={(value) => set(field, value)}
        />
      ))}
      {Object.keys(filters).length > 0 && (
        <button type="button" className="button quiet small" onClick={() => onChange({})}>
          Clear filters
        </button>
      )}
      <p className="hint grow truncate">{hint}</p>
    </div>
  );
}

function Results({ search, filters }: { search: string; filters: Filters }) {
  const found = useSearch(useTeam().workspace, search, filters);
  if (found.data.length === 0)
    return found.complete ? (
      <Empty title="No issue matches" />
    ) : (
      <Unknown what="all matches" error={found.error} />
    );
  return (
    <section className="group" aria-label="Matches" aria-busy={!found.complete}>
      <ul>
        {found.data.map((issue) => (
          <IssueRow key={issue.id} issue={issue} search={search} />
        ))}
        <More list={found} name="matches" loadsOnScroll />
      </ul>
    </section>
  );
}
