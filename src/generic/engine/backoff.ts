import type { RetryOptions } from "../options.ts";
import { resolveRetryDelays } from "../settings.ts";

/** A streak ends this many milliseconds after its latest round or delay. */
const RESET_INTERVAL = 10_000;
/** This many rounds of unused objects cause no delay, as a healthy pool may be cleared. */
const CHURN_ALLOWANCE = 4;
/** After `clear` or `invalidateAll`, churn delays refills by at most this many milliseconds. */
const MAX_DELAY_AFTER_CLEAR = 500;

/**
 * What follows a failed create. Refills are delayed in each mode.
 *
 * - `retry`: creates for waiters are delayed too.
 * - `report`: each waiter gets its own create, and that create's error.
 * - `halt`: as `report`, and refills stop until a create succeeds.
 */
export type BackoffMode = "retry" | "report" | "halt";

/** One wasted create, with the pool's sequence number at its start and now. */
export interface BackoffEvent {
  readonly createSequence: number;
  readonly sequence: number;
  readonly now: number;
  readonly retryCreate: RetryOptions | false;
}

/** Consecutive rounds of wasted creates. Creates that were pending together are one round. */
class Streak {
  roundCount = 0;
  startTime = 0;
  /** When the current delay ends. */
  resumeTime = -Infinity;
  lastEventTime = -Infinity;
  /** The creates with a lower sequence number belong to a round that has been counted. */
  #nextSequence = 0;

  /** Returns false if the round of this create has already been counted. */
  addRound({ createSequence, sequence, now }: BackoffEvent): boolean {
    if (this.isStale(now)) this.reset();
    if (this.roundCount > 0 && createSequence < this.#nextSequence) return false;
    if (this.roundCount++ === 0) this.startTime = now;
    this.#nextSequence = sequence;
    this.lastEventTime = Math.max(this.lastEventTime, now);
    return true;
  }

  /** The delay doubles with `exponent`. It has jitter, so that processes do not retry in step. */
  startDelay({ retryCreate, now }: BackoffEvent, exponent: number): void {
    const { minDelay, maxDelay } = resolveRetryDelays(retryCreate || {});
    const delay = Math.min(maxDelay, minDelay * 2 ** exponent) * (1 - Math.random() / 2);
    this.resumeTime = this.lastEventTime = now + Math.max(minDelay, delay);
  }

  isStale(now: number): boolean {
    return now - this.lastEventTime > RESET_INTERVAL;
  }

  reset(roundCount = 0): void {
    this.roundCount = roundCount;
    this.resumeTime = -Infinity;
  }
}

/** Exponential backoff for the creates of one key. */
export class Backoff {
  /** Creates that failed. The first usable object ends this streak. */
  readonly failures: Streak = new Streak();
  /** Objects that were destroyed soon after `create`. */
  readonly churn: Streak = new Streak();
  mode: BackoffMode = "report";
  hasSucceeded = false;
  #churnDelaysWaiters = false;
  #lastError: ErrorOptions | undefined;

  /** Whether waiters wait for a retry, during which one create at a time probes the factory. */
  get isRetrying(): boolean {
    return this.mode === "retry" && this.failures.roundCount > 0;
  }

  /** When creates for waiters may start again. */
  get waiterResumeTime(): number {
    const churnTime = this.#churnDelaysWaiters ? this.churn.resumeTime : -Infinity;
    return this.isRetrying ? Math.max(churnTime, this.failures.resumeTime) : churnTime;
  }

  /** When refills may start again. */
  get refillResumeTime(): number {
    return Math.max(this.failures.resumeTime, this.churn.resumeTime);
  }

  /** The latest hook failure as a `cause`, unless it was already stale at `time`. */
  getLastError(time: number): ErrorOptions | undefined {
    return this.failures.isStale(time) ? undefined : this.#lastError;
  }

  /** Keeps `cause` for the errors of waiters, without counting a failure. */
  recordError(cause: unknown, now: number): void {
    this.forgetStaleFailures(now);
    this.failures.lastEventTime = Math.max(this.failures.lastEventTime, now);
    this.#lastError = { cause };
  }

  forgetStaleFailures(now: number): void {
    if (this.failures.isStale(now)) this.failures.reset();
  }

  recordFailure(event: BackoffEvent, cause: unknown, mode: BackoffMode): void {
    const isNewMode = mode !== this.mode;
    this.mode = mode;
    this.recordError(cause, event.now);
    if (!this.failures.addRound(event) && !isNewMode) return;
    // Without `retryCreate`, waiters are delayed only to prevent a busy loop.
    const needsMinDelay = mode === "retry" && !event.retryCreate;
    this.failures.startDelay(event, needsMinDelay ? 0 : this.failures.roundCount);
  }

  recordSuccess(): void {
    this.failures.reset();
    this.mode = "report";
    this.hasSucceeded = true;
    this.#lastError = undefined;
  }

  /** Counts an object that had no lease or, which delays waiters too, that crashed in one. */
  recordChurn(event: BackoffEvent, hasCrashed: boolean): void {
    const allowance = hasCrashed ? 1 : CHURN_ALLOWANCE;
    if (!this.churn.addRound(event) || this.churn.roundCount <= allowance) return;
    this.#churnDelaysWaiters = hasCrashed;
    this.churn.startDelay(event, this.churn.roundCount - allowance);
  }

  /** Each lease of a destroyed object cancels one round. */
  reduceChurn(leaseCount: number): void {
    const roundCount = Math.max(0, this.churn.roundCount - leaseCount);
    if (roundCount <= CHURN_ALLOWANCE) this.churn.reset(roundCount);
    else this.churn.roundCount = roundCount;
  }

  /**
   * Objects that a caller has discarded are no evidence against the factory, so they cause only a
   * short delay. Returns whether the current delay was longer.
   */
  recordClear(now: number): boolean {
    const maxResumeTime = now + MAX_DELAY_AFTER_CLEAR;
    if (this.#churnDelaysWaiters || this.churn.resumeTime <= maxResumeTime) return false;
    this.churn.resumeTime = maxResumeTime;
    return true;
  }

  /** Ends the delays that are due at `time`. */
  endDelays(time: number): void {
    for (const streak of [this.failures, this.churn]) {
      if (streak.resumeTime <= time) streak.reset(streak.roundCount);
    }
  }

  /** Applies a changed `retryCreate`. */
  resetMode(shouldRetry: boolean): void {
    this.mode = shouldRetry ? "retry" : "report";
    this.#churnDelaysWaiters &&= shouldRetry;
  }
}
