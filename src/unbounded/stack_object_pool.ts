import { systemClock } from "../contract/clock.ts";
import type { PooledObjectFactory } from "../contract/factory.ts";
import { validateFactory } from "../internal/factory.ts";
import { isNumber, type OptionSchema, type Validator } from "../util/validation.ts";
import { BoundedIdleStack } from "./idle_stack.ts";
import { ObjectLifecycle } from "./object_lifecycle.ts";
import {
  UnboundedObjectPool,
  type UnboundedObjectPoolOptions,
  validatePoolOptions,
} from "./unbounded_object_pool.ts";

/** The options of a {@linkcode StackObjectPool}. */
export interface StackObjectPoolOptions extends UnboundedObjectPoolOptions {
  /**
   * How many idle objects to keep. A negative number selects the default.
   *
   * @default {8}
   */
  maxIdle?: number | undefined;
  /**
   * Commons Pool's sizing hint. It has no effect, since the idle list is not preallocated.
   *
   * @default {4}
   */
  initIdleCapacity?: number | undefined;
}

const DEFAULT_MAX_IDLE = 8;

const SIZE: Validator = {
  expected: "an integer, or Infinity for no limit",
  hasType: isNumber,
  isInRange: (value) => Math.floor(value) === value,
};

const OPTIONS: OptionSchema = {
  validators: { maxIdle: SIZE, initIdleCapacity: SIZE },
  aliases: { maxSleeping: "maxIdle" },
};

/**
 * A pool for objects that are slow to create but not scarce. It has no limit and no queue, keeps the
 * newest `maxIdle` objects, and destroys the older ones. For hooks that can hang, or for a fixed list
 * of objects that callers should wait for, use `GenericObjectPool`.
 *
 * With no factory, the pool neither owns nor can replace its objects. So `use` keeps an object after
 * an error, and the pool calls only `Symbol.asyncDispose` or `Symbol.dispose` on one that it removes.
 *
 * If `validate` throws on a return, the object is destroyed and `returnObject` rejects with the
 * error.
 *
 * @typeParam T The pooled object.
 *
 * @example Keep the newest two objects
 * ```ts
 * import { StackObjectPool } from "@millpond/pool";
 * import assert from "node:assert/strict";
 *
 * let nextId = 0;
 * await using pool = new StackObjectPool({ create: () => ({ id: nextId++ }) }, { maxIdle: 2 });
 * const objects = [await pool.borrowObject(), await pool.borrowObject(), await pool.borrowObject()];
 * for (const object of objects) await pool.returnObject(object);
 * assert.equal(pool.numIdle, 2);
 * assert.equal(await pool.use((object) => object.id), 2);
 * ```
 */
export class StackObjectPool<T> extends UnboundedObjectPool<T> {
  readonly #lifecycle: ObjectLifecycle<T>;
  readonly #maxIdle: number;

  /**
   * Creates an empty pool.
   *
   * @param factory Creates the objects. Without one, `returnObject` fills the pool.
   * @param options How many idle objects to keep.
   */
  constructor(factory?: PooledObjectFactory<T>, options?: StackObjectPoolOptions) {
    validatePoolOptions(options, OPTIONS);
    if (factory !== undefined) validateFactory("create pool", factory, options);
    const { maxIdle = DEFAULT_MAX_IDLE, clock = systemClock } = options ?? {};
    const capacity = maxIdle < 0 ? DEFAULT_MAX_IDLE : maxIdle;
    const lifecycle = new ObjectLifecycle<T>({
      factory,
      clock,
      createIdleStack: (destroyEntry) => new BoundedIdleStack(clock, capacity, destroyEntry),
    });
    super(lifecycle, "caller", options);
    this.#lifecycle = lifecycle;
    this.#maxIdle = capacity;
  }

  /** The effective value of `maxIdle`. */
  get maxSleeping(): number {
    return this.#maxIdle;
  }

  /**
   * The factory. When it is set, the previous factory destroys the idle objects. The setter throws a
   * `TypeError` while objects are active, and `PoolClosedError` once the pool is closed.
   */
  get factory(): PooledObjectFactory<T> | undefined {
    return this.#lifecycle.factory;
  }

  set factory(factory: PooledObjectFactory<T> | undefined) {
    if (factory !== undefined) validateFactory("set the factory", factory);
    this.assertOpen();
    if (this.numActive > 0) {
      throw new TypeError(
        `Cannot set the factory as objects are active: 'numActive' is ${this.numActive}`,
      );
    }
    this.#lifecycle.replaceFactory(factory);
  }
}
