import { TIMER_TOLERANCE } from "../../contract/clock.ts";
import { ROOT_CONTEXT } from "../../util/runtime.ts";
import type { GenericObjectPool } from "../../generic/generic_object_pool.ts";
import { ignore } from "./callbacks.ts";
import type { Client } from "./types.ts";

/**
 * Starts an eviction run just as a client reaches `idleTimeoutMillis`, which is when `pg.Pool`
 * closes it. The object pool's periodic runs can be half of that timeout later.
 */
export class EvictionTimer {
  readonly #pool: GenericObjectPool<Client>;
  #cancelTimer: (() => void) | undefined;

  constructor(pool: GenericObjectPool<Client>) {
    this.#pool = pool;
    pool.on("close", () => this.#cancelTimer?.());
  }

  /** Covers a client that was just released. A pending timer is due earlier, so it stays. */
  ensureScheduled(): void {
    if (this.#cancelTimer === undefined) this.#scheduleRun(0);
  }

  /** @param idleTime How long the next client to reach the timeout has been idle. */
  #scheduleRun(idleTime: number): void {
    const { clock, minEvictableIdleTime } = this.#pool.options;
    if (minEvictableIdleTime === Infinity || this.#pool.closed) return;
    const delay = Math.max(0, minEvictableIdleTime - TIMER_TOLERANCE / 2 - idleTime);
    this.#cancelTimer = ROOT_CONTEXT.runInAsyncScope(() =>
      clock.schedule(this.#runEviction, delay, false)
    );
  }

  readonly #runEviction = (): void => {
    const pool = this.#pool;
    this.#cancelTimer = undefined;
    // This run evicts the clients that are past the timeout, or keeps them for `min`.
    const timeout = pool.options.minEvictableIdleTime - TIMER_TOLERANCE;
    const idleTimes = pool.listAllObjects()
      .filter(({ state, idleTime }) => state === "IDLE" && idleTime <= timeout)
      .map(({ idleTime }) => idleTime);
    if (idleTimes.length > 0) this.#scheduleRun(Math.max(...idleTimes));
    // It rejects only if the pool is closing.
    pool.evict().catch(ignore);
  };
}
