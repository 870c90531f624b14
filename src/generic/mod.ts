export type { PoolEvents } from "./events.ts";
export type { PoolStats } from "./stats.ts";
export {
  defaultEvictionPolicy,
  type EvictionConfig,
  type EvictionPolicy,
} from "./eviction_policy.ts";
export {
  GenericKeyedObjectPool,
  type GenericKeyedObjectPoolOptions,
} from "./generic_keyed_object_pool.ts";
export { GenericObjectPool, type GenericObjectPoolOptions } from "./generic_object_pool.ts";
export type {
  AbandonedOptions,
  BaseObjectPoolOptions,
  DrainOptions,
  ResolvedOptions,
  RetryOptions,
  ShedLoadOptions,
} from "./options.ts";
