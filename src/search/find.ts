import type { Resumable } from '../engine/read/reader.ts';
import type { Key } from '../engine/read/selection.ts';
import type { Visit } from '../engine/source/source.ts';
import { ALWAYS } from '../query/expr.ts';
import type { Found } from './best.ts';
import { byIndex, eachRow, type Request } from './by-index.ts';
import { ByRows } from './by-rows.ts';
import { NoIndex } from './candidates.ts';
import { attempt, type Searching } from './pace.ts';

/** See `OwnAccess.scan`. `scopesOf` gives nothing if the index cannot serve the query. */
export function findMatches(
  request: Request,
  scopesOf: () => readonly string[] | undefined,
  visit: Visit,
): Resumable<Key | undefined> {
  const steps = visitMatches(request, scopesOf, visit);
  let outcome: (() => Key | undefined) | undefined;
  return () => {
    while (!outcome) {
      let step: ReturnType<typeof steps.next>;
      try {
        step = steps.next();
      } catch (error) {
        // A generator that has thrown would seem to have ended well.
        outcome = throwing(error);
        break;
      }
      const { done, value } = step;
      if (done) outcome = () => value;
      else if (value) throw value;
    }
    return outcome();
  };
}

function* visitMatches(
  request: Request,
  scopesOf: () => readonly string[] | undefined,
  visit: Visit,
): Searching<Key | undefined> {
  const rows = new ByRows(request);
  const found = yield* race(request, rows, yield* attempt(scopesOf));
  if (!found) return void (yield* rows.scan(visit));
  let isGoing = true;
  const take: Visit = (row) => {
    isGoing = visit(row);
    return isGoing;
  };
  yield* eachRow(
    found.isTested ? { ...request, where: ALWAYS } : request,
    found.ids,
    1,
    take,
    () => !isGoing,
  );
  return found.end;
}

/**
 * There are no statistics to tell whether the search index or the query's other conditions narrow more. So both ways get
 * the same amount of work, and the first to end wins. Gives nothing if the matches are too many to hold.
 */
function* race(
  request: Request,
  rows: ByRows,
  scopes: readonly string[] | undefined,
): Searching<Found | undefined> {
  const { pace, reader, wanted } = request;
  const { searchRows } = reader.source.thresholds;
  // The index starts ahead, since it most often wins. A scan of all rows is only for when it cannot.
  const index = { steps: scopes && byIndex(request, scopes), work: -4 * searchRows };
  const other = { steps: rows.find(), work: rows.plan.kind === 'scan' ? Infinity : 0 };
  const ways: { steps: Searching<Found | undefined> | undefined; work: number }[] = [index, other];
  // A way that is still gathering the pages for its next step goes on, or its rival's pages could push those out for ever.
  let gathering: (typeof ways)[number] | undefined;
  while (index.steps || (wanted && other.steps)) {
    const way = gathering ?? ways[Number(!index.steps || (!!other.steps && other.work < index.work))]!;
    const before = pace.done;
    gathering = undefined;
    try {
      const step = way.steps!.next();
      if (step.done && step.value) return step.value;
      if (step.done) way.steps = undefined;
      else if (step.value) {
        way.work += searchRows;
        if (pace.done === before) gathering = way;
        yield step.value;
      }
    } catch (error) {
      if (!(error instanceof NoIndex)) throw error;
      way.steps = undefined;
    }
    way.work += pace.done - before;
  }
  return undefined;
}

/** A function of its own, since Hermes can lose the variable of a `catch` that a closure uses. */
function throwing(error: unknown): () => never {
  return () => {
    throw error;
  };
}
