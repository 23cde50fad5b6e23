import type { ReactNode } from 'react';
import { Icon } from '../../../shared/react/icon.tsx';
import { useUndoState } from '../queries.ts';
import { redo, undo } from '../writes.ts';
import { ICONS } from './icons.tsx';

/** The top of a screen. */
export function Heading({
  title,
  before,
  children,
}: {
  title: string;
  before?: ReactNode;
  children?: ReactNode;
}) {
  const { canUndo, canRedo } = useUndoState();
  return (
    <div className="heading row">
      {before}
      <h1>{title}</h1>
      <div className="row grow">{children}</div>
      <button
        type="button"
        className="icon-button"
        aria-label="Undo last change"
        aria-disabled={!canUndo}
        onClick={undo}
      >
        <Icon path={ICONS.undo} />
      </button>
      <button type="button" className="icon-button" aria-label="Redo" aria-disabled={!canRedo} onClick={redo}>
        <Icon path={ICONS.redo} />
      </button>
    </div>
  );
}
