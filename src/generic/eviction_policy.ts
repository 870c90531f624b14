import type { PooledObject } from "../contract/pooled_object.ts";

/** The options that an {@linkcode EvictionPolicy} receives. */
export interface EvictionConfig {
  /** The pool's option of that name. */
  readonly minEvictableIdleTime: number;
  /** The pool's option of that name. */
  readonly softMinEvictableIdleTime: number;
  /** The pool's `minIdle`, or a keyed pool's `minIdlePerKey`. */
  readonly minIdle: number;
}

/**
 * Returns synchronously whether to evict an idle object. `idleCount` includes that object, and in a keyed
 * pool is the count of its key. If the policy throws, the object is kept.
 *
 * @typeParam T The pooled object.
 */
export type EvictionPolicy<T> = (
  config: EvictionConfig,
  underTest: PooledObject<T>,
  idleCount: number,
) => boolean;

/**
 * Evicts an object that has been idle for longer than `minEvictableIdleTime`, or for longer than
 * `softMinEvictableIdleTime` while more than `minIdle` are idle.
 *
 * @example A policy that adds a rule to the default
 * ```ts
 * import { defaultEvictionPolicy, GenericObjectPool } from "@millpond/pool";
 * import assert from "node:assert/strict";
 *
 * await using pool = new GenericObjectPool({ create: () => ({ bytes: 1e9 }) }, {
 *   evictionPolicy: (config, underTest, idleCount) =>
 *     underTest.object.bytes > 1e6 || defaultEvictionPolicy(config, underTest, idleCount),
 * });
 * await pool.addObject();
 * await pool.evict();
 * assert.equal(pool.numIdle, 0);
 * ```
 *
 * @param config The pool's limits.
 * @param underTest The idle object.
 * @param idleCount How many objects are idle, this one included.
 * @returns Whether to evict it.
 */
export function defaultEvictionPolicy(
  config: EvictionConfig,
  underTest: Pick<PooledObject<unknown>, "idleTime">,
  idleCount: number,
): boolean {
  const { idleTime } = underTest;
  return idleTime > config.minEvictableIdleTime ||
    (idleTime > config.softMinEvictableIdleTime && idleCount > config.minIdle);
}
