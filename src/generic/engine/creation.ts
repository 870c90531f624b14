// Calls `create`, and handles the functions of its context. Dispatch must be suspended.

import { CreateContext } from "../../internal/create_context.ts";
import { getCreateResultError, type HookFailure } from "../../internal/hook_failure.ts";
import { RESOLVED } from "../../util/promises.ts";
import { CreateAttempt } from "./create_attempt.ts";
import { countDependentWaiters, createNewObjectError, failAttempt } from "./create_failures.ts";
import { CREATING, DESTROYING } from "./entry.ts";
import { CREATE, PENDING } from "./hook_runner.ts";
import {
  activateEntry,
  destroyEntry,
  isNeededByWaiter,
  passivateEntry,
  retireEntry,
  revokeEntry,
} from "./lifecycle.ts";
import { takeRequest } from "./minimums.ts";
import type { PoolState } from "./pool_state.ts";
import type { Entry, SubPool } from "./sub_pool.ts";

/** An aborted create has this many milliseconds to settle, or twice its usual time if longer. */
const MIN_ABORT_TIMEOUT = 500;

/** Takes a slot, which must be free. */
export function startCreate(pool: PoolState, subPool: SubPool, now: number): void {
  const entry = subPool.addEntry(new CreateAttempt(takeRequest(subPool)), pool.takeSequence(), now);
  subPool.backoff.forgetStaleFailures(now);
  pool.loop.markDirty(subPool);
  const result = pool.hooks.runHooks(entry, CREATE, now);
  if (result !== PENDING) finishCreate(pool, entry, result, pool.clock.now());
}

export function createContext(pool: PoolState, entry: Entry): CreateContext {
  return new CreateContext(
    entry.attempt!,
    (cause) => pool.loop.runBatch(() => handleInvalidation(pool, entry, cause)),
    () => pool.loop.runBatch(() => retireEntry(pool, entry, "invalidated")),
  );
}

export function finishCreate(
  pool: PoolState,
  entry: Entry,
  hookFailure: HookFailure | undefined,
  now: number,
): void {
  const { subPool, hookStartTime } = entry;
  const { result, isRequested } = entry.attempt!;
  // This is counted while the entry is still among the pending creates.
  const waiterCount = countDependentWaiters(pool, entry);
  const failure = hookFailure ?? checkObject(pool, subPool, result);
  pool.loop.markDirty(subPool);
  if (failure && "error" in failure) {
    subPool.moveToDestroyed(entry);
    failAttempt(pool, entry, failure, waiterCount);
    const event = { error: failure.error, duration: now - hookStartTime };
    return pool.events.emitForKey(subPool.key, "createError", event);
  }
  subPool.creates.recordSuccess(entry, now);
  registerObject(pool, subPool.addObject(entry, result, now), hookStartTime);
  if (entry.destroyReason !== undefined) {
    failAttempt(pool, entry, undefined, isRequested ? 0 : waiterCount);
    destroyEntry(pool, entry, entry.destroyReason);
  } else if (!isRequested && isNeededByWaiter(pool, entry, now)) activateEntry(pool, entry, now);
  else passivateEntry(pool, entry, pool.settings.testOnCreate, now);
}

/** Destroys the result of a create that was abandoned. */
export function destroyLateObject(pool: PoolState, abandoned: Entry, object: unknown): void {
  // The sub-pool may have been removed, and its key used again.
  const subPool = pool.subPools.get(abandoned.subPool.id) ?? abandoned.subPool;
  if (checkObject(pool, subPool, object) !== undefined) return;
  const entry = subPool.addObject(abandoned, object, pool.clock.now());
  registerObject(pool, entry, abandoned.hookStartTime);
  destroyEntry(pool, entry, pool.status === "closed" ? "closed" : "surplus");
}

/** Cancels the new entries of `subPool`, for `invalidateAll`. Others are created in their place. */
export function cancelAttempts(pool: PoolState, subPool: SubPool): void {
  for (const entry of [...subPool.newEntries]) {
    // The listener of an earlier abort may have ended it.
    if (entry.attempt === undefined || entry.destroyReason !== undefined) continue;
    entry.attempt.isCancelled = true;
    subPool.markStalled(entry);
    retireEntry(pool, entry, "invalidated");
    abortCreate(entry, createNewObjectError("invalidated"));
  }
}

/** Aborts the signal of a pending `create`, and abandons the call if it does not settle soon. */
export function abortCreate(entry: Entry, reason: Error): void {
  if (entry.status !== CREATING) return;
  const { signal } = entry.attempt!.controller;
  const timeout = Math.max(MIN_ABORT_TIMEOUT, 2 * entry.subPool.creates.usualDuration);
  entry.attempt!.abortSignal(reason);
  // If `create` is on the call stack, it is pending only after it has returned.
  void RESOLVED.then(() => {
    if (entry.status === CREATING) entry.call!.abandonAfter(timeout, signal.reason);
  });
}

function checkObject(pool: PoolState, subPool: SubPool, object: unknown): HookFailure | undefined {
  const error = getCreateResultError(object, pool.registry.has(subPool, object));
  return error && { hook: "create", error };
}

function registerObject(pool: PoolState, entry: Entry, startTime: number): void {
  const { key, object, createTime } = entry;
  pool.registry.add(entry);
  pool.statistics.increment("createdCount");
  pool.events.emitForKey(key, "create", { object, duration: createTime - startTime });
}

/** Handles a call to the `invalidate` function of the context. */
function handleInvalidation(pool: PoolState, entry: Entry, cause: unknown): void {
  if (entry.status >= DESTROYING) return;
  const { attempt } = entry;
  if (attempt !== undefined) attempt.invalidation = cause === undefined ? {} : { cause };
  const isDelivered = revokeEntry(pool, entry, { reason: "invalidate", cause });
  if (cause !== undefined && !attempt && !isDelivered) {
    pool.events.reportError(entry, { error: cause });
  }
  // A pending hook gets a microtask to reject with its own error.
  void RESOLVED.then(() => pool.loop.runBatch(() => abandonHook(pool, entry, cause)));
}

/** A hook of an invalidated object may await a reply indefinitely, so it gets one timer turn. */
function abandonHook(pool: PoolState, entry: Entry, cause: unknown): void {
  const { call, attempt, status, subPool } = entry;
  if (call === undefined || status >= DESTROYING) return;
  if (status === CREATING) {
    call.abandonAfter(0, createNewObjectError("invalidated", attempt!.invalidation));
    return attempt!.abortSignal(cause);
  }
  call.abandonAfter(0, undefined);
  if (attempt !== undefined) failAttempt(pool, entry, undefined);
  subPool.markStalled(entry);
  pool.loop.markDirty(subPool);
}
