import type { PoolError, PoolErrorCode } from "../contract/errors.ts";
import type { KeyedObjectPool, ObjectPool } from "../contract/pool.ts";
import { BIND_LEASE, type KeyedLeaseTracker, type LeaseTracker } from "../internal/lease_record.ts";
import type { JOB_CONTEXT, JobContext } from "../jobs/job_context.ts";

/** The key under which a decorator exposes {@linkcode tracksLeases} of its inner pool. */
export const TRACKS_LEASES = Symbol("tracksLeases");

/** The members that a pool may have beyond the contract. Each decorator forwards them. */
interface OptionalMembers<T> {
  readonly closed?: boolean;
  readonly [TRACKS_LEASES]?: boolean;
  readonly [JOB_CONTEXT]?: JobContext | undefined;
  recordUse?(object: T): void;
}

/** A plain pool that is being decorated. */
export interface InnerPool<T> extends ObjectPool<T>, LeaseTracker<T>, OptionalMembers<T> {}

/** A keyed pool that is being decorated. */
export interface InnerKeyedPool<K, T>
  extends KeyedObjectPool<K, T>, KeyedLeaseTracker<K, T>, OptionalMembers<T> {
  readonly options?: { readonly keyOf?: unknown };
}

/**
 * Whether the innermost pool is one of this library's. Such a pool has a record of each lease,
 * honours `blockWhenExhausted` and allows overlapping calls. A custom pool may do none of these.
 */
export function tracksLeases<T>(pool: OptionalMembers<T>): boolean {
  return pool[TRACKS_LEASES] ?? BIND_LEASE in pool;
}

/** Compares the code and not the class, as the inner pool may be from another copy of the library. */
export function hasErrorCode(error: unknown, code: PoolErrorCode): boolean {
  return (error as Partial<PoolError> | undefined)?.code === code;
}
