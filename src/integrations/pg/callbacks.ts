import { captureContext } from "../../util/runtime.ts";

/** A Node-style callback. Only that of `connect` receives `release`. */
export type Callback<T> = (error?: unknown, result?: T, release?: () => void) => void;

export function ignore(): void {}

/** Binds a function to the current async context. Returns any other `value` unchanged. */
export function bindToContext(value: unknown): unknown {
  if (typeof value !== "function") return value;
  const context = captureContext();
  return function (this: unknown, ...args: unknown[]) {
    return context.runInAsyncScope(() => value.apply(this, args));
  };
}

/** Calls a user's `callback`. If it throws, that is an uncaught exception and not a rejection. */
export function invokeCallback<T>(
  callback: Callback<T>,
  error?: unknown,
  result?: T,
  release?: () => void,
): void {
  try {
    callback(error, result, release);
  } catch (thrown) {
    queueMicrotask(() => {
      throw thrown;
    });
  }
}
