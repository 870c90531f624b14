// Applies `blockWhenExhausted`, `maxWaiters` and `shedLoad`. They reject only blocked waiters:
// those that cannot be served until a lease ends.

import { createExhaustedError } from "./borrow_errors.ts";
import type { PoolState } from "./pool_state.ts";
import type { SubPool, Waiter } from "./sub_pool.ts";
import { rejectWaiter } from "./waiters.ts";

const NON_BLOCKING_REASON = "'blockWhenExhausted' is false";

/** Throws if `waiter`, which is not queued yet, may not wait. */
export function admitWaiter(pool: PoolState, waiter: Waiter): void {
  const { subPool } = waiter;
  const { maxWaiters } = pool.settings;
  const blockedCount = subPool.waiters.size + 1 - countServable(pool, subPool);
  // If no other waiter is blocked, the overload that `shedLoad` measures starts now.
  if (blockedCount <= 1) subPool.blockedSince = waiter.startTime;
  if (blockedCount > 0 && !waiter.mayBlock && isBlocked(pool, waiter)) {
    throw createExhaustedError(pool, waiter, NON_BLOCKING_REASON);
  }
  if (blockedCount > maxWaiters || (blockedCount > 0 && isPoolQueueFull(pool))) {
    throw createExhaustedError(pool, waiter, `'maxWaiters' (${maxWaiters}) is reached`);
  }
  scheduleShedding(pool, waiter, waiter.startTime);
}

/** Whether the waiters that precede `waiter` take every object that can be had without a return. */
export function isBlocked(pool: PoolState, waiter: Waiter): boolean {
  return waiter.subPool.waiters.hasAhead(waiter, countServable(pool, waiter.subPool));
}

/** Rejects the last non-blocking waiter of `subPool` if it has become blocked, and returns true. */
export function rejectBlockedWaiter(pool: PoolState, subPool: SubPool): boolean {
  const { waiters, liveCount, active } = subPool;
  const waiter = waiters.nonBlocking?.first?.owner;
  // Another key can block a waiter that needs a slot, so `rejectPreemptedWaiter` must find it.
  const needsSlot = waiter && pool.countNeededObjects(subPool) > liveCount - active.size;
  if (needsSlot) pool.competingSubPools.add(subPool);
  else if (pool.competingSubPools.size > 0) pool.competingSubPools.delete(subPool);
  if (waiter === undefined || waiters.size <= countServable(pool, subPool)) return false;
  if (!isBlocked(pool, waiter)) return false;
  rejectWaiter(pool, waiter, createExhaustedError(pool, waiter, NON_BLOCKING_REASON), true);
  return true;
}

/** Rejects one non-blocking waiter whose slot another key has taken. Returns false if none. */
export function rejectPreemptedWaiter(pool: PoolState): boolean {
  const { competingSubPools, totals, capacity, settings } = pool;
  if (competingSubPools.size === 0) return false;
  const takenCount = totals.size - totals.idleCount - totals.destroys.size;
  const hasSlotForEach = takenCount + capacity.demand + competingSubPools.size <= settings.maxTotal;
  // The first is always checked, so that a sub-pool whose waiter has left is removed from the set.
  return competingSubPools.values().take(hasSlotForEach ? 1 : Infinity)
    .some((subPool) => rejectBlockedWaiter(pool, subPool));
}

/** Applies a changed `shedLoad` to the queued waiters. */
export function rescheduleShedding(pool: PoolState): void {
  const now = pool.clock.now();
  for (const subPool of pool.subPools.values()) {
    subPool.blockedSince = now;
    for (const waiter of subPool.waiters.toArray()) scheduleShedding(pool, waiter, now);
  }
}

/** Checks whether to shed `waiter` when that could be due, and not before `minTime`. */
export function scheduleShedding(pool: PoolState, waiter: Waiter, minTime: number): void {
  pool.deadlines.remove(waiter.extras?.shedDeadline);
  if (!pool.settings.shedLoad) return;
  const time = Math.max(minTime, getShedTime(pool, waiter));
  const expire = () => pool.loop.runBatch(() => shedIfDue(pool, waiter));
  (waiter.extras ??= {}).shedDeadline = pool.deadlines.add({ expire }, time, 0);
}

function getShedTime({ settings: { shedLoad } }: PoolState, waiter: Waiter): number {
  if (!shedLoad) return Infinity;
  const { blockedSince } = waiter.subPool;
  return Math.max(blockedSince + shedLoad.interval, waiter.startTime + shedLoad.target);
}

function shedIfDue(pool: PoolState, waiter: Waiter): void {
  const { shedLoad } = pool.settings;
  const now = pool.clock.now();
  if (!shedLoad || getShedTime(pool, waiter) > now) return scheduleShedding(pool, waiter, now);
  if (!isBlocked(pool, waiter)) return scheduleShedding(pool, waiter, now + shedLoad.target);
  pool.statistics.increment("shedCount");
  const reason =
    `it has been overloaded for longer than 'shedLoad.interval' (${shedLoad.interval} ms)`;
  rejectWaiter(pool, waiter, createExhaustedError(pool, waiter, reason), true);
}

/**
 * How many waiters `subPool` can serve before any lease ends. Each slot that is not active will
 * serve one, after some hooks at worst, unless a waiter of another key needs it.
 */
function countServable(pool: PoolState, subPool: SubPool): number {
  const { settings: { maxTotal, maxLeasesPerObject }, totals, capacity } = pool;
  const { active, idle, waiters, limits, sharing } = subPool;
  const inactiveCount = maxTotal - totals.activeCount;
  // A slot is pending if its entry is in a hook, or a waiter has requested it.
  const totalPending = totals.size - totals.activeCount - totals.idleCount + capacity.demand;
  const ownPending = subPool.size - active.size - idle.size + subPool.demand;
  const { testedSubPool = subPool } = totals;
  const isTestAwaited = testedSubPool !== subPool && testedSubPool.waiters.size > 0;
  const otherPending = totalPending - ownPending + Number(isTestAwaited);
  const takenByOthersCount = Math.min(totals.waiterCount - waiters.size, otherPending);
  // Whatever other keys need, it keeps its own objects, and the next slot if it is next in line.
  const certainCount = subPool.liveCount - active.size + Number(capacity.nextInLine === subPool);
  const availableCount = Math.max(certainCount, inactiveCount - takenByOthersCount);
  const slotCount = Math.min(limits.maxTotalPerKey - active.size, inactiveCount, availableCount);
  return Math.max(0, slotCount) * maxLeasesPerObject + sharing.countFreeLeases(maxLeasesPerObject);
}

/** Whether a keyed pool has `maxWaiters` blocked waiters over all its keys. */
function isPoolQueueFull(pool: PoolState): boolean {
  const { settings: { isKeyed, maxTotal, maxWaiters, maxLeasesPerObject }, totals } = pool;
  if (!isKeyed || totals.waiterCount < maxWaiters) return false;
  let slotCount = totals.size - totals.idleCount + pool.capacity.demand;
  let spareLeaseCount = 0;
  // An object that is in a hook serves only the waiters of its own key.
  const subPools = new Set(pool.hooks.pendingCalls.toArray().map(({ entry }) => entry!.subPool));
  for (const subPool of subPools) {
    const inHookCount = subPool.size - subPool.active.size - subPool.idle.size;
    const usedCount = Math.min(inHookCount, pool.countNeededObjects(subPool));
    slotCount -= inHookCount - usedCount;
    spareLeaseCount += Math.max(0, usedCount * maxLeasesPerObject - subPool.waiters.size);
  }
  const servableSlotCount = Math.max(0, Math.min(maxTotal, slotCount) - totals.activeCount);
  return totals.waiterCount - servableSlotCount * maxLeasesPerObject + spareLeaseCount >=
    maxWaiters;
}
