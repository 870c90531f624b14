export {
  checkKeyedMinIdle,
  checkMinIdle,
  type MinIdleOptions,
  type MinIdleTask,
} from "./check_min_idle.ts";
export {
  erodingKeyedPool,
  type ErodingKeyedPoolOptions,
  erodingPool,
  type ErodingPoolOptions,
} from "./eroding_pool.ts";
export type { Permit } from "./permit_manager.ts";
export { prefill, prefillKeyed } from "./prefill.ts";
export { proxiedKeyedPool, proxiedPool } from "./proxied_pool.ts";
export { sharedLimitFactory, type SharedLimitOptions } from "./shared_limit_factory.ts";
export {
  synchronizedKeyedPooledFactory,
  synchronizedPooledFactory,
} from "./synchronized_factory.ts";
export { synchronizedKeyedPool, synchronizedPool } from "./synchronized_pool.ts";
