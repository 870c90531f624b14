import type { Clock } from "../src/contract/clock.ts";
import { DURATION, validateArgument } from "../src/util/validation.ts";
import { nextTask } from "./harness/next_task.ts";

interface Timer {
  readonly due: number;
  readonly callback: () => void;
  readonly keepAlive: boolean;
}

/**
 * A {@linkcode Clock} that moves only in `advance`. It starts at 0.
 *
 * @example Time out a borrow without waiting
 * ```ts
 * import { GenericObjectPool } from "@millpond/pool";
 * import { VirtualClock } from "@millpond/pool/testkit";
 * import assert from "node:assert/strict";
 *
 * const clock = new VirtualClock();
 * await using pool = new GenericObjectPool({ create: () => ({}) }, { maxTotal: 0, clock });
 * const refused = assert.rejects(pool.borrowObject(), { code: "BORROW_TIMEOUT" });
 * await clock.advance(30_000);
 * await refused;
 * ```
 */
export class VirtualClock implements Clock {
  #now = 0;
  readonly #timers = new Set<Timer>();

  /** The number of pending timers. */
  get numTimers(): number {
    return this.#timers.size;
  }

  /** Whether a pending timer would keep a process alive. */
  get keepsAlive(): boolean {
    return [...this.#timers].some((timer) => timer.keepAlive);
  }

  /** The virtual time in milliseconds. */
  now(): number {
    return this.#now;
  }

  /** Schedules `callback` for `delay` milliseconds from now. Returns a function that cancels it. */
  schedule(callback: () => void, delay: number, keepAlive: boolean): () => void {
    const timer = { due: this.#now + Math.max(0, delay), callback, keepAlive };
    this.#timers.add(timer);
    return () => void this.#timers.delete(timer);
  }

  /**
   * Advances time, and fires the due timers in order. Pending microtasks run before and after each
   * timer, so `advance(0)` runs all pending work.
   *
   * @param duration The time to advance, in milliseconds.
   */
  async advance(duration: number): Promise<void> {
    validateArgument("advance the clock", "duration", duration, {
      ...DURATION,
      expected: "a finite, non-negative number of milliseconds",
      isInRange: (value) => value >= 0 && value < Infinity,
    });
    const end = this.#now + duration;
    await nextTask();
    for (let timer; (timer = this.#findNextDue(end)) !== undefined;) {
      this.#timers.delete(timer);
      this.#now = Math.max(this.#now, timer.due);
      timer.callback();
      await nextTask();
    }
    this.#now = Math.max(this.#now, end);
  }

  #findNextDue(end: number): Timer | undefined {
    let first: Timer | undefined;
    for (const timer of this.#timers) {
      if (timer.due <= end && (first === undefined || timer.due < first.due)) first = timer;
    }
    return first;
  }
}
