// The limits on idle objects, summed over all keys so that they compare with the idle count.
import type { InstrumentablePool } from "./types.ts";

type PerKeyLimit = number | ((key: never) => number);

/** Returns how many objects may be idle. */
export function getMaxIdle(pool: InstrumentablePool): number {
  const { maxIdle = Infinity, maxIdlePerKey = maxIdle } = pool.options;
  return sumOverKeys(pool, [maxIdlePerKey]);
}

/** Returns how many objects are kept idle while none is active. */
export function getMinIdle(pool: InstrumentablePool): number {
  const { minIdle = 0, minTotal = 0, minIdlePerKey = minIdle, minTotalPerKey = minTotal } =
    pool.options;
  return sumOverKeys(pool, [minIdlePerKey, minTotalPerKey]);
}

/** Sums the largest of `limits` for each key, up to `maxTotal`. */
function sumOverKeys(pool: InstrumentablePool, limits: PerKeyLimit[]): number {
  const getLimit = (key?: unknown) => Math.max(...limits.map((limit) => resolveLimit(limit, key)));
  if (pool.keys === undefined) return getLimit();
  if (limits.includes(Infinity)) return Infinity;
  const sum = pool.keys().reduce((sum: number, key) => sum + getLimit(key), 0);
  return Math.min(sum, pool.options.maxTotal);
}

/** A function that fails counts as 0, so that it cannot break the collection of other metrics. */
function resolveLimit(limit: PerKeyLimit, key: unknown): number {
  if (typeof limit === "number") return limit;
  try {
    return Number(limit(key as never)) || 0;
  } catch {
    return 0;
  }
}
