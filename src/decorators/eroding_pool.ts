import type { BaseKeyedObjectPool } from "../base/base_keyed_object_pool.ts";
import type { BaseObjectPool } from "../base/base_object_pool.ts";
import { CLOCK, type Clock, systemClock } from "../contract/clock.ts";
import type { BorrowOptions, KeyedObjectPool, ObjectPool } from "../contract/pool.ts";
import { BIND_LEASE, hasEnded, type LeaseRecord } from "../internal/lease_record.ts";
import {
  BOOLEAN,
  FINITE_POSITIVE,
  type OptionSchema,
  validateOptions,
} from "../util/validation.ts";
import { ActiveObjectTracker } from "./active_object_tracker.ts";
import { validateKeyedPool, validatePlainPool } from "./arguments.ts";
import { Decorator } from "./decorator.ts";
import { ErosionSchedule } from "./erosion_schedule.ts";
import { hasErrorCode, type InnerKeyedPool, TRACKS_LEASES } from "./inner_pool.ts";
import { decoratePlainPool } from "./plain_decorator.ts";
import { ReturnSelector } from "./return_selector.ts";

/** The options of {@linkcode erodingPool}. */
export interface ErodingPoolOptions {
  /**
   * Multiplies the interval between erosions: below 1, the pool shrinks sooner.
   *
   * @default {1}
   */
  factor?: number | undefined;
  /**
   * The source of time.
   *
   * @default {systemClock}
   */
  clock?: Clock | undefined;
}

/** The options of {@linkcode erodingKeyedPool}. */
export interface ErodingKeyedPoolOptions extends ErodingPoolOptions {
  /**
   * Whether each key has its own schedule. Keys are then compared as in a `Map`, or by the `keyOf`
   * of a generic pool.
   *
   * @default {false}
   */
  perKey?: boolean | undefined;
}

const ACTION = "create an eroding pool";
/** How many per-key schedules may exist before those of empty keys are first removed. */
const MIN_SWEEP_SIZE = 1024;

const OPTIONS: OptionSchema = { validators: { factor: FINITE_POSITIVE, clock: CLOCK } };
const KEYED_OPTIONS: OptionSchema = { validators: { ...OPTIONS.validators, perKey: BOOLEAN } };

/** A schedule that is due, with the time and the idle count at the current return. */
interface DueErosion {
  readonly schedule: ErosionSchedule;
  readonly now: number;
  readonly idleCount: number;
}

class ErodingPool<K, T> extends Decorator<K, T> {
  readonly #clock: Clock;
  readonly #factor: number;
  readonly #selector = new ReturnSelector();
  /** Exists only for a custom inner pool, which has no lease records. */
  readonly #activeObjects: ActiveObjectTracker | undefined;
  /** The schedule of all keys, unless `perKey` is set. */
  readonly #commonSchedule: ErosionSchedule | undefined;
  readonly #schedulesByKeyId = new Map<unknown, { key: K; schedule: ErosionSchedule }>();
  #nextSweepSize = MIN_SWEEP_SIZE;

  constructor(inner: InnerKeyedPool<K, T>, options: ErodingKeyedPoolOptions = {}) {
    super(inner, options.clock);
    this.#clock = options.clock ?? systemClock;
    this.#factor = options.factor ?? 1;
    if (!this[TRACKS_LEASES]) this.#activeObjects = new ActiveObjectTracker();
    if (options.perKey) return;
    this.#commonSchedule = new ErosionSchedule(this.#clock.now(), this.#factor);
  }

  override borrowObject(key: K, options?: BorrowOptions): Promise<T> {
    const activeObjects = this.#activeObjects;
    if (activeObjects === undefined) return super.borrowObject(key, options);
    return super.borrowObject(key, options).then((object) => {
      activeObjects.recordBorrow(object);
      return object;
    });
  }

  override returnObject(key: K, object: T): Promise<void> {
    const selection = this.#selector.takeSelection();
    const mayBeActive = this.#activeObjects?.recordReturn(object) ?? true;
    const erosion = mayBeActive ? this.#findDueErosion(key) : undefined;
    if (selection !== undefined) {
      selection.record.selectForReturn?.(selection.shouldRetire || this.#startErosion(erosion));
    } else if (erosion !== undefined) {
      return this.#erodeOrReturn(key, object, erosion);
    }
    return super.returnObject(key, object);
  }

  override invalidateObject(key: K, object: T): Promise<void> {
    this.#activeObjects?.recordReturn(object);
    return super.invalidateObject(key, object);
  }

  override [BIND_LEASE](key: K, object: T, owner: unknown): LeaseRecord | undefined {
    return this.#selector.interceptRecord(super[BIND_LEASE](key, object, owner));
  }

  async #erodeOrReturn(key: K, object: T, erosion: DueErosion): Promise<void> {
    const record = super[BIND_LEASE](key, object, this);
    // An idle object can be invalidated, so destroying it on a second return would hide that error.
    const shouldErode = !hasEnded(record, this) && this.#startErosion(erosion);
    if (record?.selectForReturn !== undefined) {
      // A shared object is retired, since invalidating it would revoke its other leases.
      record.selectForReturn(shouldErode);
    } else if (shouldErode) {
      try {
        return await super.invalidateObject(key, object);
      } catch (error) {
        // The object was not borrowed, but a pool with no factory still accepts its return.
        if (!hasErrorCode(error, "NOT_BORROWED")) throw error;
      }
    }
    await super.returnObject(key, object);
  }

  #findDueErosion(key: K): DueErosion | undefined {
    try {
      const now = this.#clock.now();
      const schedule = this.#commonSchedule ?? this.#getKeySchedule(key, now);
      if (!schedule.isDue(now)) return undefined;
      return { schedule, now, idleCount: Math.max(0, this.numIdleFor(key)) };
    } catch {
      // `key` is invalid, or was mutated during the lease. The inner pool decides on the return.
      return undefined;
    }
  }

  /** Starts the next interval, and returns whether to destroy the object that is being returned. */
  #startErosion(erosion: DueErosion | undefined): boolean {
    if (erosion === undefined) return false;
    erosion.schedule.startInterval(erosion.now, erosion.idleCount);
    return erosion.idleCount > 0;
  }

  #getKeySchedule(key: K, now: number): ErosionSchedule {
    const keyId = this.resolveKeyId("return an object", key);
    const existing = this.#schedulesByKeyId.get(keyId);
    if (existing !== undefined) return existing.schedule;
    if (this.#schedulesByKeyId.size >= this.#nextSweepSize) this.#removeEmptyKeys();
    const schedule = new ErosionSchedule(now, this.#factor);
    this.#schedulesByKeyId.set(keyId, { key, schedule });
    return schedule;
  }

  /** Runs each time the number of keys doubles, so its amortized cost for each key is constant. */
  #removeEmptyKeys(): void {
    const schedules = this.#schedulesByKeyId;
    for (const [keyId, { key }] of schedules) {
      if (this.numIdleFor(key) === 0 && this.numActiveFor(key) === 0) schedules.delete(keyId);
    }
    this.#nextSweepSize = Math.max(MIN_SWEEP_SIZE, 2 * schedules.size);
  }
}

/**
 * Shrinks a pool slowly, with no timer: once every 1 to 15 minutes, a returned object is
 * destroyed if others are idle. A shared object is retired instead, so its other leases continue. A
 * pool that has no returns does not shrink.
 *
 * @typeParam T The pooled object.
 * @param pool The pool to shrink.
 * @param options The rate of erosion.
 * @returns The decorated pool.
 *
 * @example Shrink after a spike
 * ```ts
 * import { erodingPool, prefill, StackObjectPool } from "@millpond/pool";
 * import { VirtualClock } from "@millpond/pool/testkit";
 * import assert from "node:assert/strict";
 *
 * const clock = new VirtualClock();
 * await using pool = erodingPool(new StackObjectPool({ create: () => ({}) }), { clock });
 * await prefill(pool, 5);
 * await clock.advance(16 * 60_000);
 * await pool.use(() => {});
 * assert.equal(pool.numIdle, 4);
 * ```
 */
export function erodingPool<T>(
  pool: ObjectPool<T>,
  options?: ErodingPoolOptions,
): BaseObjectPool<T> {
  validatePlainPool(ACTION, pool);
  validateOptions(ACTION, options, OPTIONS);
  return decoratePlainPool(pool, (inner) => new ErodingPool(inner, options));
}

/**
 * The keyed form of {@linkcode erodingPool}. It uses the idle count of the returned object's key.
 *
 * @typeParam K The key.
 * @typeParam T The pooled object.
 * @param pool The pool to shrink.
 * @param options The rate of erosion, and whether the keys share one schedule.
 * @returns The decorated pool.
 *
 * @example Shrink a key after a spike
 * ```ts
 * import { erodingKeyedPool, GenericKeyedObjectPool, prefillKeyed } from "@millpond/pool";
 * import { VirtualClock } from "@millpond/pool/testkit";
 * import assert from "node:assert/strict";
 *
 * const clock = new VirtualClock();
 * const inner = new GenericKeyedObjectPool((host: string) => ({ create: () => ({ host }) }));
 * await using pool = erodingKeyedPool(inner, { clock });
 * await prefillKeyed(pool, ["primary"], 5);
 * await clock.advance(16 * 60_000);
 * await pool.use("primary", () => {});
 * assert.equal(pool.numIdleFor("primary"), 4);
 * ```
 */
export function erodingKeyedPool<K, T>(
  pool: KeyedObjectPool<K, T>,
  options?: ErodingKeyedPoolOptions,
): BaseKeyedObjectPool<K, T> {
  validateKeyedPool(ACTION, pool);
  validateOptions(ACTION, options, KEYED_OPTIONS);
  return new ErodingPool(pool, options);
}
