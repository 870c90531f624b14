// The rule for errors that `run`, `use` and `stream` share.

import { isThenable } from "../util/promises.ts";
import type { JobHost } from "./job_context.ts";
import type { ResolvedJobOptions } from "./options.ts";

/**
 * Whether the object is reused after its callback or stream has thrown `error`. If the `keepOnError`
 * predicate itself fails, the result is `false` and `host` emits that failure.
 */
export function shouldKeepObject(
  keepOnError: ResolvedJobOptions["keepOnError"],
  error: unknown,
  host: JobHost,
): boolean {
  if (typeof keepOnError === "boolean") return keepOnError;
  try {
    const result: unknown = keepOnError(error);
    if (!isThenable(result)) return result === true;
    emitRejection(result, host);
    throw new TypeError("Cannot keep an object as 'keepOnError' must be synchronous");
  } catch (predicateError) {
    host.emitError?.(predicateError);
    return false;
  }
}

/** Leaves `promise` unawaited. A rejection is emitted as an `error` event. */
export function emitRejection(promise: PromiseLike<unknown>, host: JobHost): void {
  // A custom pool may return no promise.
  Promise.resolve(promise).catch((error) => host.emitError?.(error));
}
