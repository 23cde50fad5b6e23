import { onTestFinished } from 'vitest';

/** Closes a server or a device when the test ends. */
export function closing(thing) {
  onTestFinished(() => thing.close());
  return thing;
}
