import { COUNT, validateArgument } from "../util/validation.ts";
import type { KeyedObjectPool, ObjectPool } from "../contract/pool.ts";
import { collectKeys, validateKeyedPool, validatePlainPool } from "./arguments.ts";

/**
 * Calls `addObject` `count` times in sequence, and rejects at the first failure. A full pool adds
 * nothing, so it may have fewer than `count` objects afterwards.
 *
 * @typeParam T The pooled object.
 * @param pool The pool to fill.
 * @param count How many times to call `addObject`.
 *
 * @example Create objects at start-up
 * ```ts
 * import { prefill, StackObjectPool } from "@millpond/pool";
 * import assert from "node:assert/strict";
 *
 * await using pool = new StackObjectPool({ create: () => ({}) });
 * await prefill(pool, 3);
 * assert.equal(pool.numIdle, 3);
 * ```
 */
export async function prefill<T>(pool: ObjectPool<T>, count: number): Promise<void> {
  validatePlainPool("prefill", pool);
  validateArgument("prefill", "count", count, COUNT);
  for (let index = 0; index < count; index++) await pool.addObject();
}

/**
 * The keyed form of {@linkcode prefill}. It fills the keys in sequence.
 *
 * @typeParam K The key.
 * @typeParam T The pooled object.
 * @param pool The pool to fill.
 * @param keys The keys to fill.
 * @param count How many times to call `addObject` for each key.
 *
 * @example Create objects for two keys
 * ```ts
 * import { GenericKeyedObjectPool, prefillKeyed } from "@millpond/pool";
 * import assert from "node:assert/strict";
 *
 * await using pool = new GenericKeyedObjectPool((host: string) => ({ create: () => ({ host }) }));
 * await prefillKeyed(pool, ["primary", "replica"], 3);
 * assert.equal(pool.numIdle, 6);
 * ```
 */
export async function prefillKeyed<K, T>(
  pool: KeyedObjectPool<K, T>,
  keys: Iterable<K>,
  count: number,
): Promise<void> {
  validateKeyedPool("prefill", pool);
  validateArgument("prefill", "count", count, COUNT);
  for (const key of collectKeys("prefill", keys)) {
    for (let index = 0; index < count; index++) await pool.addObject(key);
  }
}
