// Creates waiters, and settles them.

import type { BorrowOptions } from "../../contract/pool.ts";
import { addAbortListener, removeAbortListener } from "../../util/abort_signals.ts";
import { rejectAtCaller, RESOLVED } from "../../util/promises.ts";
import { createTimeoutError } from "./borrow_errors.ts";
import type { BorrowOrigin } from "./lease_state.ts";
import { startLease } from "./leases.ts";
import type { PoolState } from "./pool_state.ts";
import type { Entry, SubPool, Waiter } from "./sub_pool.ts";
import { WaiterNode } from "./waiter_queue.ts";

/** An activation of fewer milliseconds than this causes no `wait` event. */
const MIN_REPORTED_WAIT = 1;

let currentWaiter: Waiter | undefined;

/** The executor of every waiter's promise, which saves a closure for each. */
function captureResolvers(resolve: Waiter["resolve"], reject: Waiter["reject"]): void {
  currentWaiter!.resolve = resolve;
  currentWaiter!.reject = reject;
  currentWaiter = undefined;
}

export function createWaiter(
  pool: PoolState,
  subPool: SubPool,
  options: BorrowOptions | undefined,
  origin: BorrowOrigin | undefined,
  order: number,
  now: number,
): Waiter {
  const waiter = new WaiterNode(subPool, pool.handler);
  // Unary minus would turn 0 into -0, which V8 cannot store as a small integer.
  waiter.rank = 0 - (options?.priority ?? 0);
  waiter.order = order;
  waiter.startTime = now;
  waiter.maxWait = options?.maxWait ?? pool.settings.maxWait;
  waiter.mayBlock = options?.blockWhenExhausted ?? pool.settings.blockWhenExhausted;
  waiter.signal = options?.signal;
  waiter.origin = origin;
  return waiter;
}

export function createPromise(waiter: Waiter): Promise<unknown> {
  currentWaiter = waiter;
  return new Promise(captureResolvers);
}

/** A hook may have closed the pool or aborted the signal since the options were validated. */
export function assertCanWait(pool: PoolState, { signal }: Waiter): void {
  if (pool.status === "closed") throw pool.createClosedError("borrow");
  if (signal?.aborted) throw signal.reason;
}

export function addWaiter(waiter: Waiter, isArrival: boolean): void {
  waiter.subPool.addWaiter(waiter, isArrival);
  if (waiter.signal !== undefined) addAbortListener(waiter.signal, waiter);
}

/** Removes `waiter` from its queue, and does not settle it. */
export function removeWaiter(waiter: Waiter): void {
  waiter.subPool.removeWaiter(waiter);
  if (waiter.signal !== undefined) removeAbortListener(waiter.signal, waiter);
}

/** Grants a lease on `entry` to the next waiter. Returns false if there is none. */
export function serveWaiter(pool: PoolState, entry: Entry, now: number): boolean {
  let waiter;
  // A waiter with an aborted signal is still queued if an earlier listener has returned `entry`.
  while ((waiter = entry.subPool.waiters.getNext(now))?.signal?.aborted) {
    // The event is deferred, as a listener could change `entry` before it is lent.
    void RESOLVED.then(settleWithError(pool, waiter, waiter.signal.reason, false));
  }
  if (waiter === undefined) return false;
  removeWaiter(waiter);
  startLease(pool, entry, now, waiter);
  if (pool.deferredCount === 0) waiter.resolve(entry.object);
  else resolveDeferred(pool, waiter, entry.object);
  if (pool.events.hasFrequentListeners) emitBorrow(pool, waiter, entry, now);
  return true;
}

export function emitBorrow(pool: PoolState, waiter: Waiter, entry: Entry, now: number): void {
  const event = { object: entry.object, duration: now - waiter.startTime };
  emitWait(pool, waiter, { duration: event.duration });
  pool.events.emitForKey(entry.key, "borrow", event, waiter.extras?.context);
}

/** @param isPoolError Whether the pool has created `error`, so that its stack may be replaced. */
export function rejectWaiter(
  pool: PoolState,
  waiter: Waiter,
  error: unknown,
  isPoolError = false,
): void {
  settleWithError(pool, waiter, error, isPoolError)();
}

export function timeOutWaiter(pool: PoolState, waiter: Waiter): void {
  const duration = Math.max(waiter.maxWait, pool.clock.now() - waiter.startTime);
  const event = { error: createTimeoutError(pool, waiter), duration };
  pool.statistics.increment("timeoutCount");
  cancelWaiter(pool, waiter, event.error, true);
  pool.events.emitForKey(waiter.subPool.key, "timeout", event, waiter.extras?.context);
}

/** Rejects an aborted or timed-out waiter, and marks the hooks that it awaited as stalled. */
export function cancelWaiter(
  pool: PoolState,
  waiter: Waiter,
  error: unknown,
  isPoolError = false,
): void {
  const { subPool, startTime, subPool: { waiters, creates, activations } } = waiter;
  const now = pool.clock.now();
  const otherCount = Math.ceil((waiters.size - 1) / pool.settings.maxLeasesPerObject);
  const isHookNeeded = otherCount > 0 && otherCount >= subPool.expectedCount;
  // A hook that another waiter needs is stalled only if it was pending for most of this wait.
  const maxStartTime = isHookNeeded ? (startTime + now) / 2 : now;
  const awaitedHooks = [creates, activations];
  if (subPool.demand > 0) awaitedHooks.push(pool.totals.destroys);
  for (const hooks of awaitedHooks) {
    if ((hooks.expected.first?.hookStartTime ?? Infinity) <= maxStartTime) hooks.markStalled();
  }
  const emitEvent = settleWithError(pool, waiter, error, isPoolError);
  waiters.recordCancellation(waiter, now - startTime, now);
  pool.loop.runBatch(emitEvent);
}

/** Removes and rejects `waiter`. Returns a function that emits its `wait` event. */
function settleWithError(
  pool: PoolState,
  waiter: Waiter,
  error: unknown,
  isPoolError: boolean,
): () => void {
  const now = waiter.subPool.lastRejectTime = pool.clock.now();
  removeWaiter(waiter);
  pool.loop.markDirty(waiter.subPool);
  if (isPoolError) {
    // This rejects a microtask later, when the caller's async stack can be captured.
    rejectAtCaller(waiter, error as Error);
    deferSettlements(pool);
  } else waiter.reject(error);
  return () => emitWait(pool, waiter, { duration: now - waiter.startTime, error });
}

function resolveDeferred(pool: PoolState, { resolve }: Waiter, object: unknown): void {
  void RESOLVED.then(() => resolve(object));
  deferSettlements(pool);
}

/** One settlement is a microtask late, so those that follow it are deferred to keep their order. */
function deferSettlements(pool: PoolState): void {
  pool.deferredCount++;
  void RESOLVED.then(() => pool.deferredCount--);
}

function emitWait(
  pool: PoolState,
  waiter: Waiter,
  event: { duration: number; error?: unknown },
): void {
  if (!waiter.extras?.hadNoObject && event.duration < MIN_REPORTED_WAIT) return;
  pool.events.emitForKey(waiter.subPool.key, "wait", event, waiter.extras?.context);
}
