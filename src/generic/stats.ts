import type { DestroyReason } from "../contract/factory.ts";

/** A snapshot of a pool. Times are milliseconds, and each mean is over the last 100 leases. */
export interface PoolStats {
  /** How many objects have a lease. */
  readonly numActive: number;
  /** How many leases there are. It exceeds `numActive` only under `maxLeasesPerObject`. */
  readonly numLeases: number;
  /** How many objects are idle. */
  readonly numIdle: number;
  /** How many borrows are pending. */
  readonly numWaiters: number;
  /** How many objects count against `maxTotal`, from the call to `create` to the end of `destroy`. */
  readonly numTotal: number;
  /** How many calls to `create` are pending. */
  readonly numCreating: number;
  /** How many objects `create` has returned. */
  readonly createdCount: number;
  /** How many objects the pool has destroyed, whether or not their `destroy` succeeded. */
  readonly destroyedCount: number;
  /** `destroyedCount`, split by reason. */
  readonly destroyedByReason: Readonly<Record<DestroyReason, number>>;
  /** How many leases have started. */
  readonly borrowedCount: number;
  /** How many leases have ended with a return. An invalidation is not a return. */
  readonly returnedCount: number;
  /** How many borrows have timed out. */
  readonly timeoutCount: number;
  /** How many borrows `shedLoad` has rejected. */
  readonly shedCount: number;
  /** How many jobs were aborted, timed out or lost their object. */
  readonly cutShortCount: number;
  /** How many hooks have thrown or rejected. */
  readonly hookErrorCount: number;
  /** How many hooks have exceeded their limit in `hookTimeouts`. */
  readonly overdueHookCount: number;
  /** The mean duration of a lease. */
  readonly meanActiveTime: number;
  /** The mean time that an object was idle before a lease. */
  readonly meanIdleTime: number;
  /** The mean time that a successful borrow took, hooks included. */
  readonly meanBorrowWaitTime: number;
  /** The longest time that a successful borrow has taken. */
  readonly maxBorrowWaitTime: number;
}
