/** The stable code of each {@linkcode PoolError}. */
export type PoolErrorCode =
  | "POOL_CLOSED"
  | "POOL_EXHAUSTED"
  | "BORROW_TIMEOUT"
  | "UNUSABLE_OBJECT"
  | "HOOK_TIMEOUT"
  | "NOT_BORROWED"
  | "JOB_TIMEOUT"
  | "OBJECT_LOST";

/**
 * The base of every error that a pool creates. Compare `code`, not the wording of `message`.
 *
 * @example Distinguish an overloaded pool from other failures
 * ```ts
 * import { GenericObjectPool, PoolError } from "@millpond/pool";
 * import assert from "node:assert/strict";
 *
 * await using pool = new GenericObjectPool({ create: () => ({}) }, { maxTotal: 0, maxWaiters: 0 });
 * const error = await pool.borrowObject().catch((error) => error);
 * assert.ok(error instanceof PoolError);
 * assert.equal(error.code, "POOL_EXHAUSTED");
 * ```
 */
export abstract class PoolError extends Error {
  /** The kind of failure. It is stable across releases. */
  abstract readonly code: PoolErrorCode;
}

/** The pool is closed or draining, or it closed while the caller was waiting. */
export class PoolClosedError extends PoolError {
  /** The name of the class. */
  override name = "PoolClosedError";
  /** The stable code. */
  readonly code = "POOL_CLOSED";
}

/** No object is available, and `shedLoad`, `maxWaiters` or `blockWhenExhausted` refused the wait. */
export class PoolExhaustedError extends PoolError {
  /** The name of the class. */
  override name = "PoolExhaustedError";
  /** The stable code. */
  readonly code = "POOL_EXHAUSTED";
}

/** `maxWait` elapsed. The message states why, and `cause` is the factory's latest failure, if any. */
export class BorrowTimeoutError extends PoolError {
  /** The name of the class. */
  override name = "BorrowTimeoutError";
  /** The stable code. */
  readonly code = "BORROW_TIMEOUT";
}

/** A new object was invalidated or failed a hook, or `create` returned null or a duplicate. */
export class UnusableObjectError extends PoolError {
  /** The name of the class. */
  override name = "UnusableObjectError";
  /** The stable code. */
  readonly code = "UNUSABLE_OBJECT";
}

/** A hook of the factory exceeded its limit in `hookTimeouts`. */
export class HookTimeoutError extends PoolError {
  /** The name of the class. */
  override name = "HookTimeoutError";
  /** The stable code. */
  readonly code = "HOOK_TIMEOUT";
}

/** An object was returned twice or to the wrong pool, or an ended lease or proxy was used. */
export class NotBorrowedError extends PoolError {
  /** The name of the class. */
  override name = "NotBorrowedError";
  /** The stable code. */
  readonly code = "NOT_BORROWED";
}

/** A job exceeded its `timeout`, or the reader of its stream exceeded `readTimeout`. */
export class JobTimeoutError extends PoolError {
  /** The name of the class. */
  override name = "JobTimeoutError";
  /** The stable code. */
  readonly code = "JOB_TIMEOUT";
}

/**
 * An active object was invalidated, or the pool revoked its lease. The message states which, and
 * `cause` is the argument of the object's `invalidate`.
 */
export class ObjectLostError extends PoolError {
  /** The name of the class. */
  override name = "ObjectLostError";
  /** The stable code. */
  readonly code = "OBJECT_LOST";
}
