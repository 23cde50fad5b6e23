import { useEffect, useEffectEvent, useState } from 'react';
import { session } from '../../db.ts';
import { type Issue, MAX_TITLE_LENGTH } from '../../schema.ts';
import { renameIssue } from '../../writes.ts';
import { useTeam } from '../team.ts';
import { useDraft } from './draft.ts';

const PAUSE_MS = 1500;

/** Only what has been typed since the last save is written, so leaving the field cannot undo someone else's edit. */
export function Title({ issue }: { issue: Issue }) {
  const { userId, canEdit } = useTeam();
  const [draft, setDraft] = useDraft(userId, `title ${issue.id}`);
  // A save trims the text, which must not happen under the user's cursor.
  const [typed, setTyped] = useState<string | null>(null);

  function save() {
    // After a sign-out, the draft waits for its user.
    if (!draft || !session.isSignedIn(userId)) return;
    setDraft('');
    const title = draft.trim();
    if (title && title !== issue.title) renameIssue(issue.id, title);
  }
  function finish() {
    save();
    setTyped(null);
  }
  const saveLatest = useEffectEvent(save);
  useEffect(() => {
    if (!draft) return;
    const timer = setTimeout(saveLatest, PAUSE_MS);
    return () => clearTimeout(timer);
  }, [draft]);
  // The Back button removes the field without a blur.
  useEffect(() => () => saveLatest(), []);

  return (
    <textarea
      className="issue-title"
      aria-label="Title"
      rows={1}
      maxLength={MAX_TITLE_LENGTH}
      readOnly={!canEdit}
      value={typed ?? (draft || issue.title)}
      onChange={({ target }) => {
        const text = target.value.replace(/[\r\n]+/g, ' ');
        setTyped(text);
        setDraft(text);
      }}
      onBlur={finish}
      onKeyDown={(event) => {
        if (event.key !== 'Enter' || event.nativeEvent.isComposing) return;
        event.preventDefault();
        finish();
      }}
    />
  );
}
