/** All that differs from one run to the next. Tests replace it to control time and chance. */
export interface Runtime {
  now(): number;
  /** Calls `task` once after `ms`. Returns a function that cancels it. */
  after(ms: number, task: () => void): () => void;
  fillRandom(bytes: Uint8Array<ArrayBuffer>): void;
  /** Tells when the system believes that the network is back. Returns a function that stops it. */
  onOnline(listener: () => void): () => void;
}

export const systemRuntime: Runtime = {
  now: () => Date.now(),
  after(ms, task) {
    const timer = setTimeout(task, ms);
    return () => clearTimeout(timer);
  },
  fillRandom: (bytes) => void crypto.getRandomValues(bytes),
  onOnline(listener) {
    globalThis.addEventListener?.('online', listener);
    return () => globalThis.removeEventListener?.('online', listener);
  },
};

/** A number from 0 up to, but not including, 1. */
export function randomFraction(runtime: Runtime): number {
  const bytes = new Uint8Array(2);
  runtime.fillRandom(bytes);
  return (bytes[0]! * 256 + bytes[1]!) / 65536;
}

/** Lets other work run, between the slices of a long job. */
export function breathe(runtime: Runtime): Promise<void> {
  return new Promise((resolve) => runtime.after(0, resolve));
}
