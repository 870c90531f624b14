import type { AnyKeyedPool, AnyPool, KeyedPoolAdapter, PoolAdapter } from "./adapter.ts";
import type { Report } from "./report.ts";
import type { CheckOptions } from "./runner/options.ts";
import { Run } from "./runner/run.ts";
import type { TestObject } from "./scripted_factory.ts";

/**
 * Runs the rules against a pool, without a test runner. A faulty pool produces failed results. The
 * promise rejects only if `adapter` or `options` is invalid.
 *
 * @typeParam Handle The type that a borrower receives, if it is not the factory's object.
 * @param adapter Creates the pool, and declares its capabilities.
 * @param options Selects the rules and configures the run.
 * @returns The report.
 *
 * @example Detect that a pool never reuses an object
 * ```ts
 * import { checkPool } from "@millpond/pool/testkit";
 * import assert from "node:assert/strict";
 *
 * const report = await checkPool({
 *   name: "no pool at all",
 *   capabilities: [],
 *   create: (factory) => ({
 *     borrowObject: () => factory.create(),
 *     returnObject: (object) => factory.destroy(object),
 *     close() {},
 *   }),
 * }, { only: ["lend.made", "lend.reuse"] });
 * assert.deepEqual(report.results.map(({ status }) => status), ["passed", "failed"]);
 * ```
 */
export async function checkPool<Handle = TestObject>(
  adapter: PoolAdapter<AnyPool<Handle>>,
  options?: CheckOptions,
): Promise<Report> {
  return await new Run(adapter, false, options).createReport();
}

/**
 * Like {@linkcode checkPool}, for a keyed pool. Runs every rule on one key, and the `keyed` rules.
 *
 * @typeParam Handle The type that a borrower receives, if it is not the factory's object.
 * @param adapter Creates the pool, and declares its capabilities.
 * @param options Selects the rules and configures the run.
 * @returns The report.
 *
 * @example Check the rules across keys
 * ```ts
 * import { GenericKeyedObjectPool } from "@millpond/pool";
 * import { checkKeyedPool } from "@millpond/pool/testkit";
 * import assert from "node:assert/strict";
 *
 * const report = await checkKeyedPool({
 *   name: "GenericKeyedObjectPool",
 *   capabilities: ["maxTotal", "fair"],
 *   create: (factory, config) => new GenericKeyedObjectPool(factory, config),
 * }, { only: ["keyed"] });
 * assert.ok(report.ok);
 * ```
 */
export async function checkKeyedPool<Handle = TestObject>(
  adapter: KeyedPoolAdapter<AnyKeyedPool<Handle>>,
  options?: CheckOptions,
): Promise<Report> {
  return await new Run(adapter, true, options).createReport();
}
