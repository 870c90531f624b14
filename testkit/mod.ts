/**
 * The conformance kit. Given a short adapter for any pool, it reports the rules that the pool
 * violates, each with a minimal trace. It imports no test runner and no assertion library.
 *
 * ```ts
 * import { GenericObjectPool } from "@millpond/pool";
 * import { checkPool } from "@millpond/pool/testkit";
 * import assert from "node:assert/strict";
 *
 * const report = await checkPool({
 *   name: "GenericObjectPool",
 *   capabilities: ["counts", "invalidate", "maxTotal", "fair"],
 *   create: (factory, config) => new GenericObjectPool(factory, config),
 * });
 * assert.ok(report.ok);
 * ```
 *
 * @module
 */

export type {
  AnyKeyedPool,
  AnyPool,
  Capability,
  KeyedCapability,
  KeyedPoolAdapter,
  KeyedPoolConfig,
  KeyedPoolUnderTest,
  PoolAdapter,
  PoolConfig,
  PoolUnderTest,
  TestFactory,
  Trait,
} from "./adapter.ts";
export { checkKeyedPool, checkPool } from "./check_pool.ts";
export { defineKeyedPoolTests, definePoolTests } from "./define_tests.ts";
export type { Level, Report, RuleResult } from "./report.ts";
export type { CheckOptions } from "./runner/options.ts";
export type { TestRunner } from "./runner/suite.ts";
export {
  type HookCall,
  type Outcome,
  ScriptedFactory,
  type ScriptedFactoryOptions,
  type TestObject,
} from "./scripted_factory.ts";
export { VirtualClock } from "./virtual_clock.ts";
