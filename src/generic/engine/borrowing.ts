// Borrows and returns. Each has fast paths that skip the queue or the dispatch. A fast path must
// have the same result as a dispatch, and applies only while none is running.

import type { BorrowOptions } from "../../contract/pool.ts";
import { RESOLVED } from "../../util/promises.ts";
import { captureContext, CURRENT_CONTEXT } from "../../util/runtime.ts";
import { admitWaiter, isBlocked } from "./admission.ts";
import { PASSIVATING } from "./entry.ts";
import { getBorrowHooks, getIdleHooks, type HookResult, NO_HOOKS } from "./hook_runner.ts";
import type { BorrowOrigin, SharedLease } from "./lease_state.ts";
import { endAllLeases, endOneLease, startLease } from "./leases.ts";
import { continueActivation, passivateEntry, waitForEntry } from "./lifecycle.ts";
import type { PoolState } from "./pool_state.ts";
import type { Entry, SubPool, Waiter } from "./sub_pool.ts";
import {
  addWaiter,
  assertCanWait,
  createPromise,
  createWaiter,
  serveWaiter,
  timeOutWaiter,
} from "./waiters.ts";

/**
 * Throws if the borrow is rejected at once.
 *
 * @param order Taken before any hook has run, so that the caller precedes a borrow that one makes.
 */
export function borrowObject(
  pool: PoolState,
  subPool: SubPool,
  options: BorrowOptions | undefined,
  origin: BorrowOrigin | undefined,
  order: number,
): Promise<unknown> {
  const now = pool.clock.now();
  const canSkipQueue = subPool.waiters.size === 0 && pool.loop.isIdle;
  const entry = canSkipQueue ? subPool.peekIdle(pool.settings.lifo) : undefined;
  if (entry === undefined || pool.getIdleRetireReason(entry, now) !== undefined) {
    return waitForObject(pool, createWaiter(pool, subPool, options, origin, order, now));
  }
  const hooks = getBorrowHooks(pool.settings, entry, now);
  if (hooks === NO_HOOKS) return lendToCaller(pool, entry, origin, now);

  // Synchronous hooks need no waiter either.
  subPool.moveToActivating(entry, now);
  pool.loop.suspend();
  try {
    const result = pool.hooks.runHooks(entry, hooks, now);
    const isReady = result === undefined && pool.getRetireReason(entry, now) === undefined;
    if (isReady) return lendToCaller(pool, entry, origin, now);
    const waiter = createWaiter(pool, subPool, options, origin, order, now);
    return waitForActivation(pool, waiter, entry, result);
  } finally {
    pool.loop.resume();
  }
}

/** Ends the lease of an entry that is not shared. */
export function returnEntry(pool: PoolState, entry: Entry): Promise<void> {
  const now = pool.clock.now();
  const duration = now - entry.lastBorrowTime;
  pool.statistics.recordReturn(duration);
  endAllLeases(pool, entry, now);
  if (canSkipDispatch(pool, entry, now) && handOff(pool, entry, now)) return RESOLVED;
  passivateReturned(pool, entry, duration, now);
  return waitForReturn(pool, entry);
}

/** Ends one lease of a shared entry. Only the end of the last one runs hooks. */
export function returnSharedLease(
  pool: PoolState,
  entry: Entry,
  lease: SharedLease,
  isBroken: boolean,
): void {
  const now = pool.clock.now();
  const duration = isBroken ? undefined : now - lease.startTime;
  if (duration === undefined) entry.markForDestruction("invalidated");
  else pool.statistics.recordReturn(duration);
  if (entry.sharedLeases!.all.size === 1) {
    endAllLeases(pool, entry, now);
    return passivateReturned(pool, entry, duration, now);
  }
  endOneLease(pool, entry, lease, now);
  pool.loop.markDirty(entry.subPool);
  pool.loop.runBatch(() => emitReturn(pool, entry, duration));
}

/** Resolves when a returned entry is idle, lent again or destroyed. */
export function waitForReturn(pool: PoolState, entry: Entry): Promise<void> {
  const isInUseOrIdle = entry.status < PASSIVATING;
  return isInUseOrIdle ? RESOLVED : waitForEntry(pool, entry);
}

/** @param duration Undefined if the lease did not end with a return. */
export function emitReturn(pool: PoolState, entry: Entry, duration: number | undefined): void {
  if (duration === undefined || !pool.events.hasFrequentListeners) return;
  pool.events.emitForKey(entry.key, "return", { object: entry.object, duration }, CURRENT_CONTEXT);
}

function lendToCaller(
  pool: PoolState,
  entry: Entry,
  origin: BorrowOrigin | undefined,
  now: number,
): Promise<unknown> {
  startLease(pool, entry, now, undefined, origin);
  // One fewer idle object may require a refill, or block a non-blocking waiter of another key.
  const needsDispatch = entry.subPool.limits.minIdlePerKey > 0 || pool.competingSubPools.size > 0;
  if (needsDispatch) pool.loop.markDirty(entry.subPool);
  if (needsDispatch || pool.events.hasFrequentListeners) announceLease(pool, entry);
  return entry.promise;
}

function announceLease({ loop, events }: PoolState, { key, object }: Entry): void {
  loop.runBatch(() => events.emitForKey(key, "borrow", { object, duration: 0 }, CURRENT_CONTEXT));
}

/** Queues a caller whose activation of `entry` is pending or has failed. */
function waitForActivation(
  pool: PoolState,
  waiter: Waiter,
  entry: Entry,
  result: HookResult,
): Promise<unknown> {
  const { subPool, subPool: { waiters, activations } } = entry;
  try {
    return enqueueWaiter(pool, waiter);
  } catch (error) {
    // The caller is rejected. Its hook may hang, so later waiters must not depend on it.
    activations.markStalled(entry);
    throw error;
  } finally {
    continueActivation(pool, entry, result, waiter.startTime);
    // A dispatch would find no other waiter to serve, no refill to start and none to reject.
    const awaitsOnlyActivation = waiters.size === 1 && activations.expected.size === 1 &&
      subPool.limits.minIdlePerKey === 0 && waiter.mayBlock;
    if (!awaitsOnlyActivation) pool.loop.markDirty(subPool);
  }
}

function waitForObject(pool: PoolState, waiter: Waiter): Promise<unknown> {
  const { subPool, subPool: { waiters, idle, activations } } = waiter;
  const promise = enqueueWaiter(pool, waiter);
  // One more waiter changes nothing if there is no object to lend or share, no slot to fill, and no
  // non-blocking waiter that it could overtake. A sub-pool with no entry may be new, and dirty.
  const isSaturated = idle.size === 0 && subPool.freeSlotCount <= 0 && subPool.size > 0 &&
    waiters.nonBlocking === undefined && pool.settings.maxLeasesPerObject === 1;
  if (!isSaturated) {
    pool.loop.markDirty(subPool);
    pool.loop.flush(waiter.startTime);
  }
  // An activation often ends within a microtask, and then needs no timer.
  if (waiters.size <= activations.expected.size) return promise;
  if (waiter.extras !== undefined) waiter.extras.hadNoObject = true;
  pool.deadlines.arm();
  return promise;
}

/** Throws if `waiter` may not wait. */
function enqueueWaiter(pool: PoolState, waiter: Waiter): Promise<unknown> {
  const { settings, totals, events } = pool;
  assertCanWait(pool, waiter);
  const mayBeRejected = !waiter.mayBlock || totals.waiterCount >= settings.maxWaiters;
  if (mayBeRejected || settings.shedLoad) admitWaiter(pool, waiter);
  const promise = createPromise(waiter);
  addWaiter(waiter, true);
  if (events.hasFrequentListeners) (waiter.extras ??= {}).context = captureContext();
  if (waiter.maxWait === 0 && isBlocked(pool, waiter)) timeOutWaiter(pool, waiter);
  return promise;
}

/** Whether the return of `entry` runs no user code, and leaves it usable and in its slot. */
function canSkipDispatch(pool: PoolState, entry: Entry, now: number): boolean {
  const runsUserCode = pool.events.hasFrequentListeners ||
    getIdleHooks(entry, pool.settings.testOnReturn) !== NO_HOOKS;
  return !runsUserCode && pool.loop.isIdle && pool.status === "open" &&
    pool.isUncontended(entry.subPool) && pool.getRetireReason(entry, now) === undefined;
}

/** Adds a returned entry to the idle list, or lends it to a waiter, if that needs no hook. */
function handOff(pool: PoolState, entry: Entry, now: number): boolean {
  const { subPool } = entry;
  if (subPool.waiters.size === 0) {
    if (subPool.idle.size >= subPool.limits.maxIdlePerKey) return false;
    subPool.moveToIdle(entry, now);
    return true;
  }
  // A dispatch must follow if a pending hook would lose its waiter, or the entry can serve several.
  if (subPool.expectedCount > 0 || pool.settings.maxLeasesPerObject > 1) return false;
  subPool.moveToPassivating(entry, now);
  const isServed = getBorrowHooks(pool.settings, entry, now) === NO_HOOKS &&
    serveWaiter(pool, entry, now);
  // `serveWaiter` may have rejected waiters whose signals had aborted.
  if (isServed) pool.loop.flush(now);
  return isServed;
}

function passivateReturned(
  pool: PoolState,
  entry: Entry,
  duration: number | undefined,
  now: number,
): void {
  entry.subPool.moveToPassivating(entry);
  pool.loop.suspend();
  try {
    emitReturn(pool, entry, duration);
    passivateEntry(pool, entry, pool.settings.testOnReturn, now);
  } finally {
    pool.loop.resume();
  }
}
