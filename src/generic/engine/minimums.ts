// Decides on the creates that no waiter needs: for `addObject`, `preparePool` and the minimums.

import { WaitGroup } from "../../internal/wait_group.ts";
import type { AddRequest } from "./create_attempt.ts";
import type { PoolState } from "./pool_state.ts";
import type { SubPool } from "./sub_pool.ts";

/** A lease of fewer milliseconds than this is expected to end soon. */
const SHORT_LEASE_TIME = 1000;

/** Requests one idle object, or with `fillsMinimums` as many as the minimums require. */
export function requestObjects(
  pool: PoolState,
  subPool: SubPool,
  fillsMinimums: boolean,
): Promise<void> {
  const waitGroup = new WaitGroup(pool.deadlines);
  const remainingCount = fillsMinimums ? getDeficit(pool, subPool) : 1;
  const request = {
    previous: undefined,
    next: undefined,
    fillsMinimums,
    waitGroup,
    remainingCount,
  };
  subPool.isPrepared ||= fillsMinimums;
  subPool.lastAddTime = pool.clock.now();
  enqueueRequest(pool, subPool, request);
  awaitNewEntries(subPool, request);
  return waitGroup.promise;
}

/** The request that the next create of `subPool` is for, unless it is for a waiter or a refill. */
export function takeRequest(subPool: SubPool): AddRequest | undefined {
  const request = subPool.demand === 0 ? subPool.addRequests.first : undefined;
  if (request !== undefined) request.remainingCount--;
  return request;
}

/** Lets `preparePool` replace a create that it awaited, and that `invalidateAll` has cancelled. */
export function replaceCreate(pool: PoolState, subPool: SubPool, request: AddRequest): void {
  if (request.fillsMinimums) request.remainingCount = Math.max(request.remainingCount, 0) + 1;
  // The part of `waitGroup` that awaited the create becomes the part of a queued request.
  if (request.fillsMinimums && !subPool.addRequests.has(request)) {
    enqueueRequest(pool, subPool, request);
  } else request.waitGroup.resolve();
}

/** Dequeues the first request if it needs no more creates or has no slot, and returns true. */
export function finishRequest(pool: PoolState, subPool: SubPool): boolean {
  const request = subPool.addRequests.first;
  if (request === undefined || needsCreate(pool, subPool, request)) return false;
  subPool.addRequests.remove(request);
  if (subPool.addRequests.size === 0) pool.addingSubPools.delete(subPool);
  pool.loop.markDirty(subPool);
  awaitNewEntries(subPool, request);
  if (pool.status === "open" || request.remainingCount <= 0) request.waitGroup.resolve();
  else request.waitGroup.reject(pool.createClosedError("add an object"));
  return true;
}

/** Dequeues one request whose slot another key has taken. Returns false if there is none. */
export function finishPreemptedRequest(pool: PoolState): boolean {
  if (pool.addingSubPools.size === 0 || hasSharedSlot(pool, false)) return false;
  const [subPool] = pool.addingSubPools;
  return finishRequest(pool, subPool!);
}

/** Whether `maxTotal` leaves a slot that no waiter needs. */
export function hasSharedSlot({ capacity, totals }: PoolState, awaitsDestroys: boolean): boolean {
  return capacity.freeSlotCount + (awaitsDestroys ? totals.destroys.size : 0) > capacity.demand;
}

/** When the minimums of `subPool` need a create, or `Infinity`. */
export function getRefillTime(pool: PoolState, subPool: SubPool, now: number): number {
  const { limits, active, backoff } = subPool;
  if (getDeficit(pool, subPool) <= 0 || backoff.mode === "halt") return Infinity;
  if (pool.status !== "open" || !pool.keepsMinimums(subPool, now)) return Infinity;
  let idleSlotCount = limits.maxIdlePerKey - (subPool.liveCount - active.size);
  if (subPool.liveCount < limits.minTotalPerKey || idleSlotCount > active.size) return now;
  if (idleSlotCount <= 0) return Infinity;
  // Each short lease keeps a slot under `maxIdle`, or its object would be destroyed on return.
  let entry = active.last!;
  while (--idleSlotCount > 0) entry = entry.previous!;
  return entry.lastBorrowTime + SHORT_LEASE_TIME;
}

function enqueueRequest(pool: PoolState, subPool: SubPool, request: AddRequest): void {
  subPool.addRequests.push(request);
  pool.addingSubPools.add(subPool);
  pool.loop.markDirty(subPool);
}

/** The minimums are met only when every new object is ready, whoever has started its create. */
function awaitNewEntries(subPool: SubPool, request: AddRequest): void {
  if (!request.fillsMinimums) return;
  for (const { attempt } of subPool.newEntries) attempt!.addRequest(request);
}

function needsCreate(pool: PoolState, subPool: SubPool, request: AddRequest): boolean {
  const { fillsMinimums, remainingCount, waitGroup } = request;
  if (remainingCount <= 0 || !waitGroup.pending || pool.status !== "open") return false;
  const spareCount = countSpare(pool, subPool);
  // `preparePool` waits for the slots that pending destroys will free.
  const takenCount = (fillsMinimums ? subPool.liveCount : subPool.size) + Math.max(0, -spareCount);
  if (takenCount >= subPool.limits.maxTotalPerKey || !hasSharedSlot(pool, fillsMinimums)) {
    return false;
  }
  return fillsMinimums ? getDeficit(pool, subPool) > 0 : spareCount < subPool.limits.maxIdlePerKey;
}

/** How many objects are idle or will be, once every waiter has one. */
function countSpare(pool: PoolState, subPool: SubPool): number {
  return subPool.liveCount - subPool.active.size - pool.countNeededObjects(subPool);
}

/** How many more objects the minimums require. */
function getDeficit(pool: PoolState, subPool: SubPool): number {
  const { minIdlePerKey, minTotalPerKey } = subPool.limits;
  const idleDeficit = minIdlePerKey === 0 ? 0 : minIdlePerKey - countSpare(pool, subPool);
  return Math.max(idleDeficit, minTotalPerKey - subPool.liveCount);
}
