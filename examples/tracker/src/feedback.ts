import { plainMessage } from '../../shared/messages.ts';

/** What the app says of the user's last step. Each step replaces it, so `undo` is always of that step. */
export interface Feedback {
  readonly text: string;
  readonly isProblem?: boolean;
  readonly undo?: () => void;
}

const listeners = new Set<() => void>();
let shown: Feedback | null = null;

export const feedback = {
  get: () => shown,
  set(next: Feedback | null) {
    shown = next;
    for (const listener of listeners) listener();
  },
  subscribe(listener: () => void) {
    listeners.add(listener);
    return () => void listeners.delete(listener);
  },
};

/** Shows `done` once the device has kept a write, or else why it has not. Gives the result, or nothing on a failure. */
export async function report<T>(write: PromiseLike<T>, done: Feedback | null = null): Promise<T | undefined> {
  try {
    const result = await write;
    feedback.set(done);
    return result;
  } catch (error) {
    feedback.set({ text: plainMessage(error as Error), isProblem: true });
    return undefined;
  }
}
