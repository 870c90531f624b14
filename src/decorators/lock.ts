import type { Clock } from "../contract/clock.ts";
import type { BorrowOptions } from "../contract/pool.ts";
import { BoundedWait } from "../internal/bounded_wait.ts";
import { LinkedList } from "../util/linked_list.ts";
import { RESOLVED } from "../util/promises.ts";

/** An asynchronous mutex that is granted in order of arrival. It is not re-entrant. */
export class Lock {
  readonly #clock: Clock;
  readonly #waiters = new LinkedList<BoundedWait<void>>();
  #isLocked = false;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Acquires the lock if it is free, and returns whether it did. */
  tryAcquire(): boolean {
    if (this.#isLocked) return false;
    this.#isLocked = true;
    return true;
  }

  /** Transfers the lock directly to the first waiter, so that no later caller can overtake it. */
  release(): void {
    this.#isLocked = this.#waiters.size > 0;
    this.#waiters.first?.grant();
  }

  /**
   * Waits for the lock after {@linkcode Lock.tryAcquire} has failed.
   *
   * @param options Its `signal` or `maxWait` rejects the wait, and the lock is then not held.
   */
  waitForLock(options?: BorrowOptions): Promise<void> {
    const waiter = new BoundedWait(this.#waiters, this.#clock, options);
    waiter.waitReason = "an earlier call still holds the lock of the synchronized pool";
    return waiter.promise;
  }

  /** Runs `task` while holding the lock, unless `signal` aborts before it starts. */
  async runExclusive<R>(task: () => R | PromiseLike<R>, signal?: AbortSignal): Promise<R> {
    if (signal?.aborted) throw signal.reason;
    if (!this.tryAcquire()) await this.waitForLock({ signal });
    try {
      // The signal may have aborted since the lock was granted.
      if (signal?.aborted) throw signal.reason;
      return await task();
    } finally {
      this.release();
    }
  }

  /** Releases the lock when `result` settles, and returns a promise with the same outcome. */
  releaseAfter(result: Promise<void>): Promise<void> {
    if (result !== RESOLVED) return result.finally(() => this.release());
    this.release();
    return RESOLVED;
  }
}
