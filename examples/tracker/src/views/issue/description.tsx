import { Editor } from '@tiptap/core';
import { Collaboration } from '@tiptap/extension-collaboration';
import { CollaborationCaret } from '@tiptap/extension-collaboration-caret';
import { StarterKit } from '@tiptap/starter-kit';
import { useEffect, useRef } from 'react';
import { hueOf, nameOf } from '../../../../shared/demo-users.ts';
import { useDescription } from '../../queries.ts';
import type { Issue } from '../../schema.ts';
import { useTeam } from '../team.ts';

// Dark enough for a white name. The editor takes only six hexadecimal digits.
const CARET_COLOURS = ['#0b6b75', '#4348b8', '#a34a0b', '#b0245f', '#256b2f'];

/** The description, which everyone who has the issue open edits together. */
export default function Description({ issue, autofocus }: { issue: Issue; autofocus: boolean }) {
  const { userId, canEdit } = useTeam();
  const { doc, awareness, status } = useDescription(issue);
  const ref = useRef<HTMLDivElement>(null);
  // Offline, an issue that was never opened here has only the start of its text, which is in its row.
  const hasOnlyExcerpt = status === 'partial' && !!issue.description;
  const shown = hasOnlyExcerpt ? null : doc;

  useEffect(() => {
    if (!shown) return;
    const user = { name: nameOf(userId), color: CARET_COLOURS[hueOf(userId) % CARET_COLOURS.length] };
    const editor = new Editor({
      element: ref.current!,
      editable: canEdit,
      autofocus,
      editorProps: {
        attributes: {
          class: 'description',
          role: 'textbox',
          'aria-label': 'Description',
          'aria-multiline': 'true',
          'aria-readonly': String(!canEdit),
        },
      },
      extensions: [
        // A trailing paragraph would be added once by each reader.
        StarterKit.configure({ undoRedo: false, trailingNode: false, heading: { levels: [2, 3] } }),
        Collaboration.configure({ document: shown }),
        CollaborationCaret.configure({ provider: { awareness }, user }),
      ],
    });
    return () => editor.destroy();
  }, [shown, awareness, canEdit, userId, autofocus]);

  return (
    <div>
      <div ref={ref} />
      {!shown && <p className="description">{issue.description}</p>}
      {hasOnlyExcerpt && (
        <p className="hint">This is the start of the text. Connect once to read and edit all of it.</p>
      )}
    </div>
  );
}
