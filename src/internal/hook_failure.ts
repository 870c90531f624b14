import { describeValue } from "../util/validation.ts";
import { HookTimeoutError, UnusableObjectError } from "../contract/errors.ts";
import type { HookName } from "../contract/factory.ts";

/** Why an object is unusable: a hook failed, or `validate` returned something other than `true`. */
export type HookFailure =
  | { readonly hook: HookName; readonly error: unknown }
  | { readonly hook: "validate"; readonly result: unknown };

export function isHookTimeout(failure: HookFailure | undefined): boolean {
  return failure !== undefined && "error" in failure && failure.error instanceof HookTimeoutError;
}

export function createUnusableError(reason: string, options?: ErrorOptions): UnusableObjectError {
  return new UnusableObjectError(`Cannot use an object as ${reason}`, options);
}

/**
 * The error for a result of `create` that cannot be pooled, or `undefined` if it can.
 *
 * @param isDuplicate Whether the pool already holds it.
 */
export function getCreateResultError(
  object: unknown,
  isDuplicate: boolean,
): UnusableObjectError | undefined {
  if (object === null || object === undefined) {
    return createUnusableError(`'create' returned ${object}`);
  }
  if (isDuplicate) return createUnusableError("'create' returned one that the pool holds");
}

/** The error for the borrower of a new object that failed a hook. */
export function toBorrowError(failure: HookFailure): UnusableObjectError {
  return "error" in failure
    ? createUnusableError(`'${failure.hook}' failed`, { cause: failure.error })
    : createUnusableError(`'validate' returned ${describeValue(failure.result)}`);
}

/** The `error` event for `failure`. There is none for `false` from `validate`, a normal result. */
export function toErrorEvent(failure: HookFailure): { error: unknown; hook: HookName } | undefined {
  if ("error" in failure) return failure;
  if (failure.result !== false) return { error: toBorrowError(failure), hook: failure.hook };
}
