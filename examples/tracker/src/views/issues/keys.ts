import { type KeyboardEvent, useEffect, useRef, useState } from 'react';
import type { Status } from '../../schema.ts';
import { moveIssue, setStatus } from '../../writes.ts';

export const KEYS_HINT = 'Arrows pick an issue. With Shift, they move it.';

const DOWN: Record<string, number> = { ArrowDown: 1, j: 1, ArrowUp: -1, k: -1 };
const RIGHT: Record<string, number> = { ArrowRight: 1, ArrowLeft: -1 };

const rowsIn = (element: Element | null | undefined) => [
  ...(element?.querySelectorAll<HTMLElement>('[data-issue]') ?? []),
];

export const rowOf = (id: string) => document.querySelector<HTMLElement>(`[data-issue="${CSS.escape(id)}"]`);

function moveRow(row: HTMLElement, down: number, right: number) {
  const id = row.dataset.issue!;
  const group = row.closest<HTMLElement>('.group')!;
  if (right) {
    // Only to a group that is on screen, so that the focus can follow.
    const next = (right > 0 ? group.nextElementSibling : group.previousElementSibling) as HTMLElement | null;
    return next && setStatus(id, next.dataset.group as Status);
  }
  const rows = rowsIn(group);
  const at = rows.indexOf(row) + down;
  if (at >= rows.length - 1) group.querySelector<HTMLElement>('.more button')?.click();
  const other = rows[at]?.dataset.issue;
  return other && moveIssue(id, down > 0 ? { after: other } : { before: other }, `to place ${at + 1}`);
}

/** The row that an arrow leads to. On the board, up and down stay in a column. */
function nextRow(container: Element, row: HTMLElement, down: number, right: number, isBoard: boolean) {
  const own = rowsIn(isBoard ? row.closest('.group') : container);
  if (down) return own[own.indexOf(row) + down];
  if (!isBoard) return undefined;
  const columns = [...container.children].map(rowsIn).filter((rows) => rows.length > 0);
  const column = columns[columns.findIndex((rows) => rows.includes(row)) + right];
  return column?.[Math.min(own.indexOf(row), column.length - 1)];
}

/** The arrow keys of a list of issues. Spread `container` on the element that holds its groups. */
export function useIssueKeys({ canMove, isBoard }: { canMove: boolean; isBoard: boolean }) {
  const container = useRef<HTMLElement | null>(null);

  function onKeyDown(event: KeyboardEvent<HTMLElement>) {
    const row = event.target as HTMLElement;
    const [down = 0, right = 0] = [DOWN[event.key], RIGHT[event.key]];
    if (!row.dataset.issue || !(down || right) || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    if (!event.shiftKey) nextRow(event.currentTarget, row, down, right, isBoard)?.focus();
    else if (canMove) moveRow(row, down, right);
  }

  // From nowhere in particular, down leads into the list.
  useEffect(() => {
    const enter = (event: globalThis.KeyboardEvent) => {
      const first = rowsIn(container.current)[0];
      if (DOWN[event.key] !== 1 || !(event.target as Element).matches('body, main, nav a') || !first) return;
      first.focus();
      if (document.activeElement === first) event.preventDefault();
    };
    addEventListener('keydown', enter);
    return () => removeEventListener('keydown', enter);
  }, []);

  const [ref] = useState(() => (element: HTMLDivElement) => {
    container.current = element;
    return keepFocus(element);
  });
  return {
    container: { ref, onKeyDown },
    fromSearch(event: KeyboardEvent) {
      if (event.key !== 'ArrowDown' && event.key !== 'Enter') return;
      event.preventDefault();
      rowsIn(container.current)[0]?.focus();
    },
  };
}

/** An issue that changes its group gets a new element. The focus follows it, or if it is gone, goes to its neighbour. */
function keepFocus(container: HTMLElement) {
  let last: { readonly row: HTMLElement; readonly at: number } | undefined;
  const remember = ({ target }: FocusEvent) => {
    const row = target as HTMLElement;
    last = row.dataset.issue ? { row, at: rowsIn(container).indexOf(row) } : undefined;
  };
  const observer = new MutationObserver(() => {
    if (!last || last.row.isConnected) return;
    const { row, at } = last;
    last = undefined;
    const rows = rowsIn(container);
    if (document.activeElement === document.body)
      (rowOf(row.dataset.issue!) ?? rows[at] ?? rows.at(-1))?.focus();
  });
  observer.observe(container, { childList: true, subtree: true });
  addEventListener('focusin', remember);
  return () => {
    observer.disconnect();
    removeEventListener('focusin', remember);
  };
}
