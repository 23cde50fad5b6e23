/** Aborts when the process is asked to end. From the call on, ending it is up to the caller. */
export function stopSignal() {
  const controller = new AbortController();
  // Not `once`: Ctrl+C arrives twice, from the terminal and from npm.
  for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(name, () => controller.abort());
  return controller.signal;
}
