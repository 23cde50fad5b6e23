import type { Database, Schema } from 'tidewater';
import { createUndo, type UndoOptions } from 'tidewater/undo';
import { plainMessage } from './messages.ts';

/** What to tell the user of the last deletion. `undo` is there for as long as it can be taken back. */
export interface DeletionNotice {
  readonly text: string;
  readonly undo?: () => Promise<void>;
}

export type Deletions = ReturnType<typeof undoableDeletions>;

/** Offers to undo the last deletion, until the next recorded write or a change of user. */
export function undoableDeletions<S extends Schema, M>(
  db: Database<S, M>,
  options?: NoInfer<UndoOptions<M, S>>,
) {
  const listeners = new Set<() => void>();
  let notice: DeletionNotice | null = null;
  let stopRecording = () => {};

  function show(next: DeletionNotice | null) {
    notice = next;
    for (const listener of listeners) listener();
  }
  function dismiss() {
    stopRecording();
    show(null);
  }

  /** `write` must make its one write before it returns. `text` says what was deleted. */
  function remove<W extends PromiseLike<unknown>>(text: string, write: () => W): W {
    dismiss();
    const deletion = createUndo(db, options);
    const written = write();
    // Undo takes back the latest write. A second recorder notices a later one, which Undo would take back instead.
    const later = createUndo(db, options);
    later.onState(({ canUndo }) => canUndo && dismiss());
    stopRecording = () => {
      later.close();
      deletion.close();
    };

    // The step also goes when the server refuses the deletion, or the user changes.
    deletion.onState(({ canUndo }) => !canUndo && notice?.undo === undo && show(null));
    async function undo() {
      try {
        await deletion.undo();
      } catch (error) {
        show({ text: plainMessage(error as Error), ...(deletion.state.canUndo && { undo }) });
      }
    }
    // A failure is the caller's to show.
    written.then(
      () => deletion.state.canUndo && show({ text, undo }),
      () => {},
    );
    return written;
  }

  return {
    remove,
    dismiss,
    notice: () => notice,
    subscribe(listener: () => void) {
      listeners.add(listener);
      return () => void listeners.delete(listener);
    },
  };
}
