import { type FormEvent, useEffect, useState } from 'react';
import { Dialog } from '../../../shared/react/dialog.tsx';
import type { Filters } from '../queries.ts';
import { MAX_TITLE_LENGTH } from '../schema.ts';
import { addIssue, type Properties } from '../writes.ts';
import { PropertyFields } from './choices.tsx';
import { loadEditor } from './issue/page.tsx';
import { useTeam } from './team.ts';

const BLANK: Properties = { status: 'todo', priority: 'none', label: null, assigneeId: null };

/** It starts with the values of the filters, so that the new issue shows under them. */
export function NewIssue({
  filters,
  onDescribe,
  onClose,
}: {
  filters: Filters;
  onDescribe(id: string): void;
  onClose(): void;
}) {
  const { workspace } = useTeam();
  const [title, setTitle] = useState('');
  const [values, setValues] = useState({ ...BLANK, ...filters });
  const [isBusy, setBusy] = useState(false);
  useEffect(() => void loadEditor().catch(reportError), []);

  async function submit(event: FormEvent) {
    event.preventDefault();
    if (isBusy) return;
    setBusy(true);
    const opens = (event.nativeEvent as SubmitEvent).submitter?.hasAttribute('data-opens');
    const issue = await addIssue({ ...values, workspaceId: workspace.id, title: title.trim() });
    setBusy(false);
    if (!issue) return;
    onClose();
    if (opens) onDescribe(issue.id);
  }
  return (
    <Dialog title="New issue" onClose={onClose}>
      <form className="stack" onSubmit={submit}>
        <label className="field">
          Title
          <input
            required
            autoComplete="off"
            pattern=".*\S.*"
            maxLength={MAX_TITLE_LENGTH}
            value={title}
            onChange={({ target }) => setTitle(target.value)}
          />
        </label>
        <div className="properties">
          <PropertyFields values={values} onChange={(change) => setValues({ ...values, ...change })} />
        </div>
        <div className="row wrap">
          <button type="submit" className="button primary">
            Create
          </button>
          <button type="submit" className="button" data-opens>
            Create and describe
          </button>
        </div>
      </form>
    </Dialog>
  );
}
