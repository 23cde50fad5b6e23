import { type DragEvent, useState } from 'react';
import type { Issue, Status } from '../../schema.ts';
import { STATUS_NAMES } from '../../words.ts';
import { moveIssue, setStatus } from '../../writes.ts';

const ISSUE = 'application/x-tracker-issue';

export function startDrag({ dataTransfer }: DragEvent, id: string): void {
  dataTransfer.setData(ISSUE, id);
}

/** How many of a group's issues are above the pointer. */
function gapAt({ currentTarget, clientY }: DragEvent): number {
  return [...currentTarget.querySelectorAll('[data-issue]')].filter((row) => {
    const { top, height } = row.getBoundingClientRect();
    return top + height / 2 < clientY;
  }).length;
}

/** Makes a group take drops. `gap` is where the dragged issue would land. */
export function useDropTarget(status: Status, issues: readonly Issue[]) {
  const [gap, setGap] = useState<number | null>(null);
  function onDragOver(event: DragEvent) {
    if (!event.dataTransfer.types.includes(ISSUE)) return;
    event.preventDefault();
    setGap(gapAt(event));
  }
  function onDragLeave({ currentTarget, relatedTarget }: DragEvent) {
    if (!currentTarget.contains(relatedTarget as Node | null)) setGap(null);
  }
  function onDrop(event: DragEvent) {
    event.preventDefault();
    setGap(null);
    const id = event.dataTransfer.getData(ISSUE);
    const at = gapAt(event);
    const [above, below] = [issues[at - 1], issues[at]];
    if (!id || above?.id === id || below?.id === id) return;
    const where = `${issues.some((issue) => issue.id === id) ? 'within' : 'to'} ${STATUS_NAMES[status]}`;
    // Beside an issue of another group, the moved one joins that group.
    if (above) moveIssue(id, { after: above.id }, where);
    else if (below) moveIssue(id, { before: below.id }, where);
    else setStatus(id, status);
  }
  return { gap, handlers: { onDragEnter: onDragOver, onDragOver, onDragLeave, onDrop } };
}
