import { isThenable } from "../util/promises.ts";
import { ROOT_CONTEXT } from "../util/runtime.ts";

/**
 * Calls a hook outside the caller's async context, since a pooled object outlives that request.
 *
 * @returns The hook's result. A thenable becomes a `Promise`, so its `then` also runs outside.
 */
export function callInRootContext<R>(hook: () => R | PromiseLike<R>): R | Promise<R> {
  return ROOT_CONTEXT.runInAsyncScope(() => {
    const result = hook();
    return isThenable(result) ? Promise.resolve(result as PromiseLike<R>) : result;
  });
}
