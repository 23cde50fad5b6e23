import { useEffect } from 'react';

/** If the control that has the focus is removed, and nothing else takes the focus, it goes to the screen around it. */
export function useFocusFallback(): void {
  useEffect(() => {
    let focused: Element | null = null;
    const remember = () => {
      focused = document.activeElement;
    };
    const recover = () => {
      if (document.activeElement === document.body)
        (document.querySelector<HTMLElement>('article') ?? document.querySelector('main'))?.focus();
    };
    const observer = new MutationObserver(() => {
      if (!focused || focused.isConnected) return;
      focused = null;
      setTimeout(recover);
    });
    observer.observe(document.body, { childList: true, subtree: true });
    addEventListener('focusin', remember);
    return () => {
      observer.disconnect();
      removeEventListener('focusin', remember);
    };
  }, []);
}
