import type { Clock } from "../../src/contract/clock.ts";
import type { PoolConfig } from "../adapter.ts";
import type { Feature } from "./features.ts";

/** The options that a rule sets. For a keyed pool, the sizes are per key. */
export interface Limits extends Partial<Omit<PoolConfig, "clock">> {
  readonly maxTotalOverKeys?: number;
}

/** The number of concurrent leases that the kit takes from a pool without `maxTotal`. */
export const DEFAULT_SIZE = 4;

export const HOUR = 3_600_000;

/** The options that set a minimum size. */
export const MINIMUMS = ["minIdle", "minTotal"] as const;

const KEYED_NAMES: Partial<Record<Feature, string>> = {
  maxTotal: "maxTotalPerKey",
  maxIdle: "maxIdlePerKey",
  minIdle: "minIdlePerKey",
  minTotal: "minTotalPerKey",
  maxTotalOverKeys: "maxTotal",
};

/**
 * Sets a default for each option in `features`, so that an adapter needs no defaults. No value is
 * `Infinity`, which `setTimeout` treats as 1 and several pools reject.
 */
export function fillLimits(limits: Limits, features: ReadonlySet<Feature>): Limits {
  const maxTotal = features.has("maxTotal") && limits.maxTotal || DEFAULT_SIZE;
  return pickDeclared({
    maxWait: HOUR,
    maxIdle: maxTotal,
    minIdle: 0,
    minTotal: 0,
    minEvictableIdleTime: HOUR,
    maxLifetime: 2 * HOUR,
    maxUses: 1_000_000,
    maxTotalOverKeys: 100,
    ...limits,
    maxTotal,
  }, features);
}

/** Returns the name of `option` in the config of a plain or a keyed pool. */
export function getOptionName(option: Feature, keyed: boolean): string {
  return keyed && KEYED_NAMES[option] || option;
}

/** Returns the `limits` that are in `features`, under their plain or keyed option names. */
export function toConfig(
  limits: Limits & { clock?: Clock },
  features: ReadonlySet<Feature>,
): object {
  const keyed = features.has("keyed");
  const entries = Object.entries(pickDeclared(limits, features));
  return Object.fromEntries(
    entries.map(([name, value]) => [getOptionName(name as Feature, keyed), value]),
  );
}

function pickDeclared(limits: Limits, features: ReadonlySet<Feature>): Limits {
  return Object.fromEntries(
    Object.entries(limits).filter(([name]) => features.has(name as Feature)),
  );
}
