// Starts and ends leases. Nothing here calls user code.

import { UsageTracking } from "../../contract/pooled_object_data.ts";
import { ENDED_LEASE, type LeaseRecord } from "../../internal/lease_record.ts";
import { QueueNode } from "../../util/priority_queue.ts";
import { ACTIVE } from "./entry.ts";
import { type LeaseState, type SharedLease, SharedLeases } from "./lease_state.ts";
import type { PoolState } from "./pool_state.ts";
import type { Entry, Waiter } from "./sub_pool.ts";

/** @param waiter Undefined for a borrow that did not wait. */
export function startLease(
  pool: PoolState,
  entry: Entry,
  now: number,
  waiter: Waiter | undefined,
  origin = waiter?.origin,
): void {
  const isFirst = entry.status !== ACTIVE;
  const waitTime = waiter === undefined ? 0 : now - waiter.startTime;
  pool.statistics.recordBorrow(waitTime, isFirst ? now - entry.lastReturnTime : 0);
  if (isFirst) entry.subPool.moveToActive(entry, now);
  entry.useCount++;
  const isExclusive = isFirst && pool.settings.maxLeasesPerObject === 1;
  const lease: LeaseState = isExclusive ? entry : addSharedLease(pool, entry, now);
  lease.waiter = waiter;
  lease.origin = origin;
  if (pool.settings.abandoned !== undefined) trackLease(pool, entry, lease);
}

/** Makes `owner` the owner of the lease that a borrower of `entry` has just received. */
export function bindLease(entry: Entry, owner: unknown): LeaseRecord {
  const lease = entry.sharedLeases === undefined ? entry : entry.sharedLeases.takeUnbound();
  if (lease === undefined || entry.status !== ACTIVE) return ENDED_LEASE;
  lease.owner = owner;
  return lease;
}

/** Ends every lease of an active entry. The caller changes its status. */
export function endAllLeases(pool: PoolState, entry: Entry, now: number): void {
  const leases = entry.sharedLeases;
  if (leases === undefined) return clearLease(pool, entry, entry, entry.lastBorrowTime, now);
  pool.extraLeaseCount -= leases.all.size - 1;
  for (const lease of leases.all) {
    leases.remove(lease);
    clearLease(pool, entry, lease, lease.startTime, now);
  }
  entry.subPool.endSharing(entry);
  entry.sharedLeases = undefined;
}

/** Ends a lease of a shared entry that has other leases. */
export function endOneLease(pool: PoolState, entry: Entry, lease: SharedLease, now: number): void {
  const leases = entry.sharedLeases!;
  leases.remove(lease);
  pool.extraLeaseCount--;
  clearLease(pool, entry, lease, lease.startTime, now);
  if (entry.subPool.sharing.has(leases)) updateLoad(pool, entry, now);
}

/** Adds `lease` to those that `leak_detector.ts` examines. */
export function trackLease(pool: PoolState, entry: Entry, lease: LeaseState): void {
  const { logAbandoned, requireFullStackTrace } = pool.settings.abandoned!;
  const borrowSite = lease.origin?.site;
  const fields = { logAbandoned, requireFullStackTrace, borrowSite, useSite: undefined };
  Object.assign(entry.tracking ??= new UsageTracking(), fields);
  const node = pool.trackedLeases.get(lease) ?? new QueueNode({ lease, entry, isReported: false });
  pool.trackedLeases.set(lease, node);
  const startTime = lease === entry ? entry.lastBorrowTime : (lease as SharedLease).startTime;
  pool.leakQueue.setPriority(node, startTime, 0);
}

function addSharedLease(pool: PoolState, entry: Entry, now: number): LeaseState {
  if (entry.sharedLeases !== undefined) pool.extraLeaseCount++;
  const lease = (entry.sharedLeases ??= new SharedLeases(entry)).add(entry.key, now);
  updateLoad(pool, entry, now);
  return lease;
}

function updateLoad(pool: PoolState, entry: Entry, now: number): void {
  const { subPool, sharedLeases } = entry;
  subPool.sharing.setLeaseCount(sharedLeases!, sharedLeases!.all.size);
  if (pool.getRetireReason(entry, now) !== undefined) subPool.stopSharing(entry);
}

function clearLease(
  pool: PoolState,
  entry: Entry,
  lease: LeaseState,
  startTime: number,
  now: number,
): void {
  const { waiter } = lease;
  lease.owner = lease.waiter = lease.origin = undefined;
  entry.subPool.lastLeaseEndTime = now;
  if (entry.tracking !== undefined) untrackLease(pool, entry, lease);
  // Under overload most callers abort in their job, having spent their time in the queue.
  if (waiter?.signal?.aborted) {
    entry.subPool.waiters.recordCancellation(waiter, startTime - waiter.startTime, now);
  }
}

function untrackLease(pool: PoolState, entry: Entry, lease: LeaseState): void {
  const node = pool.trackedLeases.get(lease);
  if (node !== undefined) pool.leakQueue.remove(node);
  pool.trackedLeases.delete(lease);
  if (entry.destroyReason === undefined) entry.tracking!.borrowSite = undefined;
}
