import type { PoolErrorEvent } from "../contract/error_event.ts";
import type { BorrowTimeoutError } from "../contract/errors.ts";
import type { DestroyReason } from "../contract/factory.ts";
import type { JobEvent } from "../jobs/job_context.ts";

/**
 * The payload of each event of a generic pool. Durations are milliseconds.
 *
 * @typeParam T The pooled object.
 * @typeParam From What a keyed pool adds to identify the source of an event.
 */
export interface PoolEvents<T, From = unknown> {
  /** `create` has returned an object, after `duration`. */
  create: From & { readonly object: T; readonly duration: number };
  /** `create` has failed or timed out, after `duration`. A caller may receive `error` too. */
  createError: From & { readonly error: unknown; readonly duration: number };
  /** A lease has started, for a borrower that waited for `duration`. */
  borrow: From & { readonly object: T; readonly duration: number };
  /** A borrow that had to wait has settled, after `duration`. It has `error` if it was rejected. */
  wait: From & { readonly duration: number; readonly error?: unknown };
  /** An object has been returned, after a lease of `duration`. */
  return: From & { readonly object: T; readonly duration: number };
  /** A job of `run` or `stream` has ended. */
  job: From & JobEvent;
  /** An object's `destroy` has ended. */
  destroy: From & { readonly object: T; readonly reason: DestroyReason };
  /** A borrow has timed out, after `duration`. */
  timeout: From & { readonly error: BorrowTimeoutError; readonly duration: number };
  /** A lease has been unused for `duration`, which is too long. If `reclaimed`, it is revoked. */
  abandoned: From & { readonly object: T; readonly duration: number; readonly reclaimed: boolean };
  /** An error that no caller has received. */
  error: Partial<From> & PoolErrorEvent<T>;
  /** The pool has closed, and its pending hooks have ended. */
  close: Record<never, never>;
}

/** The names that `on` accepts. */
export const EVENT_NAMES: readonly (keyof PoolEvents<unknown>)[] = [
  "create",
  "borrow",
  "return",
  "destroy",
  "timeout",
  "abandoned",
  "error",
  "close",
  "createError",
  "wait",
  "job",
];
