// Takes an object through its hooks: to a waiter, to the idle list or to destruction. Dispatch must
// be suspended. Hooks can re-enter the pool, so its state is consistent before each call and is
// re-read after it.

import type { DestroyReason } from "../../contract/factory.ts";
import { type HookFailure, isHookTimeout, toErrorEvent } from "../../internal/hook_failure.ts";
import { notifyOwner, type Revocation } from "../../internal/revocation.ts";
import { WaitGroup } from "../../internal/wait_group.ts";
import { RESOLVED } from "../../util/promises.ts";
import { isReference } from "../../util/validation.ts";
import { failActivation, failAttempt } from "./create_failures.ts";
import { ACTIVATING, ACTIVE, DESTROYED, DESTROYING, IDLE, PASSIVATING } from "./entry.ts";
import {
  DESTROY,
  getBorrowHooks,
  getIdleHooks,
  type HookResult,
  NO_HOOKS,
  PENDING,
} from "./hook_runner.ts";
import { endAllLeases } from "./leases.ts";
import type { PoolState } from "./pool_state.ts";
import type { Entry } from "./sub_pool.ts";
import { serveWaiter } from "./waiters.ts";

/** After this many consecutive timeouts, other idle objects may hang too, so all are hedged. */
const MAX_ACTIVATION_TIMEOUTS = 2;
/** An object that is destroyed within this many milliseconds, with no lease, was wasted. */
const MIN_USEFUL_AGE = 1000;
/** Under `retryCreate`, so was one that calls `invalidate` in a lease and is younger than this. */
const MIN_STABLE_AGE = 500;

type Failure = HookFailure | undefined;

/**
 * Whether a waiter needs `entry`. A waiter with a pending activation gets no second one, which
 * would double the work, but an object that needs no hook serves it at once.
 */
export function isNeededByWaiter(pool: PoolState, entry: Entry, now: number): boolean {
  const { waiters, activations } = entry.subPool;
  return waiters.size > activations.expected.size ||
    (waiters.size > 0 && getBorrowHooks(pool.settings, entry, now) === NO_HOOKS);
}

/** Runs the hooks that precede a lease, and then serves the next waiter. */
export function activateEntry(pool: PoolState, entry: Entry, now: number): void {
  const hooks = getBorrowHooks(pool.settings, entry, now);
  entry.subPool.moveToActivating(entry, now);
  continueActivation(pool, entry, pool.hooks.runHooks(entry, hooks, now), now);
}

/** Lends `entry` if its hooks have passed, or passivates it if no waiter may have it. */
export function continueActivation(
  pool: PoolState,
  entry: Entry,
  result: HookResult,
  now: number,
): void {
  const { subPool, subPool: { activations }, attempt } = entry;
  if (result === PENDING) {
    const mayHang = activations.timeoutCount >= MAX_ACTIVATION_TIMEOUTS;
    const isUnreliable = mayHang || entry.destroyReason !== undefined;
    // A new entry stays expected, so that its waiter receives its failure.
    if (isUnreliable && attempt === undefined) activations.markStalled(entry);
    return;
  }
  // The common case needs no dispatch: the only waiter gets the object that it expected.
  const isRoutine = subPool.waiters.size === 1 && activations.expected.has(entry) &&
    attempt === undefined && pool.competingSubPools.size === 0;
  if (!isRoutine) pool.loop.markDirty(subPool);
  if (!keepIfUsable(pool, entry, result, now)) return;
  const isSurplus = subPool.isOverLimit || pool.capacity.isOverLimit;
  if (isSurplus || !serveWaiter(pool, entry, now)) {
    pool.loop.markDirty(subPool);
    passivateEntry(pool, entry, false, now);
  }
}

/** Runs the hooks that precede the idle list, and then adds `entry` to it. */
export function passivateEntry(
  pool: PoolState,
  entry: Entry,
  shouldValidate: boolean,
  now: number,
): void {
  entry.subPool.moveToPassivating(entry);
  const result = pool.hooks.runHooks(entry, getIdleHooks(entry, shouldValidate), now);
  if (result !== PENDING) finishPassivation(pool, entry, result, now);
}

/** Continues after the pending hooks of an activation, a passivation or a destroy. */
export function finishHooks(pool: PoolState, entry: Entry, failure: Failure, now: number): void {
  if (entry.status === PASSIVATING) return finishPassivation(pool, entry, failure, now);
  if (entry.status !== ACTIVATING) return finishDestroy(pool, entry, failure, now);
  if (failure === undefined) entry.subPool.activations.recordSuccess(entry, now);
  else entry.subPool.activations.recordFailure(isHookTimeout(failure));
  continueActivation(pool, entry, failure, now);
}

/**
 * Destroys `entry` and returns false if its hooks have failed or it must retire. Otherwise, if it
 * is new, its create has now succeeded.
 */
export function keepIfUsable(
  pool: PoolState,
  entry: Entry,
  failure: Failure,
  now: number,
): boolean {
  const { subPool, attempt } = entry;
  const reason = failure ? "invalid" : pool.getRetireReason(entry, now);
  if (reason !== undefined) discardEntry(pool, entry, reason, failure);
  else if (attempt !== undefined) {
    subPool.backoff.recordSuccess();
    for (const { waitGroup } of subPool.endAttempt(entry).requests) waitGroup.resolve();
    pool.loop.markDirty(subPool);
  }
  return reason === undefined;
}

/** Grants no further lease on `entry`, and destroys it when its leases and hooks have ended. */
export function retireEntry(pool: PoolState, entry: Entry, reason: DestroyReason): void {
  if (entry.status >= DESTROYING) return;
  entry.markForDestruction(reason);
  pool.loop.markDirty(entry.subPool);
  if (entry.status === IDLE) destroyEntry(pool, entry, reason);
  else if (entry.status === ACTIVE) entry.subPool.stopSharing(entry);
  // A new entry stays expected, so that its waiter receives the reason.
  else if (entry.attempt === undefined) entry.subPool.markStalled(entry);
}

/** Retires `entry`, and revokes its leases. Returns whether a job has received the cause. */
export function revokeEntry(pool: PoolState, entry: Entry, revocation: Revocation): boolean {
  const reason = revocation.reason === "drain" ? "closed" : "invalidated";
  const owners = entry.status === ACTIVE ? entry.listLeases().map(({ owner }) => owner) : [];
  if (entry.status !== ACTIVE) retireEntry(pool, entry, reason);
  else destroyEntry(pool, entry, reason, revocation.reason === "invalidate");
  return owners.filter((owner) => notifyOwner(owner, revocation)).length > 0;
}

/**
 * Starts `destroy` on an entry that has no pending hook.
 *
 * @param hasCrashed Whether the object has called `invalidate` during a lease.
 */
export function destroyEntry(
  pool: PoolState,
  entry: Entry,
  reason: DestroyReason,
  hasCrashed = false,
): void {
  const now = pool.clock.now();
  entry.markForDestruction(reason);
  if (entry.status === ACTIVE) endAllLeases(pool, entry, now);
  if (entry.status < DESTROYING) {
    entry.subPool.moveToDestroying(entry, now);
    recordChurn(pool, entry, hasCrashed, now);
    pool.loop.markDirty(entry.subPool);
  }
  pool.statistics.recordDestroy(entry.destroyReason!);
  // The factory may reuse a primitive before `destroy` has ended.
  if (!isReference(entry.object)) pool.registry.delete(entry, pool.totals.size);
  const result = pool.hooks.runHooks(entry, DESTROY, now);
  if (result !== PENDING) finishDestroy(pool, entry, result, pool.clock.now());
}

/** Resolves when an entry that is in a hook is idle or destroyed. That hook itself cannot wait. */
export function waitForEntry(pool: PoolState, entry: Entry): Promise<void> {
  if (entry.status === DESTROYED || pool.hooks.currentEntry === entry) return RESOLVED;
  return (entry.completion ??= new WaitGroup(pool.deadlines)).promise;
}

/** The same for an entry that is being destroyed. For any other, it does not wait. */
export function waitIfDestroying(pool: PoolState, entry: Entry): Promise<void> {
  return entry.status >= DESTROYING ? waitForEntry(pool, entry) : RESOLVED;
}

function finishPassivation(pool: PoolState, entry: Entry, failure: Failure, now: number): void {
  if (!keepIfUsable(pool, entry, failure, now)) return;
  const { subPool, completion } = entry;
  subPool.moveToIdle(entry, now);
  const staysIdle = subPool.waiters.size === 0 && pool.isUncontended(subPool) &&
    subPool.idle.size <= subPool.limits.maxIdlePerKey;
  if (!staysIdle) pool.loop.markDirty(subPool);
  if (completion !== undefined) resolveCompletion(pool, entry, completion);
}

/** Dispatch may yet destroy an idle entry as surplus, which the caller also waits for. */
function resolveCompletion(pool: PoolState, entry: Entry, completion: WaitGroup): void {
  entry.completion = undefined;
  completion.resolve(RESOLVED.then(() => waitIfDestroying(pool, entry)));
}

function discardEntry(
  pool: PoolState,
  entry: Entry,
  reason: DestroyReason,
  failure: Failure,
): void {
  const event = failure && toErrorEvent(failure);
  entry.markForDestruction(reason);
  const isNew = entry.attempt !== undefined;
  const hasFailed = failure !== undefined || entry.state === "INVALID";
  if (isNew) failAttempt(pool, entry, failure);
  else if (entry.status === ACTIVATING && hasFailed) failActivation(pool, entry, failure);
  if (!isNew && event !== undefined) {
    entry.subPool.backoff.recordError(event.error, pool.clock.now());
    pool.events.reportError(entry, event);
  }
  destroyEntry(pool, entry, reason);
}

/** Tells the backoff whether the create of an entry that is being destroyed was worthwhile. */
function recordChurn(pool: PoolState, entry: Entry, hasCrashed: boolean, now: number): void {
  const { backoff } = entry.subPool;
  const age = now - entry.createTime;
  const isUnstable = hasCrashed && age < MIN_STABLE_AGE && pool.settings.retryCreate !== false;
  // A surplus object was created for a waiter that a return has served, which is no fault.
  const isWasted = entry.useCount === 0 && age < MIN_USEFUL_AGE &&
    entry.destroyReason !== "surplus" && backoff.failures.roundCount === 0;
  if (isUnstable || isWasted) backoff.recordChurn(pool.createBackoffEvent(entry, now), isUnstable);
  else if (entry.useCount > 0) backoff.reduceChurn(entry.useCount);
}

function finishDestroy(pool: PoolState, entry: Entry, failure: Failure, now: number): void {
  const { subPool, object } = entry;
  if (failure && "error" in failure) pool.events.reportError(entry, failure);
  if (entry.status === DESTROYING && !failure) pool.totals.destroys.recordSuccess(entry, now);
  subPool.moveToDestroyed(entry);
  pool.loop.markDirty(subPool);
  if (isReference(object)) pool.registry.delete(entry, pool.totals.size);
  entry.completion?.resolve();
  pool.events.emitForKey(subPool.key, "destroy", { object, reason: entry.destroyReason! });
}
