import { useEffect, useEffectEvent } from 'react';

export const MOD = /Mac|iPhone|iPad/.test(navigator.platform) ? '⌘' : 'Ctrl+';

/** Keys are named like `c`, `escape` and `mod+shift+z`, where `mod` is ⌘ or Ctrl. None acts beneath a dialog. */
export function useShortcuts(actions: Record<string, () => unknown>): void {
  const onKey = useEffectEvent((event: KeyboardEvent) => {
    if (event.altKey || event.isComposing || !event.key || document.querySelector('dialog[open]')) return;
    // Some keyboards need Shift for a plain `/`.
    const held = event.metaKey || event.ctrlKey ? `mod+${event.shiftKey ? 'shift+' : ''}` : '';
    const name = held + event.key.toLowerCase();
    const target = event.target as HTMLElement;
    // In a field, letters are text and undo is the field's own. Escape leaves the field first.
    const isTyping =
      target.isContentEditable || target.matches('input:not([type=checkbox], [type=file]), textarea');
    if (isTyping && name === 'escape') return target.closest<HTMLElement>('[tabindex="-1"]')?.focus();
    const isForField = isTyping ? name !== 'mod+k' : target.matches('select') && name.length === 1;
    if (isForField || !Object.hasOwn(actions, name)) return;
    event.preventDefault();
    actions[name]!();
  });
  useEffect(() => {
    addEventListener('keydown', onKey);
    return () => removeEventListener('keydown', onKey);
  }, []);
}
