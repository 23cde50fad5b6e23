import { useState } from 'react';

/** Text that is typed and not saved yet. It outlasts a look at another issue, and a reload. */
export function useDraft(userId: string, name: string) {
  const key = `tracker-draft ${userId} ${name}`;
  const [text, setText] = useState(() => sessionStorage.getItem(key) ?? '');
  function keep(next: string) {
    setText(next);
    if (next) sessionStorage.setItem(key, next);
    else sessionStorage.removeItem(key);
  }
  return [text, keep] as const;
}
