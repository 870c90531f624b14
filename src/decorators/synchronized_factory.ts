import { FUNCTION, validateArgument } from "../util/validation.ts";
import { systemClock } from "../contract/clock.ts";
import type { KeyedPooledObjectFactory, PooledObjectFactory } from "../contract/factory.ts";
import { destroyObject, validateFactory } from "../internal/factory.ts";
import { Lock } from "./lock.ts";

const ACTION = "create a synchronized factory";

function wrapFactory<T>(factory: PooledObjectFactory<T>, lock: Lock): PooledObjectFactory<T> {
  validateFactory(ACTION, factory);
  const wrapper: PooledObjectFactory<T> = {
    create: (context) => lock.runExclusive(() => factory.create(context), context.signal),
    // Always defined, so that the object's own disposal or `close` also runs under the lock.
    destroy: (object, pooled, reason) =>
      lock.runExclusive(() =>
        factory.destroy === undefined
          ? destroyObject(factory, pooled, reason)
          : factory.destroy(object, pooled, reason)
      ),
  };
  // A pool skips work for a missing hook, so the wrapper omits the same hooks.
  for (const hook of ["activate", "validate", "passivate"] as const) {
    if (factory[hook] === undefined) continue;
    wrapper[hook] = (object, pooled) =>
      lock.runExclusive(() => factory[hook]!(object, pooled) as boolean);
  }
  return wrapper;
}

/**
 * Serializes the hooks of a factory, across `await`, in order of arrival. The wait counts
 * towards a pool's `hookTimeouts`, and a hook that never settles blocks all the later ones.
 *
 * @typeParam T The pooled object.
 * @param factory A factory whose hooks must not overlap.
 * @returns The wrapped factory.
 *
 * @example Read and write a counter across an await
 * ```ts
 * import { StackObjectPool, synchronizedPooledFactory } from "@millpond/pool";
 * import assert from "node:assert/strict";
 *
 * let port = 8000;
 * await using pool = new StackObjectPool(synchronizedPooledFactory({
 *   create: async () => port = await Promise.resolve(port + 1),
 * }));
 * assert.deepEqual(await Promise.all([pool.borrowObject(), pool.borrowObject()]), [8001, 8002]);
 * ```
 */
export function synchronizedPooledFactory<T>(
  factory: PooledObjectFactory<T>,
): PooledObjectFactory<T> {
  return wrapFactory(factory, new Lock(systemClock));
}

/**
 * The keyed form of {@linkcode synchronizedPooledFactory}, with one lock for all keys.
 *
 * @typeParam K The key.
 * @typeParam T The pooled object.
 * @param factory A keyed factory whose hooks must not overlap.
 * @returns The wrapped keyed factory.
 *
 * @example Two keys that share a counter
 * ```ts
 * import { GenericKeyedObjectPool, synchronizedKeyedPooledFactory } from "@millpond/pool";
 * import assert from "node:assert/strict";
 *
 * let port = 8000;
 * await using pool = new GenericKeyedObjectPool(synchronizedKeyedPooledFactory((host: string) => ({
 *   create: async () => `${host}:${port = await Promise.resolve(port + 1)}`,
 * })));
 * const addresses = await Promise.all([pool.borrowObject("a"), pool.borrowObject("b")]);
 * assert.deepEqual(addresses, ["a:8001", "b:8002"]);
 * ```
 */
export function synchronizedKeyedPooledFactory<K, T>(
  factory: KeyedPooledObjectFactory<K, T>,
): KeyedPooledObjectFactory<K, T> {
  validateArgument(ACTION, "factory", factory, FUNCTION);
  const lock = new Lock(systemClock);
  return (key) => wrapFactory(factory(key), lock);
}
