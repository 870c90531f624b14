// The rules for values that cross between threads, where the runtimes differ or report little.
import { getWorkerThreads } from "./worker_threads.ts";

/** Matches the `Symbol.toStringTag` of common classes that structured cloning does not support. */
const UNCLONEABLE_TAG = /^(FormData|Headers|Request|Response|URL(SearchParams)?)$/;

/**
 * Throws a `DataCloneError` for an argument or a result such as a `URL`. Deno rejects one only as a
 * whole message, and clones it to `{}` as an item of one.
 */
export function assertCloneable(value: unknown): void {
  const tag = (value as { [Symbol.toStringTag]?: string } | undefined)?.[Symbol.toStringTag];
  if (!tag || !UNCLONEABLE_TAG.test(tag)) return;
  throw new DOMException(`convert the ${tag} object to plain data`, "DataCloneError");
}

/**
 * Returns the distinct `objects` that can be moved. On Node and Deno, small `Buffer`s share one
 * `ArrayBuffer` that must not be detached, so that is copied.
 *
 * @throws {TypeError} If one of them is a view, and not its `ArrayBuffer`.
 */
export function toTransferList(objects: readonly object[]): object[] {
  if (objects.some(ArrayBuffer.isView)) {
    throw new TypeError("Cannot transfer a typed array: pass its 'buffer'");
  }
  return [...new Set(objects)].filter((object) =>
    !getWorkerThreads()?.isMarkedAsUntransferable(object)
  );
}

/**
 * Adds the task's name to a `DataCloneError` of `postMessage`. Returns any other error as it is.
 *
 * @param subject What could not be cloned, such as "its result".
 */
export function describeCloneError(error: unknown, taskName: string, subject: string): unknown {
  if (!(error instanceof Error) || error.name !== "DataCloneError") return error;
  const message = `Cannot call task "${taskName}" as ${subject} cannot be cloned: ${error.message}`;
  return new DOMException(message, error.name);
}
