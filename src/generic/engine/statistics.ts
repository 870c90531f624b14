import type { DestroyReason } from "../../contract/factory.ts";
import type { PoolStats } from "../stats.ts";

const WINDOW_SIZE = 100;
// Where each kind of sample starts in the one array.
const ACTIVE_OFFSET = 0;
const IDLE_OFFSET = WINDOW_SIZE;
const WAIT_OFFSET = 2 * WINDOW_SIZE;

/** Counts what a pool does. A lease only stores its samples; the means are computed on demand. */
export class Statistics {
  readonly #counters = {
    createdCount: 0,
    destroyedCount: 0,
    borrowedCount: 0,
    returnedCount: 0,
    timeoutCount: 0,
    shedCount: 0,
    hookErrorCount: 0,
    overdueHookCount: 0,
  };
  readonly #destroyedByReason: Record<DestroyReason, number> = {
    invalid: 0,
    invalidated: 0,
    evicted: 0,
    expired: 0,
    surplus: 0,
    cleared: 0,
    abandoned: 0,
    closed: 0,
  };
  readonly #samples = new Float64Array(3 * WINDOW_SIZE);
  #maxWaitTime = 0;

  increment(name: `${"created" | "timeout" | "shed" | "hookError" | "overdueHook"}Count`): void {
    this.#counters[name]++;
  }

  recordBorrow(waitTime: number, idleTime: number): void {
    const index = this.#counters.borrowedCount++ % WINDOW_SIZE;
    this.#samples[WAIT_OFFSET + index] = waitTime;
    this.#samples[IDLE_OFFSET + index] = idleTime;
    if (waitTime > this.#maxWaitTime) this.#maxWaitTime = waitTime;
  }

  recordReturn(activeTime: number): void {
    this.#samples[ACTIVE_OFFSET + this.#counters.returnedCount++ % WINDOW_SIZE] = activeTime;
  }

  recordDestroy(reason: DestroyReason): void {
    this.#counters.destroyedCount++;
    this.#destroyedByReason[reason]++;
  }

  createSnapshot(): Omit<PoolStats, `num${string}` | "cutShortCount"> {
    const { borrowedCount, returnedCount } = this.#counters;
    return {
      ...this.#counters,
      destroyedByReason: { ...this.#destroyedByReason },
      meanActiveTime: this.#getMean(ACTIVE_OFFSET, returnedCount),
      meanIdleTime: this.#getMean(IDLE_OFFSET, borrowedCount),
      meanBorrowWaitTime: this.#getMean(WAIT_OFFSET, borrowedCount),
      maxBorrowWaitTime: this.#maxWaitTime,
    };
  }

  #getMean(offset: number, count: number): number {
    const sampleCount = Math.min(count, WINDOW_SIZE);
    let sum = 0;
    for (let index = 0; index < sampleCount; index++) sum += this.#samples[offset + index]!;
    return count === 0 ? 0 : sum / sampleCount;
  }
}
