// Delivers the failure of a new object to whoever awaits it, and records it for backoff.

import {
  createUnusableError,
  type HookFailure,
  isHookTimeout,
  toBorrowError,
} from "../../internal/hook_failure.ts";
import type { BackoffMode } from "./backoff.ts";
import type { CreateAttempt } from "./create_attempt.ts";
import { ACTIVATING, CREATING } from "./entry.ts";
import { replaceCreate } from "./minimums.ts";
import type { PoolState } from "./pool_state.ts";
import type { Entry } from "./sub_pool.ts";
import { rejectWaiter } from "./waiters.ts";

/** After this many rounds, a create that `invalidateAll` has cancelled counts as a failure. */
const MAX_CANCELLED_ROUNDS = 12;
/** After this many objects from the idle list fail in one wait, they count as failed creates. */
const MAX_FAILURES_PER_WAIT = 12;
/** Rounds that take fewer milliseconds than this have awaited no I/O. */
const BUSY_LOOP_ROUND_TIME = 1;

/** The error for a new object that was invalidated, or expired, before its first lease. */
export function createNewObjectError(reason: string, options?: ErrorOptions): Error {
  return createUnusableError(`it was ${reason} when new`, options);
}

/** How many waiters depend on the pending hook of a new entry, and so receive its failure. */
export function countDependentWaiters(pool: PoolState, entry: Entry): number {
  const { status, subPool: { waiters, creates, activations, expectedCount } } = entry;
  const { maxLeasesPerObject } = pool.settings;
  if (waiters.size === 0 || (status !== CREATING && status !== ACTIVATING)) return 0;
  const isExpected = (status === CREATING ? creates : activations).expected.has(entry);
  // A stalled hook still answers a waiter that was there at its start. Otherwise, with a factory
  // that fails slowly, that waiter would go from one stalled create to the next.
  if (!isExpected && waiters.first!.order > entry.sequence) return 0;
  const otherCount = isExpected ? expectedCount - 1 : activations.expected.size;
  return Math.max(0, Math.min(maxLeasesPerObject, waiters.size - otherCount * maxLeasesPerObject));
}

/** @param failure Undefined if no hook has failed, but `entry` has a `destroyReason`. */
export function failAttempt(
  pool: PoolState,
  entry: Entry,
  failure: HookFailure | undefined,
  waiterCount = countDependentWaiters(pool, entry),
): void {
  const attempt = entry.subPool.endAttempt(entry);
  const isClosed = pool.status === "closed";
  const hookError = failure && "error" in failure ? failure : undefined;
  const hasOwnError = hookError !== undefined && !attempt.isAbortError(hookError.error);
  if (attempt.isCancelled && !isClosed) {
    if (hasOwnError) pool.events.reportError(entry, hookError);
    return handleCancellation(pool, entry, attempt);
  }
  const error = isClosed && failure === undefined
    ? pool.createClosedError("add an object")
    : getBorrowError(entry, attempt, failure);
  const mode = getBackoffMode(pool, hookError ? hookError.error : error);
  entry.subPool.backoff.recordFailure(pool.createBackoffEvent(entry), error, mode);
  const { waiters } = entry.subPool;
  let isDelivered = rejectRequests(attempt, error);
  for (let count = 0; mode !== "retry" && count < waiterCount && waiters.first; count++) {
    rejectWaiter(pool, waiters.first, error, isHookTimeout(failure));
    isDelivered = true;
  }
  if (isDelivered || (isClosed && !hasOwnError)) return;
  pool.events.reportError(entry, failure ? { error, hook: failure.hook } : { error });
}

/**
 * Handles the failed activation of an object that is no longer new. If each new object is added to
 * the idle list before it fails, no create fails, and a waiter would cause creates without end.
 */
export function failActivation(pool: PoolState, entry: Entry, failure?: HookFailure): void {
  const waiter = entry.subPool.waiters.first;
  if (waiter === undefined || entry.useCount > 0 || entry.sequence < waiter.order) return;
  const extras = waiter.extras ??= {};
  extras.failureCount = (extras.failureCount ?? 0) + 1;
  if (extras.failureCount <= MAX_FAILURES_PER_WAIT) return;
  const error = failure ? toBorrowError(failure) : createNewObjectError("invalidated");
  const mode = getBackoffMode(pool, error.cause ?? error);
  if (mode === "retry") entry.subPool.backoff.recordChurn(pool.createBackoffEvent(entry), true);
  // `isRetriable` may have settled the waiter.
  else if (entry.subPool.waiters.first === waiter) rejectWaiter(pool, waiter, error);
}

function getBorrowError(entry: Entry, attempt: CreateAttempt, failure?: HookFailure): unknown {
  if (failure && "error" in failure) {
    const isUnwrapped = failure.hook === "create" || failure.hook === "passivate";
    return isUnwrapped ? failure.error : toBorrowError(failure);
  }
  // An invalidation explains why `validate` returned false.
  if (failure !== undefined && attempt.invalidation === undefined) return toBorrowError(failure);
  return createNewObjectError(entry.destroyReason!, attempt.invalidation);
}

function getBackoffMode({ settings, status, events }: PoolState, error: unknown): BackoffMode {
  if (!settings.retryCreate || status === "closed") return "report";
  const { isRetriable = () => true } = settings.retryCreate;
  const answer = events.callPredicate("retry", "retryCreate.isRetriable", () => isRetriable(error));
  return answer === false ? "halt" : "retry";
}

/** A cancelled create rejects no caller, unless every create is cancelled. */
function handleCancellation(pool: PoolState, entry: Entry, attempt: CreateAttempt): void {
  const { subPool, subPool: { backoff, waiters } } = entry;
  const event = pool.createBackoffEvent(entry);
  backoff.recordChurn(event, false);
  backoff.recordClear(event.now);
  const { roundCount, startTime } = backoff.churn;
  if (roundCount <= MAX_CANCELLED_ROUNDS) {
    return attempt.requests.forEach((request) => replaceCreate(pool, subPool, request));
  }
  // Waiters outlast a burst of `invalidateAll` calls. But if whole objects are created and
  // invalidated in a busy loop, the factory is the cause, and waiting would not help.
  const isBusyLoop = event.now - startTime < roundCount * BUSY_LOOP_ROUND_TIME;
  const isFactoryFault = isBusyLoop && entry.object !== undefined && !event.retryCreate;
  const error = createNewObjectError("invalidated");
  backoff.recordFailure(event, error, isFactoryFault ? "report" : "retry");
  rejectRequests(attempt, error);
  if (!isFactoryFault || waiters.first === undefined) return;
  backoff.reduceChurn(Infinity);
  rejectWaiter(pool, waiters.first, error);
}

/** Returns false if no caller of `addObject` or `preparePool` receives `error`. */
function rejectRequests({ requests }: CreateAttempt, error: unknown): boolean {
  return [...requests].filter(({ waitGroup }) => waitGroup.reject(error)).length > 0;
}
