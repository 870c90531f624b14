import { systemClock } from "../contract/clock.ts";
import type { PooledObjectFactory } from "../contract/factory.ts";
import { validateFactory } from "../internal/factory.ts";
import { DURATION, type OptionSchema } from "../util/validation.ts";
import { ObjectLifecycle } from "./object_lifecycle.ts";
import {
  UnboundedObjectPool,
  type UnboundedObjectPoolOptions,
  validatePoolOptions,
} from "./unbounded_object_pool.ts";
import { WeakIdleStack } from "./weak_idle_stack.ts";

/** The options of a {@linkcode SoftReferenceObjectPool}. */
export interface SoftReferenceObjectPoolOptions extends UnboundedObjectPoolOptions {
  /**
   * For how many milliseconds an idle object is held strongly.
   *
   * @default {1000}
   */
  strongFor?: number | undefined;
}

const OPTIONS: OptionSchema = { validators: { strongFor: DURATION } };

/**
 * A pool for large buffers whose memory should be reclaimed when they are unused. Once an object
 * has been idle for `strongFor`, the garbage collector may collect it. If it has a `destroy` hook,
 * or a disposal or `close` method, it is destroyed at that time instead.
 *
 * Reading `numIdle` keeps the idle objects reachable until the current task ends.
 *
 * @typeParam T The pooled object. A primitive is never collected.
 *
 * @example A scratch buffer that is collected when it is unused
 * ```ts
 * import { SoftReferenceObjectPool } from "@millpond/pool";
 * import assert from "node:assert/strict";
 *
 * await using pool = new SoftReferenceObjectPool({
 *   create: () => new Float64Array(1_000_000),
 *   passivate: (samples) => samples.fill(0),
 * });
 * await pool.use((samples) => samples[0] = 1);
 * assert.equal(pool.numIdle, 1);
 * assert.equal(await pool.use((samples) => samples[0]), 0);
 * ```
 */
export class SoftReferenceObjectPool<T> extends UnboundedObjectPool<T> {
  /**
   * Creates an empty pool.
   *
   * @param factory Creates the objects.
   * @param options How long to hold idle objects strongly.
   */
  constructor(factory: PooledObjectFactory<T>, options?: SoftReferenceObjectPoolOptions) {
    validatePoolOptions(options, OPTIONS);
    validateFactory("create pool", factory, options);
    const { strongFor = 1000, clock = systemClock } = options ?? {};
    const lifecycle = new ObjectLifecycle<T>({
      factory,
      clock,
      createIdleStack: (destroyEntry) => new WeakIdleStack(clock, strongFor, destroyEntry),
    });
    super(lifecycle, "event", options);
  }
}
