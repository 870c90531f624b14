import type { BaseKeyedObjectPool } from "../base/base_keyed_object_pool.ts";
import type { BaseObjectPool } from "../base/base_object_pool.ts";
import { CLOCK, type Clock, systemClock } from "../contract/clock.ts";
import type { BorrowOptions, KeyedObjectPool, ObjectPool } from "../contract/pool.ts";
import { validateBorrowOptions } from "../internal/borrow_options.ts";
import { BIND_LEASE, ENDED_LEASE, hasEnded, type LeaseRecord } from "../internal/lease_record.ts";
import { notifyOwner } from "../internal/revocation.ts";
import { type OptionSchema, validateOptions } from "../util/validation.ts";
import { validateKeyedPool, validatePlainPool } from "./arguments.ts";
import { Decorator } from "./decorator.ts";
import { hasErrorCode, type InnerKeyedPool, TRACKS_LEASES } from "./inner_pool.ts";
import { Lock } from "./lock.ts";
import { decoratePlainPool } from "./plain_decorator.ts";
import { ReturnSelector } from "./return_selector.ts";

const ACTION = "create a synchronized pool";
const OPTIONS: OptionSchema = { validators: { clock: CLOCK } };

class SynchronizedPool<K, T> extends Decorator<K, T> {
  readonly #clock: Clock;
  readonly #lock: Lock;
  readonly #selector = new ReturnSelector();
  /** The owner that bound each lease through this pool, for `invalidateObject` to notify. */
  readonly #owners = new WeakMap<LeaseRecord, unknown>();
  /**
   * The leases whose return or invalidation waits for the lock, each with the owner that it expects
   * to find. Later calls see them as ended.
   */
  readonly #queuedLeases = new Map<LeaseRecord, unknown>();

  constructor(inner: InnerKeyedPool<K, T>, clock: Clock = systemClock) {
    super(inner, clock);
    this.#clock = clock;
    this.#lock = new Lock(clock);
  }

  override async borrowObject(key: K, options?: BorrowOptions): Promise<T> {
    validateBorrowOptions(options);
    // One deadline covers the wait for the lock and the wait in the inner pool.
    const deadline = options?.maxWait === undefined
      ? undefined
      : this.#clock.now() + options.maxWait;
    if (!this.#lock.tryAcquire()) {
      await this.#lock.waitForLock(options);
      options = this.#applyDeadline(options, deadline);
    }
    let queuedBorrow: Promise<T>;
    try {
      if (options?.signal?.aborted) throw options.signal.reason;
      if (!this[TRACKS_LEASES] || options?.blockWhenExhausted === false) {
        return await super.borrowObject(key, options);
      }
      try {
        return await super.borrowObject(key, { ...options, blockWhenExhausted: false });
      } catch (error) {
        if (!hasErrorCode(error, "POOL_EXHAUSTED")) throw error;
        // The borrow needs a return, and a return needs the lock, so it is awaited without it.
        queuedBorrow = super.borrowObject(key, this.#applyDeadline(options, deadline));
      }
    } finally {
      this.#lock.release();
    }
    return await queuedBorrow;
  }

  override returnObject(key: K, object: T): Promise<void> {
    const selection = this.#selector.takeSelection();
    try {
      const record = selection?.record ?? this.#bindUnlessQueued(key, object, this);
      const shouldRetire = selection?.shouldRetire ?? false;
      this.#takeOwner(record);
      if (this.#lock.tryAcquire()) {
        return this.#lock.releaseAfter(this.#forwardReturn(key, object, record, shouldRetire));
      }
      return this.#endLease(record, () => this.#forwardReturn(key, object, record, shouldRetire));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  override async invalidateObject(key: K, object: T): Promise<void> {
    const record = this.#bindUnlessQueued(key, object, this);
    // The job is rejected now, and not when the lock becomes free.
    notifyOwner(this.#takeOwner(record), { reason: "invalidateObject" });
    await this.#endLease(record, () => super.invalidateObject(key, object));
  }

  override addObject(key: K): Promise<void> {
    return this.#lock.runExclusive(() => super.addObject(key));
  }

  override clear(key?: K): Promise<void> {
    return this.#lock.runExclusive(() => super.clear(key));
  }

  override [BIND_LEASE](key: K, object: T, owner: unknown): LeaseRecord | undefined {
    const record = this.#bindUnlessQueued(key, object, owner);
    if (isActive(record)) this.#owners.set(record, owner);
    return this.#selector.interceptRecord(record);
  }

  protected override async closeInnerPool(): Promise<void> {
    if (!this[TRACKS_LEASES]) return await this.#lock.runExclusive(() => super.closeInnerPool());
    // The lock may be held by a borrow or an add that only this close can end.
    await Promise.all([super.closeInnerPool(), this.#lock.runExclusive(() => {})]);
  }

  /** Reduces `maxWait` to the time that remains until `deadline`. */
  #applyDeadline(
    options: BorrowOptions | undefined,
    deadline: number | undefined,
  ): BorrowOptions | undefined {
    if (deadline === undefined) return options;
    return { ...options, maxWait: Math.max(0, deadline - this.#clock.now()) };
  }

  /** Binds `owner` to the lease of `object`. A lease in `#queuedLeases` counts as ended instead. */
  #bindUnlessQueued(key: K, object: T, owner: unknown): LeaseRecord | undefined {
    const record = super[BIND_LEASE](key, object, owner);
    if (record === undefined || !this.#queuedLeases.has(record)) return record;
    super[BIND_LEASE](key, object, this.#queuedLeases.get(record));
    return ENDED_LEASE;
  }

  /** Removes the owner of `record` from `#owners`, and returns it. */
  #takeOwner(record: LeaseRecord | undefined): unknown {
    if (!isActive(record)) return undefined;
    const owner = this.#owners.get(record);
    // A pool reuses its records, and overwriting is faster than deleting and inserting again.
    if (owner !== undefined) this.#owners.set(record, undefined);
    return owner;
  }

  #forwardReturn(
    key: K,
    object: T,
    record: LeaseRecord | undefined,
    shouldRetire: boolean,
  ): Promise<void> {
    record?.selectForReturn?.(shouldRetire);
    return super.returnObject(key, object);
  }

  /** Calls `forward` under the lock, unless the lease has ended by then: the object may be reused. */
  #endLease(record: LeaseRecord | undefined, forward: () => Promise<void>): Promise<void> {
    if (!isActive(record)) return this.#lock.runExclusive(forward);
    const { owner } = record;
    this.#queuedLeases.set(record, owner);
    return this.#lock.runExclusive(() => {
      this.#queuedLeases.delete(record);
      if (!hasEnded(record, owner)) return forward();
    });
  }
}

function isActive(record: LeaseRecord | undefined): record is LeaseRecord {
  return record?.owner !== undefined;
}

/**
 * Serializes the calls to a pool, across `await`, in order of arrival. The `signal` and `maxWait`
 * of a borrow cover its wait for the lock. Counts are read without the lock.
 *
 * If one of this library's pools is exhausted, a borrow waits for it outside the lock, and `close`
 * reaches it without the lock. Calls to a custom pool never overlap, so its `borrowObject` must not
 * wait for a return. The lock is not re-entrant: a hook must not await a call to this pool.
 *
 * @typeParam T The pooled object.
 * @param pool A pool whose calls must not overlap.
 * @param options The clock that measures `maxWait`.
 * @returns The decorated pool.
 *
 * @example Two borrows run in sequence
 * ```ts
 * import { StackObjectPool, synchronizedPool } from "@millpond/pool";
 * import assert from "node:assert/strict";
 *
 * const steps: string[] = [];
 * await using pool = synchronizedPool(
 *   new StackObjectPool({
 *     async create() {
 *       steps.push("start");
 *       await Promise.resolve();
 *       return steps.push("end");
 *     },
 *   }),
 * );
 * await Promise.all([pool.borrowObject(), pool.borrowObject()]);
 * assert.deepEqual(steps, ["start", "end", "start", "end"]);
 * ```
 */
export function synchronizedPool<T>(
  pool: ObjectPool<T>,
  options?: { clock?: Clock | undefined },
): BaseObjectPool<T> {
  validatePlainPool(ACTION, pool);
  validateOptions(ACTION, options, OPTIONS);
  return decoratePlainPool(pool, (inner) => new SynchronizedPool(inner, options?.clock));
}

/**
 * The keyed form of {@linkcode synchronizedPool}, with one lock for all keys.
 *
 * @typeParam K The key.
 * @typeParam T The pooled object.
 * @param pool A pool whose calls must not overlap.
 * @param options The clock that measures `maxWait`.
 * @returns The decorated pool.
 *
 * @example A clear waits for the preceding add
 * ```ts
 * import { GenericKeyedObjectPool, synchronizedKeyedPool } from "@millpond/pool";
 * import assert from "node:assert/strict";
 *
 * await using pool = synchronizedKeyedPool(
 *   new GenericKeyedObjectPool((host: string) => ({ create: () => Promise.resolve({ host }) })),
 * );
 * await Promise.all([pool.addObject("primary"), pool.clear()]);
 * assert.equal(pool.numIdle, 0);
 * ```
 */
export function synchronizedKeyedPool<K, T>(
  pool: KeyedObjectPool<K, T>,
  options?: { clock?: Clock | undefined },
): BaseKeyedObjectPool<K, T> {
  validateKeyedPool(ACTION, pool);
  validateOptions(ACTION, options, OPTIONS);
  return new SynchronizedPool(pool, options?.clock);
}
