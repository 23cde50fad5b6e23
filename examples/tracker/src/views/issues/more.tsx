import { useEffect, useEffectEvent, useRef } from 'react';
import type { InfiniteList } from 'tidewater/react';

interface Props {
  list: Pick<InfiniteList<unknown>, 'data' | 'hasMore' | 'loadMore'>;
  name: string;
  loadsOnScroll: boolean;
}

/** The end of a list that has more pages. */
export function More({ list, name, loadsOnScroll }: Props) {
  const ref = useRef<HTMLLIElement>(null);
  const loadMore = useEffectEvent(() => list.loadMore());
  const shown = list.hasMore && loadsOnScroll ? list.data.length : 0;
  // It is observed anew after each page, in case that page has not pushed it out of view.
  useEffect(() => {
    if (shown === 0) return;
    const observer = new IntersectionObserver((entries) => entries.at(-1)!.isIntersecting && loadMore());
    observer.observe(ref.current!);
    return () => observer.disconnect();
  }, [shown]);
  return (
    list.hasMore && (
      <li ref={ref} className="more">
        <button
          type="button"
          className="button quiet small"
          aria-label={`Show more: ${name}`}
          onClick={list.loadMore}
        >
          Show more
        </button>
      </li>
    )
  );
}
