// No message contains an object, a key or a factory's error, as each may hold a password.

import { BorrowTimeoutError, PoolExhaustedError } from "../../contract/errors.ts";
import { formatTraces } from "../../contract/pooled_object_data.ts";
import { isJobWithoutTimeout } from "../../internal/revocation.ts";
import type { PoolState } from "./pool_state.ts";
import type { Entry, SubPool, Waiter } from "./sub_pool.ts";

/** In a wait of fewer milliseconds than this, it is normal that no lease has ended. */
const MIN_LEAK_WAIT = 10;
/** How many entries, hooks or sub-pools a message examines, so that its cost is bounded. */
const MAX_SCAN_LENGTH = 32;

export function createTimeoutError(pool: PoolState, waiter: Waiter): BorrowTimeoutError {
  const reason = `'maxWait' (${waiter.maxWait} ms) elapsed`;
  const message = formatMessage(pool, waiter, reason, formatLeakHint(pool, waiter));
  return new BorrowTimeoutError(message, waiter.subPool.backoff.getLastError(waiter.startTime));
}

export function createExhaustedError(pool: PoolState, waiter: Waiter, reason: string): Error {
  const message = formatMessage(pool, waiter, reason, "");
  return new PoolExhaustedError(message, waiter.subPool.backoff.getLastError(waiter.startTime));
}

/** The recorded borrow site and use site of `entry`, each after a line break. */
export function formatSites(entry: Entry): string {
  return ["", ...formatTraces(entry)].join("\n");
}

function formatMessage(pool: PoolState, waiter: Waiter, reason: string, hint: string): string {
  const { settings: { isKeyed, displayName }, totals: { activeCount, size } } = pool;
  const { active, idle, creates, waiters } = waiter.subPool;
  const totals = isKeyed ? ` for this key; active=${activeCount}, total=${size} for all keys` : "";
  const message = `Cannot borrow from ${displayName} as ${reason}: ${diagnoseWait(pool, waiter)} ` +
    `(active=${active.size}, idle=${idle.size}, creating=${creates.size}, ` +
    `waiting=${waiters.size}${totals})`;
  const oldest = active.first;
  if (oldest === undefined) return message + hint;
  const age = Math.round(pool.clock.now() - getLeaseStartTime(oldest));
  return `${message}, and the oldest lease is ${age} ms old${hint}${formatSites(oldest)}`;
}

/** Blames a limit if leases hold its slots, and otherwise the hook that the waiter needs. */
function diagnoseWait(pool: PoolState, waiter: Waiter): string {
  const { subPool, startTime } = waiter;
  const { settings: { isKeyed, maxTotal, maxConcurrentCreates }, totals } = pool;
  const { backoff, creates, limits, active, idle } = subPool;
  const isKeyFull = subPool.freeSlotCount <= 0;
  const isPoolFull = pool.capacity.freeSlotCount <= 0;
  const totalLimit = `'maxTotal' (${maxTotal}) is reached`;
  const canCreate = creates.size > 0 || (!isKeyFull && totals.activeCount < maxTotal);
  const isDelayed = pool.clock.now() < backoff.waiterResumeTime;
  const hasFailingCreates = backoff.isRetrying &&
    (isDelayed || backoff.getLastError(startTime) !== undefined);
  const isOnlyIdleUnderTest = idle.size > 0 && subPool.peekIdle(false) === undefined;

  if (canCreate && hasFailingCreates) return "creates keep failing";
  if (canCreate && isDelayed) return "new objects keep failing, so creates are delayed";
  if (isKeyExhausted(pool, waiter)) {
    return `'${isKeyed ? "maxTotalPerKey" : "maxTotal"}' (${limits.maxTotalPerKey}) is reached`;
  }
  if (!isKeyFull && isPoolExhausted(pool, waiter)) return totalLimit;
  if (creates.size > 0) return "'create' is still pending";
  if (isOnlyIdleUnderTest || subPool.liveCount > active.size + idle.size) {
    return "'activate', 'validate' or 'passivate' is still pending";
  }
  if (isKeyFull) return "'destroy' is still pending";
  if (totals.creatingCount >= maxConcurrentCreates) {
    return `'maxConcurrentCreates' (${maxConcurrentCreates}) is reached`;
  }
  if (!isPoolFull) return "earlier waiters need the remaining slots";
  return totals.destroys.size > 0 ? "'destroy' is still pending" : totalLimit;
}

/** Whether the limit of the waiter's key is reached, and leases are the cause. */
function isKeyExhausted(pool: PoolState, waiter: Waiter): boolean {
  const { freeSlotCount, active, size, limits } = waiter.subPool;
  if (limits.maxTotalPerKey === 0) return true;
  if (freeSlotCount > 0) return false;
  return active.size > size / 2 || isBehindOldLease(pool, waiter, [waiter.subPool]);
}

/** The same for the `maxTotal` of a keyed pool. */
function isPoolExhausted(pool: PoolState, waiter: Waiter): boolean {
  const { activeCount, size } = pool.totals;
  if (pool.capacity.freeSlotCount > 0) return false;
  return activeCount > size / 2 || isBehindOldLease(pool, waiter, sampleSubPools(pool));
}

/** Whether `subPools` have a lease that outlasted the wait, and no hook that took half of it. */
function isBehindOldLease(pool: PoolState, waiter: Waiter, subPools: SubPool[]): boolean {
  const halfTime = (waiter.startTime + pool.clock.now()) / 2;
  const hasSlowHook = pool.hooks.pendingCalls.toArray(MAX_SCAN_LENGTH)
    .some(({ entry, startTime }) => startTime <= halfTime && subPools.includes(entry!.subPool));
  const hasOldLease = ({ active: { first } }: SubPool) =>
    first !== undefined && getLeaseStartTime(first) <= waiter.startTime;
  return !hasSlowHook && subPools.some(hasOldLease);
}

/** Is empty unless the objects that `waiter` could have had were active throughout its wait. */
function formatLeakHint(pool: PoolState, waiter: Waiter): string {
  const { subPool, startTime } = waiter;
  const isKeyLimit = isKeyExhausted(pool, waiter);
  if (!isKeyLimit && pool.totals.activeCount < pool.settings.maxTotal) return "";
  const subPools = isKeyLimit ? [subPool] : sampleSubPools(pool);
  const hasLeaseEnded = subPools.some(({ lastLeaseEndTime }) => lastLeaseEndTime > startTime);
  if (hasLeaseEnded || pool.clock.now() - startTime < MIN_LEAK_WAIT) return "";
  const leases = subPools.flatMap(({ active }) => active.toArray(MAX_SCAN_LENGTH))
    .flatMap((entry) => entry.listLeases());
  if (leases.length === 0) return "";
  const hint = "; no lease ended during the wait, which indicates a leak, nested borrows or " +
    "leases longer than 'maxWait'";
  const hasUntimedJob = leases.some(({ owner }) => isJobWithoutTimeout(owner));
  return hasUntimedJob ? `${hint}, or a job with no 'timeout' that hangs` : hint;
}

function sampleSubPools(pool: PoolState): SubPool[] {
  return pool.subPools.values().take(MAX_SCAN_LENGTH).toArray();
}

/** When the oldest lease of an active entry started. */
function getLeaseStartTime({ sharedLeases, lastBorrowTime }: Entry): number {
  const [sharedLease] = sharedLeases?.all ?? [];
  return sharedLease?.startTime ?? lastBorrowTime;
}
