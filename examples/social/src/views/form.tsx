import type { ReactNode } from 'react';
import { useAttempt } from '../../../shared/react/attempt.tsx';
import { MAX_TEXT } from '../schema.ts';
import { useDraft } from './drafts.ts';

export function Form({
  onSubmit,
  className = 'stack',
  children,
}: {
  onSubmit(field: (name: string) => string): unknown;
  className?: string;
  children: ReactNode;
}) {
  const { attempt, problem, isBusy } = useAttempt();
  return (
    <form
      className={className}
      aria-busy={isBusy}
      onSubmit={(event) => {
        event.preventDefault();
        const data = new FormData(event.currentTarget);
        attempt(() => onSubmit((name) => String(data.get(name) ?? '').trim()));
      }}
    >
      {children}
      {problem}
    </form>
  );
}

interface LineProps {
  /** Names the field among the drafts. */
  draftKey: string;
  label: string;
  action: string;
  onSend(text: string): unknown;
  onType?(): void;
  autoFocus?: boolean;
}

/** One line of text and its button, for a comment or a message. The text comes back if it cannot be saved. */
export function LineForm({ draftKey, label, action, onSend, onType, autoFocus }: LineProps) {
  const [text, change, reset] = useDraft(draftKey, () => '');
  const setText = (next: string) => (next ? change(() => next) : reset());
  async function send() {
    if (!text.trim()) return;
    setText('');
    try {
      await onSend(text.trim());
    } catch (error) {
      setText(text);
      throw error;
    }
  }
  return (
    <Form onSubmit={send}>
      <div className="row">
        <input
          className="input"
          aria-label={label}
          placeholder={label}
          autoComplete="off"
          // biome-ignore lint/a11y/noAutofocus: only where a button has just asked for this field.
          autoFocus={autoFocus}
          maxLength={MAX_TEXT}
          value={text}
          onChange={(event) => {
            setText(event.target.value);
            onType?.();
          }}
        />
        <button type="submit" className="button primary">
          {action}
        </button>
      </div>
    </Form>
  );
}
