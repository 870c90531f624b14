import { unrefTimer } from "../util/runtime.ts";
import type { Validator } from "../util/validation.ts";

/** The source of time and timers. Everything that reads the time takes one as its `clock` option. */
export interface Clock {
  /** The time in milliseconds: monotonic, on the scale of `Date.now()`. */
  now(): number;
  /**
   * Calls `callback` once, after `delay` milliseconds.
   *
   * @param callback The function to call.
   * @param delay The milliseconds to wait.
   * @param keepAlive Whether the pending timer stops the process from exiting.
   * @returns A function that cancels the timer.
   */
  schedule(callback: () => void, delay: number, keepAlive: boolean): () => void;
}

/** The longest delay that `setTimeout` supports. A longer one fires at once. */
export const MAX_TIMER_DELAY = 0x7fffffff;

/** Runtimes round timers to whole milliseconds, so one can fire up to this much early. */
export const TIMER_TOLERANCE = 2;

/** A timer that is this many milliseconds late indicates that the event loop was blocked. */
const STALL_THRESHOLD = 20;
/** How often a late timer yields to I/O at most, so that it still fires on a saturated event loop. */
const MAX_YIELD_COUNT = 3;

let timeOrigin: number | undefined;

function now(): number {
  return (timeOrigin ??= Date.now() - performance.now()) + performance.now();
}

function schedule(callback: () => void, delay: number, keepAlive: boolean): () => void {
  const dueDate = Date.now() + delay;
  const dueTime = now() + delay;
  let timer: ReturnType<typeof setTimeout>;
  // A test may install fake timers before this one is cancelled.
  let clearTimer: typeof clearTimeout;

  function setTimer(duration: number, onTimeout: () => void): void {
    clearTimer = clearTimeout;
    timer = duration > MAX_TIMER_DELAY
      ? setTimeout(() => setTimer(duration - MAX_TIMER_DELAY, onTimeout), MAX_TIMER_DELAY)
      : setTimeout(onTimeout, Math.max(0, Math.ceil(duration)));
    if (!keepAlive) unrefTimer(timer);
  }

  /** After a stall, the reply that a deadline waits for may have arrived and not been read. */
  function yieldToIo(remainingCount: number): void {
    const startTime = now();
    setTimer(TIMER_TOLERANCE, () => {
      // A second stall can use up the delay before any I/O is read.
      if (remainingCount > 1 && now() - startTime > STALL_THRESHOLD) yieldToIo(remainingCount - 1);
      else callback();
    });
  }

  setTimer(delay, () => {
    const dateLateness = Date.now() - dueDate;
    const lateness = now() - dueTime;
    // A fake timer calls back at once. It is far too early, or its fake date is much less late. On
    // a busy machine the process can be paused between the two readings, so they may differ.
    const isReal = Math.abs(dateLateness - lateness) <= Math.max(TIMER_TOLERANCE, lateness / 2);
    if (lateness < 0 && lateness >= -TIMER_TOLERANCE) setTimer(-lateness, callback);
    else if (lateness > TIMER_TOLERANCE && isReal) yieldToIo(MAX_YIELD_COUNT);
    else callback();
  });
  return () => clearTimer(timer);
}

/**
 * The default {@linkcode Clock}: `performance.now()` and `setTimeout`. A change of the wall clock
 * does not affect it, and its timers support delays of any length. A timer that fires late yields to
 * I/O first.
 *
 * @example A clock that follows a test runner's fake `Date`
 * ```ts
 * import { type Clock, systemClock } from "@millpond/pool";
 * import assert from "node:assert/strict";
 *
 * const clock: Clock = { ...systemClock, now: () => Date.now() };
 * assert.ok(Math.abs(clock.now() - systemClock.now()) < 60_000);
 * ```
 */
export const systemClock: Clock = { now, schedule };

/** Validates a `clock` option. */
export const CLOCK: Validator = {
  expected: "an object with the methods 'now' and 'schedule'",
  hasType: (value) =>
    typeof (value as Clock | null)?.now === "function" &&
    typeof (value as Clock).schedule === "function",
};
