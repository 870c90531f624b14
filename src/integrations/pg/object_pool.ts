import { OBJECT } from "../../util/validation.ts";
import { TIMER_TOLERANCE } from "../../contract/clock.ts";
import type { PooledObjectFactory } from "../../contract/factory.ts";
import { defaultEvictionPolicy, type EvictionPolicy } from "../../generic/eviction_policy.ts";
import {
  GenericObjectPool,
  type GenericObjectPoolOptions,
} from "../../generic/generic_object_pool.ts";
import { translateLimits } from "./config.ts";
import { isRetriable } from "./is_retriable.ts";
import type { Client, Config } from "./types.ts";

type Options = GenericObjectPoolOptions<Client>;

/** Creates the object pool that `config` describes. Each of `options` overrides it. */
export function createObjectPool(
  factory: PooledObjectFactory<Client>,
  config: Config,
  options: Options,
): GenericObjectPool<Client> {
  const retryCreate = options.retryCreate === true ? {} : options.retryCreate;
  const defaults: Options = {
    ...translateLimits(config),
    evictionPolicy: createEvictionPolicy(config, () => pool.numActive),
    maxLifetimeJitter: options.maxLifetime === undefined ? 0 : undefined,
    testOnBorrowAfterIdle: 1_000,
    retryCreate: retryCreate && { isRetriable },
  };
  const pool: GenericObjectPool<Client> = new GenericObjectPool(
    factory,
    mergeOptions(defaults, { ...options, retryCreate }),
  );
  return pool;
}

/**
 * Evicts as `pg.Pool` does. Its `min` keeps idle clients but, unlike `minTotal`, never opens one.
 * Its idle timeout is a runtime timer, which can fire up to `TIMER_TOLERANCE` early.
 */
function createEvictionPolicy(
  config: Config,
  getActiveCount: () => number,
): EvictionPolicy<Client> {
  return (limits, { idleTime }, idleCount) =>
    idleCount + getActiveCount() > Number(config.min) &&
    defaultEvictionPolicy(limits, { idleTime: idleTime + TIMER_TOLERANCE }, idleCount);
}

/** Merges recursively. An override that is `undefined` leaves the default. */
function mergeOptions<T extends object>(defaults: T, overrides: T): T {
  const merged = { ...defaults };
  for (const name in overrides) {
    const [defaultValue, override] = [defaults[name], overrides[name]];
    if (OBJECT.hasType(defaultValue) && OBJECT.hasType(override)) {
      merged[name] = mergeOptions(Object(defaultValue), Object(override));
    } else if (override !== undefined) merged[name] = override;
  }
  return merged;
}
