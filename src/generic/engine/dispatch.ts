// Matches waiters with objects and slots, one step at a time, until no step is left.

import { WakeTimer } from "../../internal/wake_timer.ts";
import { rejectBlockedWaiter, rejectPreemptedWaiter } from "./admission.ts";
import { startCreate } from "./creation.ts";
import { IDLE } from "./entry.ts";
import { activateEntry, destroyEntry, isNeededByWaiter, retireEntry } from "./lifecycle.ts";
import { finishPreemptedRequest, finishRequest, getRefillTime, hasSharedSlot } from "./minimums.ts";
import { LONG_HEDGE_DELAY, MIN_HEDGE_DELAY } from "./pending_hooks.ts";
import type { PoolState } from "./pool_state.ts";
import type { SubPool } from "./sub_pool.ts";
import { serveWaiter } from "./waiters.ts";

/** A key whose creates have never succeeded is removed after this many rounds of failures. */
const MAX_INITIAL_FAILURES = 8;

/** @param now The current time, if no user code has run since it was read. */
export function dispatch(pool: PoolState, now: number | undefined): void {
  do {
    for (let subPool; (subPool = pool.loop.takeDirty()); now = undefined) {
      now ??= pool.clock.now();
      const hasChanged = assignObject(pool, subPool, now) || requestCreates(pool, subPool, now);
      if (hasChanged) pool.loop.markDirty(subPool);
    }
  } while (finishPreemptedRequest(pool) || grantCapacity(pool) || rejectPreemptedWaiter(pool));
}

/** Stalls a hook, or lends or destroys an existing object. Returns whether it did. */
function assignObject(pool: PoolState, subPool: SubPool, now: number): boolean {
  if (markStalledHook(pool, subPool, now)) return true;
  if (pool.capacity.isOverLimit && destroyOldestIdle(pool)) return true;
  const entry = subPool.peekIdle(pool.settings.lifo);
  if (entry === undefined) return shareObject(pool, subPool, now);
  if (subPool.isOverLimit) destroyEntry(pool, subPool.peekIdle(false)!, "surplus");
  else if (isNeededByWaiter(pool, entry, now)) {
    const reason = pool.getIdleRetireReason(entry, now);
    if (reason !== undefined) destroyEntry(pool, entry, reason);
    else if (pool.capacity.mustYield(entry, now)) destroyEntry(pool, entry, "surplus");
    else activateEntry(pool, entry, now);
  } else if (subPool.idle.size > subPool.limits.maxIdlePerKey) {
    destroyEntry(pool, subPool.peekIdle(true)!, "surplus");
  } else return false;
  return true;
}

/** Lends or retires the least loaded active entry. Returns false if it did neither. */
function shareObject(pool: PoolState, subPool: SubPool, now: number): boolean {
  const entry = subPool.sharing.peek(pool.settings.maxLeasesPerObject);
  if (entry === undefined || subPool.waiters.size <= subPool.activations.expected.size) {
    return false;
  }
  const reason = pool.getRetireReason(entry, now);
  const isOverLimit = subPool.isOverLimit || pool.capacity.isOverLimit;
  if (reason !== undefined) retireEntry(pool, entry, reason);
  else if (isOverLimit || pool.capacity.mustYield(entry, now)) retireEntry(pool, entry, "surplus");
  else serveWaiter(pool, entry, now);
  return true;
}

/** Requests the creates that `subPool` needs. Returns true if that has led to another change. */
function requestCreates(pool: PoolState, subPool: SubPool, now: number): boolean {
  const { backoff, freeSlotCount } = subPool;
  // After a failure, one create at a time probes the factory.
  const canProbe = subPool.creates.expected.size === 0;
  const retryLimit = backoff.isRetrying ? Number(canProbe) : Infinity;
  const backoffLimit = now < backoff.waiterResumeTime ? 0 : retryLimit;
  const uncoveredCount = pool.countNeededObjects(subPool) - subPool.expectedCount;
  const demand = Math.max(0, Math.min(uncoveredCount, freeSlotCount, backoffLimit));
  const refillTime = Math.max(getRefillTime(pool, subPool, now), backoff.refillResumeTime);
  const canRefill = refillTime <= now && (backoff.failures.roundCount === 0 || canProbe);
  const needsIdleObject = freeSlotCount > 0 && (canRefill || subPool.addRequests.size > 0);
  pool.capacity.updateRequest(subPool, demand, needsIdleObject);
  // The new demand may stall a destroy, end an add request or block a waiter.
  if (markStalledHook(pool, subPool, now) || finishRequest(pool, subPool)) return true;
  if (rejectBlockedWaiter(pool, subPool)) return true;
  if (isUnused(pool, subPool, refillTime, now)) removeSubPool(pool, subPool);
  else scheduleWake(pool, subPool, refillTime, now);
  return false;
}

/** Starts one create, or destroys one idle entry to free a slot. Returns whether it did. */
function grantCapacity(pool: PoolState): boolean {
  const { capacity } = pool;
  const subPool = capacity.takeGrant();
  if (subPool !== undefined) startCreate(pool, subPool, pool.clock.now());
  else if (capacity.needsSlot && destroyOldestIdle(pool)) {
    // The requester sets its timer for a `destroy` that stalls.
    if (capacity.nextInLine !== undefined) pool.loop.markDirty(capacity.nextInLine);
  } else return false;
  return true;
}

/** Destroys the longest idle entry of a keyed pool that is not under test, if there is one. */
function destroyOldestIdle(pool: PoolState): boolean {
  const { first } = pool.totals.idle;
  const entry = (first?.entry.status === IDLE ? first : first?.next)?.entry;
  if (entry !== undefined) destroyEntry(pool, entry, "surplus");
  return entry !== undefined;
}

/** Whether a key has no object, no caller, no backoff delay and no refill to come. */
function isUnused(pool: PoolState, subPool: SubPool, refillTime: number, now: number): boolean {
  const { size, waiters, addRequests, backoff, isPrepared } = subPool;
  if (!pool.settings.isKeyed || size + waiters.size + addRequests.size > 0) return false;
  if (pool.status === "closed") return true;
  // Removal would reset the backoff, or lose a prepared key whose refills have only halted.
  if (now < backoff.waiterResumeTime || (isPrepared && backoff.mode === "halt")) return false;
  const isUnreachable = !backoff.hasSucceeded && backoff.failures.roundCount > MAX_INITIAL_FAILURES;
  // Only a key that `preparePool` has named waits for a slot that is in use.
  return isUnreachable || refillTime === Infinity || (!isPrepared && !hasSharedSlot(pool, true));
}

function removeSubPool(pool: PoolState, subPool: SubPool): void {
  subPool.isRemoved = true;
  subPool.wakeTimer?.scheduleBy(Infinity);
  pool.capacity.updateRequest(subPool, 0, false);
  pool.subPools.delete(subPool.id);
}

/** Dispatches `subPool` again when a backoff delay ends, a refill is due or a hook stalls. */
function scheduleWake(pool: PoolState, subPool: SubPool, refillTime: number, now: number): void {
  const { waiterResumeTime } = subPool.backoff;
  const canHedge = subPool.idle.size > 0 || subPool.freeSlotCount > 0;
  const wakeTime = pool.status === "closed" ? Infinity : Math.min(
    waiterResumeTime > now ? waiterResumeTime : Infinity,
    refillTime > now ? refillTime : Infinity,
    ...canHedge ? getStallTimes(pool, subPool) : [],
  );
  if (wakeTime < Infinity) subPool.wakeTimer ??= createWakeTimer(pool, subPool);
  subPool.wakeTimer?.scheduleBy(wakeTime);
}

function createWakeTimer(pool: PoolState, subPool: SubPool): WakeTimer {
  // A fake timer can fire while the clock stands still, so `time` counts as the current time.
  return new WakeTimer(pool.deadlines, (time) => {
    subPool.backoff.endDelays(time);
    markStalledHook(pool, subPool, time);
    pool.loop.runBatch(() => pool.loop.markDirty(subPool));
  });
}

/** Marks one hook that the first waiter has awaited too long. Returns whether there was one. */
function markStalledHook(pool: PoolState, subPool: SubPool, now: number): boolean {
  const { activations, creates, waiters, expectedCount, demand } = subPool;
  if (waiters.size === 0 || expectedCount + demand === 0) return false;
  const [activationTime, createTime, destroyTime] = getStallTimes(pool, subPool);
  if (activationTime <= now) activations.markStalled();
  else if (createTime <= now) creates.markStalled();
  else if (destroyTime <= now) pool.totals.destroys.markStalled();
  else return false;
  return true;
}

/** When the oldest activation, create and destroy stall for the first waiter. */
function getStallTimes(pool: PoolState, subPool: SubPool): [number, number, number] {
  const { activations, creates, waiters: { first }, idle, demand } = subPool;
  if (first === undefined) return [Infinity, Infinity, Infinity];
  return [
    activations.getStallTime(first.startTime, MIN_HEDGE_DELAY, idle.size > 0),
    creates.getStallTime(first.startTime, LONG_HEDGE_DELAY),
    // A waiter depends on a destroy only while it lacks a slot.
    demand > 0 ? pool.totals.destroys.getStallTime(first.startTime, LONG_HEDGE_DELAY) : Infinity,
  ];
}
