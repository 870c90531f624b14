/**
 * The right to use one object. Unlike a bare object, a lease cannot be returned twice or read after
 * it has ended. Only the first of `release`, `invalidate` and disposal has an effect. None has if one
 * of millpond's pools has ended the lease, even if the same value has been borrowed again.
 *
 * @typeParam T The pooled object.
 */
export interface Lease<T> extends AsyncDisposable {
  /** The object. Throws `NotBorrowedError` once the lease has ended. */
  readonly value: T;
  /**
   * Aborts when the lease is revoked or its job is aborted, and never at an ordinary end. Its reason
   * is an `ObjectLostError` if the pool revoked the lease, and otherwise the error of the job.
   * Its listeners run in the async context that first read it.
   */
  readonly signal: AbortSignal;
  /** Returns the object to its pool. */
  release(): Promise<void>;
  /** Has the pool destroy the object. */
  invalidate(): Promise<void>;
}

/**
 * Another name for {@linkcode Lease}.
 *
 * @typeParam T The pooled object.
 */
export type AbortableLease<T> = Lease<T>;
