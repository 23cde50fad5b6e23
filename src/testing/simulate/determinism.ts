import { definitionOf, type MutatorTable } from '../../mutation/mutators.ts';
import type { Transaction } from '../../mutation/types.ts';
import { isBytes, isDate, isRecord, mapValues } from '../../schema/value.ts';
import { spell } from '../../server/spell.ts';
import { brief } from './words.ts';

// A mutator may differ between device and server because their rows do. So a run is noted with all that `tx` answered, and is
// made again later, against those answers. Any difference then comes from the mutator itself.

const RUNS_KEPT = 20;

type Answer = { readonly value: unknown } | { readonly error: unknown };

interface Call {
  readonly text: string;
  readonly isPromise: boolean;
  answer?: Answer;
}

interface Run {
  readonly name: string;
  readonly run: (tx: Transaction, args: unknown) => unknown;
  readonly args: unknown;
  readonly tx: Transaction;
  /** `tx.now` as it was at first. */
  readonly now: number;
  readonly calls: Call[];
  threw: boolean;
}

/** The mutator may sort or change what it is given. What is frozen stays so, since changing that throws. */
function copy(value: unknown): unknown {
  if (isDate(value)) return new Date(value.getTime());
  if (isBytes(value)) return Uint8Array.prototype.slice.call(value);
  // A validator may give these.
  if (value instanceof Set) return new Set([...value].map(copy));
  if (value instanceof Map) return new Map([...value].map(([key, item]) => [key, copy(item)]));
  const made = Array.isArray(value) ? value.map(copy) : isRecord(value) ? mapValues(value, copy) : value;
  return Object.isFrozen(value) ? Object.freeze(made) : made;
}

/** A stand-in for `tx` whose calls go to `handle`, each with its text and the real call. */
function intercepting(tx: Transaction, handle: (text: string, call: () => unknown) => unknown): Transaction {
  const methodsOf = <T extends object>(holder: T, path: string): T =>
    new Proxy(holder, {
      get(target, key) {
        const member: unknown = Reflect.get(target, key);
        if (key === 'trusted') return methodsOf(member as object, `${path}trusted.`);
        if (typeof member !== 'function') return member;
        if (key === 'collection') return (name: string) => methodsOf(member(name), `${path}${name}.`);
        return (...args: unknown[]) =>
          handle(`${path}${String(key)}(${args.map(spell).join(', ')})`, () => member.apply(target, args));
      },
    });
  return methodsOf(tx, '');
}

/** Notes the runs of a device's mutators, and later tells of one that does something else when it is run again. */
export class Determinism {
  readonly #runs: Run[] = [];

  noting(mutators: MutatorTable): MutatorTable {
    return mapValues(mutators, (_, name) => {
      const definition = definitionOf(mutators, name)!;
      let kept = 0;
      return {
        ...definition,
        run: (tx: Transaction, args: unknown) =>
          kept++ < RUNS_KEPT ? this.#note(name, definition.run, tx, args) : definition.run(tx, args),
      };
    });
  }

  /** Call with the clock and `Math.random` elsewhere than they were. */
  async findDifference(): Promise<string | undefined> {
    for (const noted of this.#runs) {
      const difference = await replay(noted);
      if (!difference) continue;
      const [first, second] = difference;
      return `The mutator ${noted.name} is not deterministic. On the same rows and argument it ${first} one time, and ${second} another. Use tx.now and tx.newId(), and pass anything random as an argument.`;
    }
    return undefined;
  }

  async #note(name: string, run: Run['run'], tx: Transaction, args: unknown): Promise<unknown> {
    const noted: Run = { name, run, args: copy(args), tx, now: tx.now.getTime(), calls: [], threw: false };
    const noting = intercepting(tx, (text, make) => {
      let result: unknown;
      try {
        result = make();
      } catch (error) {
        noted.calls.push({ text, isPromise: false, answer: { error } });
        throw error;
      }
      const call: Call = { text, isPromise: result instanceof Promise };
      noted.calls.push(call);
      const take = (answer: Answer) => Object.assign(call, { answer });
      // Not its own `then`, which would count as the mutator having handled a failure.
      if (call.isPromise)
        Promise.prototype.then.call(
          result,
          (value) => take({ value: copy(value) }),
          (error) => take({ error }),
        );
      else take({ value: result });
      return result;
    });
    try {
      return await run(noting, args);
    } catch (error) {
      noted.threw = true;
      throw error;
    } finally {
      this.#runs.push(noted);
    }
  }
}

const called = (text: string) => `called ${brief(text)}`;
const ended = (threw: boolean) => (threw ? 'threw' : 'returned');

/** The first thing that the noted run and a new one do differently. Calls that overlap may come in another order. */
function replay({ run, args, tx, now, calls, threw }: Run): Promise<[string, string] | undefined> {
  const unmade = [...calls];
  for (const each of [tx, tx.trusted]) each.now.setTime(now);
  return new Promise((resolve) => {
    // A run that throws writes nothing, and which of its overlapping calls were made is a matter of timing.
    const next = () => (unmade[0] && !threw ? called(unmade[0].text) : ended(threw));
    const answering = intercepting(tx, (text) => {
      const at = unmade.findIndex((call) => call.text === text);
      const call = at < 0 ? undefined : unmade.splice(at, 1)[0];
      if (!call?.answer) {
        // A call with no answer was under way when its device crashed, so nothing after it is known.
        if (call) resolve(undefined);
        // The tick comes after all microtasks, so the new run has until then to throw as well.
        else if (threw) queueMicrotask(() => process.nextTick(resolve, [next(), called(text)]));
        else resolve([next(), called(text)]);
        return new Promise(() => {});
      }
      if ('value' in call.answer)
        return call.isPromise ? Promise.resolve(call.answer.value) : call.answer.value;
      if (!call.isPromise) throw call.answer.error;
      const failed = Promise.reject(call.answer.error);
      failed.catch(() => {});
      return failed;
    });
    const end = (throwsNow: boolean) => () =>
      resolve(next() === ended(throwsNow) ? undefined : [next(), ended(throwsNow)]);
    (async () => run(answering, args))().then(end(false), end(true));
  });
}
