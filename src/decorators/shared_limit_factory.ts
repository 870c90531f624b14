import { CLOCK, type Clock, systemClock } from "../contract/clock.ts";
import type { CreateContext, DestroyReason, PooledObjectFactory } from "../contract/factory.ts";
import type { PooledObject } from "../contract/pooled_object.ts";
import { destroyObject, validateFactory } from "../internal/factory.ts";
import { createUnusableError, getCreateResultError } from "../internal/hook_failure.ts";
import { isThenable } from "../util/promises.ts";
import {
  FUNCTION,
  isNumber,
  type OptionSchema,
  POSITIVE_DURATION,
  validateArgument,
  validateOptions,
} from "../util/validation.ts";
import { PendingDestroys } from "./pending_destroys.ts";
import { type Permit, PermitManager } from "./permit_manager.ts";

/** The options of {@linkcode sharedLimitFactory}. */
export interface SharedLimitOptions {
  /**
   * After how many milliseconds an object is retired, so that another process can acquire its
   * permit. An idle object is destroyed then, and an active one when its last lease ends. Each
   * object's time is up to 10% shorter, so that objects do not all expire together.
   *
   * @default {60000}
   */
  maxHoldTime?: number | undefined;
  /**
   * For how many milliseconds after a release the factory requests no new permit. A polled semaphore
   * has no queue, so a busy process would otherwise reacquire its permit before any other process.
   * Keep this above the polling interval, or use 0 for a semaphore that has a queue.
   *
   * @default {50}
   */
  yieldTime?: number | undefined;
  /**
   * After how many milliseconds the permit of a pending `destroy`, or of a pending `create` that was
   * aborted, is released anyway.
   *
   * @default {30000}
   */
  writeOffTime?: number | undefined;
  /**
   * The source of time and timers.
   *
   * @default {systemClock}
   */
  clock?: Clock | undefined;
}

const ACTION = "create a shared limit factory";
const HOLD_TIME_JITTER = 0.1;

const OPTIONS: OptionSchema = {
  validators: {
    maxHoldTime: POSITIVE_DURATION,
    yieldTime: {
      expected: "a finite number of milliseconds, zero or more",
      hasType: isNumber,
      isInRange: (value) => value >= 0 && value < Infinity,
    },
    writeOffTime: POSITIVE_DURATION,
    clock: CLOCK,
  },
  aliases: { maxLifetime: "maxHoldTime" },
};

/** The permit of a live object, and the function that cancels its `maxHoldTime` timer. */
interface HeldPermit {
  readonly permit: Permit;
  readonly cancelTimer: (() => void) | undefined;
}

/** Runs the hooks of a factory while each object holds a permit. */
class SharedLimit<T> {
  readonly #factory: PooledObjectFactory<T>;
  readonly #clock: Clock;
  readonly #maxHoldTime: number;
  readonly #permits: PermitManager;
  /** Not weak: an object may be a primitive, and a collected one would never release its permit. */
  readonly #heldPermits = new Map<T, HeldPermit>();
  readonly #pendingDestroys = new PendingDestroys<T>();

  constructor(
    factory: PooledObjectFactory<T>,
    newPermit: () => Permit,
    options: SharedLimitOptions = {},
  ) {
    const { maxHoldTime = 60_000, yieldTime = 50, writeOffTime = 30_000 } = options;
    const { clock = systemClock } = options;
    this.#factory = factory;
    this.#clock = clock;
    this.#maxHoldTime = maxHoldTime;
    this.#permits = new PermitManager(newPermit, { clock, yieldTime, hookTimeout: writeOffTime });
  }

  async createObject(context: CreateContext): Promise<T> {
    const { signal } = context;
    const permit = await this.#permits.acquire(signal);
    // An aborted `create` can still produce an object, so it keeps the permit while it runs.
    const onAbort = () => this.#permits.scheduleRelease(permit);
    signal.addEventListener("abort", onAbort);
    try {
      signal.throwIfAborted();
      assertAcquired(permit);
      const object = await this.#factory.create(context);
      const previousDestroy = this.#pendingDestroys.skipReleaseWait(object);
      if (previousDestroy !== undefined) await previousDestroy;
      // A pool refuses such a result without calling `destroy`, which would leak the permit.
      const resultError = getCreateResultError(object, this.#heldPermits.has(object));
      if (resultError !== undefined) throw resultError;
      this.#heldPermits.set(object, { permit, cancelTimer: this.#scheduleRetirement(context) });
      return object;
    } catch (error) {
      // If the release fails, the permit expires in the semaphore.
      const released = this.#permits.release(permit).catch(() => {});
      // A borrower needs `error` now, but a pool that is closing must wait for the release.
      if (signal.aborted) await released;
      throw error;
    } finally {
      signal.removeEventListener("abort", onAbort);
    }
  }

  /** Checks the permit before and after the hook, since it can be lost while the hook is pending. */
  runHook(
    hook: "activate" | "validate" | "passivate",
    object: T,
    pooled: PooledObject<T>,
  ): boolean | Promise<boolean> {
    const permit = this.#heldPermits.get(object)?.permit;
    assertAcquired(permit);
    if (this.#factory[hook] === undefined) return true;
    const checkResult = (result: unknown): boolean => {
      assertAcquired(permit);
      return result as boolean;
    };
    const result = this.#factory[hook](object, pooled);
    return isThenable(result) ? Promise.resolve(result).then(checkResult) : checkResult(result);
  }

  async destroyObject(object: T, pooled: PooledObject<T>, reason: DestroyReason): Promise<void> {
    const destroy = () => destroyObject(this.#factory, pooled, reason);
    const held = this.#heldPermits.get(object);
    if (held === undefined) return void await destroy();
    this.#heldPermits.delete(object);
    held.cancelTimer?.();
    const { recreated, finish } = this.#pendingDestroys.add(object);
    const release = () => Promise.race([this.#permits.release(held.permit), recreated]);
    this.#permits.scheduleRelease(held.permit, finish);
    try {
      await destroyThenRelease(destroy, release);
    } finally {
      finish();
    }
  }

  #scheduleRetirement(context: CreateContext): (() => void) | undefined {
    if (this.#maxHoldTime === Infinity) return undefined;
    const holdTime = this.#maxHoldTime * (1 - HOLD_TIME_JITTER * Math.random());
    // A custom pool may pass `create` only a signal.
    return this.#clock.schedule(() => context.retire?.(), holdTime, false);
  }
}

function assertAcquired(permit: Permit | undefined): void {
  if (!permit?.isAcquired) throw createUnusableError("its permit of the shared limit is lost");
}

/** Calls `release` even if `destroy` fails, and throws an `AggregateError` if both do. */
async function destroyThenRelease(
  destroy: () => unknown,
  release: () => Promise<void>,
): Promise<void> {
  try {
    await destroy();
  } catch (destroyError) {
    await release().catch((releaseError) => {
      const message = "Cannot destroy an object or release its permit";
      throw new AggregateError([destroyError, releaseError], message);
    });
    throw destroyError;
  }
  await release();
}

/**
 * Makes each live object hold a permit of a distributed semaphore, so that pools in many processes
 * share one limit. A permit is acquired before `create`, and released after `destroy` or after a
 * `create` that failed or was aborted. An object is retired after `maxHoldTime`, so an idle process
 * cannot starve the others. An object whose permit is lost is not lent again, whatever the pool's
 * `testOn` options are.
 *
 * The wait for a permit is part of `create`: it counts towards `hookTimeouts.create`, and a failed
 * `acquire` rejects a borrower unless the pool has `retryCreate`. Meanwhile a generic pool serves
 * its borrowers from its existing objects. Apply `synchronizedPooledFactory` to `factory`, and not
 * to the result, where the wait would block every other hook.
 *
 * @typeParam T The pooled object.
 * @param factory The factory whose objects are limited.
 * @param newPermit Returns a new permit that is not yet acquired. It is called once for each create.
 * @param options How long to hold a permit, to yield to other processes, and to wait for a hook.
 * @returns The wrapped factory.
 *
 * @example Count the permits that are held
 * ```ts
 * import { GenericObjectPool, type Permit, sharedLimitFactory } from "@millpond/pool";
 * import assert from "node:assert/strict";
 *
 * let permitCount = 0;
 * const newPermit = (): Permit => ({
 *   isAcquired: true,
 *   acquire: async () => permitCount++,
 *   release: async () => permitCount--,
 * });
 * const pool = new GenericObjectPool(sharedLimitFactory({ create: () => ({}) }, newPermit));
 * await pool.addObject();
 * assert.equal(permitCount, 1);
 * await pool.close();
 * assert.equal(permitCount, 0);
 * ```
 */
export function sharedLimitFactory<T>(
  factory: PooledObjectFactory<T>,
  newPermit: () => Permit,
  options?: SharedLimitOptions,
): PooledObjectFactory<T> {
  validateFactory(ACTION, factory);
  validateArgument(ACTION, "newPermit", newPermit, FUNCTION);
  validateOptions(ACTION, options, OPTIONS);
  const limit = new SharedLimit(factory, newPermit, options);
  return {
    create: (context) => limit.createObject(context),
    activate: (object, pooled) => limit.runHook("activate", object, pooled),
    validate: (object, pooled) => limit.runHook("validate", object, pooled),
    passivate: (object, pooled) => limit.runHook("passivate", object, pooled),
    destroy: (object, pooled, reason) => limit.destroyObject(object, pooled, reason),
  };
}
