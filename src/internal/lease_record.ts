import type { ObjectPool } from "../contract/pool.ts";

/** The key of the method by which the library's pools distinguish one lease of a value from the next. */
export const BIND_LEASE = Symbol("bindLease");

/** A pool's record of a lease. The pool clears `owner` when the lease ends, by whatever means. */
export interface LeaseRecord {
  readonly owner: unknown;
  /** The key that the object belongs to, in a keyed pool. */
  readonly key?: unknown;
  /**
   * Exists only if the object is shared by several leases. Makes the next `returnObject` of the
   * object end this lease, and no other. The owner then calls `returnObject` even for a broken
   * object, because `invalidateObject` would revoke every lease.
   *
   * @param shouldRetire Whether the object takes no new lease, and is destroyed after its last.
   */
  selectForReturn?(shouldRetire: boolean): void;
}

/** The record of a value that is not active. */
export const ENDED_LEASE: LeaseRecord = { owner: undefined };

/** Whether the lease that `owner` bound is known to have ended. */
export function hasEnded(record: LeaseRecord | undefined, owner: unknown): boolean {
  return record !== undefined && record.owner !== owner;
}

/** A pool that may track its leases. A custom pool does not. */
export interface LeaseTracker<T> {
  /**
   * Makes `owner` the only owner of the current lease of `object`. Returns `ENDED_LEASE` for an unknown
   * primitive or for an object that is not active, and `undefined` for an object of another pool.
   */
  [BIND_LEASE]?(object: T, owner: unknown): LeaseRecord | undefined;
}

/** The keyed form of {@linkcode LeaseTracker}. */
export interface KeyedLeaseTracker<K, T> {
  [BIND_LEASE]?(key: K, object: T, owner: unknown): LeaseRecord | undefined;
}

/** The part of a pool that a lease needs. */
export type LeaseSource<T> =
  & Pick<ObjectPool<T>, "borrowObject" | "returnObject" | "invalidateObject">
  & LeaseTracker<T>;
