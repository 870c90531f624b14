import type { BorrowOptions } from "../contract/pool.ts";
import { scheduleShedding } from "./engine/admission.ts";
import { emitReturn } from "./engine/borrowing.ts";
import { endAllLeases, startLease } from "./engine/leases.ts";
import type { PoolCore } from "./engine/pool_core.ts";
import type { SubPool, Waiter } from "./engine/sub_pool.ts";
import {
  addWaiter,
  assertCanWait,
  createPromise,
  createWaiter,
  emitBorrow,
  removeWaiter,
} from "./engine/waiters.ts";

/** The key under which a `GenericObjectPool` exposes its {@linkcode WaiterAccess}. */
export const WAITER_ACCESS: unique symbol = Symbol("waiterAccess");

/** A waiter, as its borrower sees it. */
export interface DetachedWaiter {
  /** The `tag` that its borrow was given. */
  readonly tag: unknown;
}

/**
 * Lets `WorkerPool` send queued calls to a busy thread ahead of time, and revoke them. Such a call is
 * a waiter that is detached from the queue, and it becomes the object's lease when the previous call
 * ends. Detaching requires a `maxLeasesPerObject` of 1.
 */
export class WaiterAccess<T> {
  readonly #core: PoolCore<T>;
  readonly #subPool: SubPool;

  constructor(core: PoolCore<T>) {
    this.#core = core;
    this.#subPool = core.findSubPool("borrow", undefined)!;
  }

  /** `borrowObject`. If the borrow has to wait, its waiter has `tag`. */
  borrowTagged(options: BorrowOptions | undefined, tag: unknown): Promise<T> {
    return this.#core.borrowObject(undefined, options, tag);
  }

  /** `borrowTagged` ahead of every waiter, without admission, and also while the pool drains. */
  borrowAgain(options: BorrowOptions | undefined, tag: unknown): Promise<T> {
    const pool = this.#core.state;
    const firstInLine = { ...options, priority: Infinity, blockWhenExhausted: true };
    const [order, now] = [pool.takeSequence(), pool.clock.now()];
    const waiter = createWaiter(pool, this.#subPool, firstInLine, { tag }, order, now);
    const promise = createPromise(waiter);
    this.restoreWaiter(waiter);
    return promise as Promise<T>;
  }

  /** The waiter that the active `object` would serve next, unless it must retire. It stays queued. */
  peekWaiter(object: T): DetachedWaiter | undefined {
    const { waiters, isOverLimit } = this.#subPool;
    if (waiters.size === 0 || isOverLimit) return undefined;
    const { state } = this.#core;
    const now = state.clock.now();
    const entry = this.#core.findEntry("borrow", undefined, object);
    const isUsable = entry !== undefined && state.getRetireReason(entry, now) === undefined;
    return isUsable ? waiters.getNext(now) : undefined;
  }

  /** Removes a waiter from the queue without settling it. Its deadline and signal are ignored. */
  detachWaiter(waiter: DetachedWaiter): void {
    removeWaiter(waiter as Waiter);
    // A create that could not start yet may have been for this waiter.
    if (this.#subPool.demand > 0) this.#core.state.loop.markDirty(this.#subPool);
  }

  /**
   * Queues a detached waiter with its original position and deadline. It is rejected if the pool has
   * closed or its signal has aborted.
   */
  restoreWaiter(detached: DetachedWaiter): void {
    const pool = this.#core.state;
    const waiter = detached as Waiter;
    try {
      assertCanWait(pool, waiter);
    } catch (error) {
      return waiter.reject(error);
    }
    addWaiter(waiter, false);
    scheduleShedding(pool, waiter, waiter.startTime);
    pool.loop.markDirty(this.#subPool);
    pool.loop.flush();
  }

  /**
   * Ends the lease of the active `object`, and starts one for a detached waiter, even if the object
   * has retired. It runs no hook, and does not settle the waiter's promise.
   */
  handOff(object: T, waiter: DetachedWaiter): void {
    const pool = this.#core.state;
    const entry = this.#core.findEntry("hand off an object", undefined, object)!;
    const now = pool.clock.now();
    const duration = now - entry.lastBorrowTime;
    pool.statistics.recordReturn(duration);
    endAllLeases(pool, entry, now);
    this.#subPool.moveToPassivating(entry, now);
    startLease(pool, entry, now, waiter as Waiter);
    if (!pool.events.hasFrequentListeners) return;
    pool.loop.runBatch(() => {
      emitReturn(pool, entry, duration);
      emitBorrow(pool, waiter as Waiter, entry, now);
    });
  }
}
