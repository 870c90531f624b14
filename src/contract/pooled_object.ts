/** The lifecycle state of an object. The three `VALIDATION` states are never entered. */
export type PooledObjectState =
  | "IDLE"
  | "ALLOCATED"
  | "EVICTION"
  | "EVICTION_RETURN_TO_HEAD"
  | "VALIDATION"
  | "VALIDATION_PREALLOCATED"
  | "VALIDATION_RETURN_TO_HEAD"
  | "INVALID"
  | "ABANDONED"
  | "RETURNING";

/** The states by name: each is its own name, as a string. */
export const PooledObjectState: { readonly [State in PooledObjectState]: State } = {
  IDLE: "IDLE",
  ALLOCATED: "ALLOCATED",
  EVICTION: "EVICTION",
  EVICTION_RETURN_TO_HEAD: "EVICTION_RETURN_TO_HEAD",
  VALIDATION: "VALIDATION",
  VALIDATION_PREALLOCATED: "VALIDATION_PREALLOCATED",
  VALIDATION_RETURN_TO_HEAD: "VALIDATION_RETURN_TO_HEAD",
  INVALID: "INVALID",
  ABANDONED: "ABANDONED",
  RETURNING: "RETURNING",
};

/**
 * A pooled object that knows when it was last used, so that a lease in use is not reported as abandoned.
 */
export interface TrackedUse {
  /** The time of the last use, from `Date.now()` or the pool's clock. */
  readonly lastUsed: number;
}

/**
 * A pool's record of one object: its state, its times and its stack traces. Times are milliseconds
 * by the pool's clock, and all start at the time of creation.
 *
 * @typeParam T The pooled object.
 */
export interface PooledObject<T> {
  /** The object itself. */
  readonly object: T;
  /** The lifecycle state of the object. */
  readonly state: PooledObjectState;
  /** When it was created. */
  readonly createTime: number;
  /** When it was last borrowed. */
  readonly lastBorrowTime: number;
  /** When it was last returned. */
  readonly lastReturnTime: number;
  /** When it was last borrowed or used, or its own {@linkcode TrackedUse} time if that is later. */
  readonly lastUsedTime: number;
  /** The duration of the latest lease, or the time since it began if it has not ended. */
  readonly activeTime: number;
  /** The time since it was last returned. */
  readonly idleTime: number;
  /** How many times it has been borrowed. */
  readonly borrowedCount: number;
  /** Whether to record where it is borrowed and used. */
  logAbandoned: boolean;
  /** Whether to print whole stacks, or only the calling line. */
  requireFullStackTrace: boolean;
  /** Changes from `IDLE` to `ALLOCATED`, and returns whether it did. */
  allocate(): boolean;
  /** Changes from `ALLOCATED` or `RETURNING` to `IDLE`, and returns whether it did. */
  deallocate(): boolean;
  /** Changes to `INVALID`. It gets no new lease. */
  invalidate(): void;
  /** Changes to `ABANDONED`. */
  markAbandoned(): void;
  /** Changes to `RETURNING`. */
  markReturning(): void;
  /** Changes from `IDLE` to `EVICTION`, and returns whether it did. */
  startEvictionTest(): boolean;
  /**
   * Ends an eviction test, and returns whether the object was unchanged during it. If a borrower
   * tried to allocate it meanwhile, it is added to the head of `idleQueue`.
   */
  endEvictionTest(idleQueue?: { unshift(pooled: PooledObject<T>): unknown }): boolean;
  /** Records a use, now. */
  use(): void;
  /** Negative if this was returned before `other`, positive if after, and 0 for a tie. */
  compareTo(other: PooledObject<T>): number;
  /** Passes `write` the borrow site and the last use site, each if it was recorded. */
  printStackTrace(write: (text: string) => void): void;
  /** Describes the record. It never prints the object, which may hold a password. */
  toString(): string;
}
