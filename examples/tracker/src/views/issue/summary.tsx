import { useEffect, useRef, useState } from 'react';
import { Problem } from '../../../../shared/react/save.tsx';
import { once } from '../../../../shared/stray-clicks.ts';
import { call } from '../../db.ts';
import type { Issue } from '../../schema.ts';

interface State {
  readonly text: string;
  readonly isWriting: boolean;
  readonly error?: Error;
}

/** A summary that streams from the server's action. */
export function Summary({ issue }: { issue: Issue }) {
  const [{ text, isWriting, error }, setState] = useState<State>({ text: '', isWriting: false });
  const running = useRef<AbortController>(null);
  useEffect(() => () => running.current?.abort(), []);

  async function summarize() {
    running.current = new AbortController();
    const { signal } = running.current;
    setState({ text: '', isWriting: true });
    try {
      for await (const words of call.summarize(issue.id, { signal }))
        setState((state) => ({ ...state, text: state.text + words }));
    } catch (failure) {
      if (!signal.aborted) setState((state) => ({ ...state, error: failure as Error }));
    }
    setState((state) => ({ ...state, isWriting: false }));
  }

  return (
    <section className="stack" aria-label="Summary">
      <div className="row">
        <div className="row wrap grow marked">
          <h2>Summary</h2>
          <span className="badge">Stand-in, not a language model</span>
        </div>
        <button
          type="button"
          className="button small aside"
          onClick={once(isWriting ? () => running.current!.abort() : summarize)}
        >
          {isWriting ? 'Stop' : 'Summarize'}
        </button>
      </div>
      <p className="summary" aria-live="polite" aria-busy={isWriting}>
        {text}
      </p>
      <Problem error={error ?? null} />
    </section>
  );
}
