/** The first click of a double click may move another row under the pointer. This drops the second click then. */
export function ignoreStrayClicks(): void {
  let clicked: Element | null = null;
  const check = (event: MouseEvent) => {
    const target = (event.target as Element).closest('button, label');
    if (event.detail < 2) clicked = target;
    if (target === clicked) return;
    event.preventDefault();
    event.stopPropagation();
  };
  addEventListener('click', check, true);
}

/** A click handler that acts only once for a double click. */
export const once = (act: () => unknown) => (event: { readonly detail: number }) => event.detail < 2 && act();
