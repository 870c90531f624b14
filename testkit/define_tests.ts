import type { AnyKeyedPool, AnyPool, KeyedPoolAdapter, PoolAdapter } from "./adapter.ts";
import type { CheckOptions } from "./runner/options.ts";
import { defineSuite, type TestRunner } from "./runner/suite.ts";
import type { TestObject } from "./scripted_factory.ts";

/**
 * Defines a test for each rule. A violated `must` fails its test, and a violated `should` prints a
 * warning, so the suite passes exactly when the report would be `ok`.
 *
 * @typeParam Handle The type that a borrower receives, if it is not the factory's object.
 * @param adapter Creates the pool, and declares its capabilities.
 * @param options The runner's `describe` and `it`, with any {@linkcode CheckOptions}.
 *
 * @example List the tests that a runner receives
 * ```ts
 * import { GenericObjectPool } from "@millpond/pool";
 * import { definePoolTests } from "@millpond/pool/testkit";
 * import assert from "node:assert/strict";
 *
 * const names: string[] = [];
 * definePoolTests(
 *   { name: "mine", capabilities: [], create: (factory) => new GenericObjectPool(factory) },
 *   { describe: (_, body) => body(), it: (name) => names.push(name), only: ["lend.reuse"] },
 * );
 * assert.deepEqual(names, ["lend.reuse: A returned object is lent again"]);
 * ```
 */
export function definePoolTests<Handle = TestObject>(
  adapter: PoolAdapter<AnyPool<Handle>>,
  options: TestRunner & CheckOptions,
): void {
  defineSuite(adapter, false, options);
}

/**
 * Like {@linkcode definePoolTests}, for a keyed pool.
 *
 * @typeParam Handle The type that a borrower receives, if it is not the factory's object.
 * @param adapter Creates the pool, and declares its capabilities.
 * @param options The runner's `describe` and `it`, with any {@linkcode CheckOptions}.
 *
 * @example List the tests that a runner receives
 * ```ts
 * import { GenericKeyedObjectPool } from "@millpond/pool";
 * import { defineKeyedPoolTests } from "@millpond/pool/testkit";
 * import assert from "node:assert/strict";
 *
 * const names: string[] = [];
 * defineKeyedPoolTests(
 *   { name: "mine", capabilities: [], create: (factory) => new GenericKeyedObjectPool(factory) },
 *   { describe: (_, body) => body(), it: (name) => names.push(name), only: ["keyed.any-string"] },
 * );
 * assert.deepEqual(names, ["keyed.any-string: Any string is a valid key"]);
 * ```
 */
export function defineKeyedPoolTests<Handle = TestObject>(
  adapter: KeyedPoolAdapter<AnyKeyedPool<Handle>>,
  options: TestRunner & CheckOptions,
): void {
  defineSuite(adapter, true, options);
}
