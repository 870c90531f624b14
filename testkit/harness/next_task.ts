/** Resolves after the microtask queue is empty. */
export function nextTask(): Promise<void> {
  const { setImmediate } = globalThis as { setImmediate?: (callback: () => void) => void };
  return new Promise((resolve) => setImmediate ? setImmediate(resolve) : setTimeout(resolve));
}

/** Returns a function that counts its calls in the current event loop turn. */
export function createTurnCounter(): () => number {
  let count = 0;
  return () => {
    if (count === 0) nextTask().then(() => count = 0);
    return ++count;
  };
}
