// Optional runtime features beyond the web standards. Everything works without them.

interface RuntimeGlobals {
  process?: {
    getBuiltinModule?(name: string): { AsyncResource?: new (type: string) => AsyncContext };
  };
}

/** An async context: the stores of every `AsyncLocalStorage`, at one moment. */
export interface AsyncContext {
  runInAsyncScope<Args extends unknown[], Result>(
    callback: (...args: Args) => Result,
    self?: unknown,
    ...args: Args
  ): Result;
}

/** Runs a callback in whichever context is current at that time. */
export const CURRENT_CONTEXT: AsyncContext = {
  runInAsyncScope: (callback, self, ...args) => callback.apply(self, args),
};

let Resource: (new (type: string) => AsyncContext) | undefined;

/** Captures the current context, if the runtime has async contexts. */
export function captureContext(): AsyncContext {
  Resource ??= (globalThis as RuntimeGlobals).process?.getBuiltinModule?.("node:async_hooks")
    ?.AsyncResource;
  return Resource === undefined ? CURRENT_CONTEXT : new Resource("millpond");
}

/**
 * Captures the context that loads this module, since no runtime has an API for an empty one. If a
 * request imports the package lazily, Bun evaluates it with no stores, and Node's are cleared here.
 * Deno's cannot be: after such an import, even its finalizers run with that request's stores.
 *
 * `context_frame` is internal to Node. If it is renamed, nothing is cleared, as on Deno, and
 * tests/jobs/lazy_import_test.ts fails. An import at start-up does not depend on it.
 */
function captureRootContext(): AsyncContext {
  const context = captureContext();
  const storesKey = Object.getOwnPropertySymbols(context)
    .find(({ description }) => description === "context_frame");
  if (storesKey !== undefined) Reflect.set(context, storesKey, undefined);
  return context;
}

/** The context of hooks and timers, which must neither see nor retain the stores of a request. */
export const ROOT_CONTEXT: AsyncContext = /* @__PURE__ */ captureRootContext();

/** Lets the process exit before this timer has fired. */
export function unrefTimer(timer: number | { unref(): unknown }): void {
  // A browser's timer is a number, and keeps nothing alive.
  if (typeof timer !== "number") timer.unref();
}

const recapturedErrors = /* @__PURE__ */ new WeakSet<Error>();

/** Replaces the stack of `error` with the current async stack, if the runtime records one. */
export function recaptureStack(error: Error): void {
  recapturedErrors.add(error);
  (Error as { captureStackTrace?(error: Error, above: unknown): void })
    .captureStackTrace?.(error, recaptureStack);
}

/** Whether {@linkcode recaptureStack} was called on `error`, whose stack should name its awaiter. */
export function hasRecapturedStack(error: unknown): error is Error {
  return recapturedErrors.has(error as Error);
}

/**
 * Recaptures a recaptured stack again, and returns `error`. Bun follows only an unbroken chain of
 * `await`s, so it finds the caller only from an async function that the error passes through.
 */
export function refreshStack(error: unknown): unknown {
  if (hasRecapturedStack(error)) recaptureStack(error);
  return error;
}
