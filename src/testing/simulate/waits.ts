import { Violation } from '../world/world.ts';

/** A run never returns to the event loop, so code that awaits anything real is still waiting when the run ends. */
export const neverEnds = (what: string) =>
  new Violation(
    `${what} never ends`,
    'Only the database may be awaited. A real timer, request, import or digest does not end within a run.',
  );
