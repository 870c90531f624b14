import { recaptureStack } from "./runtime.ts";

/** Returned by every call that has nothing to wait for, so that its caller can skip the `await`. */
export const RESOLVED: Promise<void> = /* @__PURE__ */ Promise.resolve();

// The limits of `settlesPromptly`. Node needs two tasks to read from a `Blob` in memory.
const MICROTASK_COUNT = 16;
const TASK_COUNT = 2;

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === "function";
}

/**
 * Rejects a promise one microtask later, with an error whose stack names the functions that await
 * it. V8 finds those by following the current microtask's promise to `resolve`.
 */
export function rejectAtCaller<T>(
  { resolve, reject }: Pick<PromiseWithResolvers<T>, "resolve" | "reject">,
  error: Error,
): void {
  const rejected = RESOLVED.then(() => {
    recaptureStack(error);
    reject(error);
  });
  void rejected.then(resolve as () => void);
}

/** Whether `promise` settles within a few microtasks and tasks, and so waits for no real I/O. */
export async function settlesPromptly(
  promise: Promise<unknown>,
  { taskCount = TASK_COUNT } = {},
): Promise<boolean> {
  let isSettled = false;
  const markSettled = () => isSettled = true;
  promise.then(markSettled, markSettled);
  for (let count = 0; count < MICROTASK_COUNT && !isSettled; count++) await RESOLVED;
  for (let count = 0; count < taskCount && !isSettled; count++) await waitForNextTask();
  return isSettled;
}

/** It uses a message, because a test may have replaced the timers with fake ones. */
async function waitForNextTask(): Promise<void> {
  const { port1, port2 } = new MessageChannel();
  await new Promise((resolve) => {
    port1.addEventListener("message", resolve);
    port1.start();
    port2.postMessage(undefined);
  });
  port1.close();
  port2.close();
}
