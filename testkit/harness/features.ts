// The features that a rule can need, and their relation to the names that an adapter declares.

import type { HookName } from "../../src/contract/factory.ts";
import type { Capability, Trait } from "../adapter.ts";

/** The features that a pool has by default, each mapped to the trait that removes it. */
export const REMOVED_BY = {
  queue: "rejectsAtCap",
  close: "noClose",
  destroy: "noDestroy",
} as const;

/** A capability, a trait, or a property that follows from them. */
export type Feature = Capability | Trait | keyof typeof REMOVED_BY | "keyed" | "maxTotalOverKeys";

/** A validated adapter, with its declared or detected features. */
export interface ResolvedAdapter {
  readonly name: string;
  readonly features: ReadonlySet<Feature>;
  /**
   * The hooks and options that the pool receives although no rule tests them. An adapter without
   * `capabilities` can forward an option that has no effect, and fail if it is missing.
   */
  readonly extras?: readonly Feature[];
  /** The `features` that the pool reads by name, but whose effect detection did not observe. */
  readonly unenforced?: readonly Feature[];
  create(factory: object, config: object): unknown;
}

/** Completes "Cannot" in the message of a validation error. */
export const ACTION = "check the pool";

export const CAPABILITY_NAMES: readonly Capability[] = [
  "counts",
  "invalidate",
  "break",
  "add",
  "clear",
  "validate",
  "activate",
  "passivate",
  "maxTotal",
  "maxWait",
  "maxIdle",
  "minIdle",
  "minTotal",
  "minEvictableIdleTime",
  "maxLifetime",
  "maxUses",
  "clock",
  "signal",
  "fair",
  "lifo",
  "fifo",
  "detectsMisuse",
];

export const TRAIT_NAMES: readonly Trait[] = [
  "syncHooks",
  "syncCreate",
  "syncActivate",
  "syncValidate",
  "syncPassivate",
  "syncDestroy",
  "noDestroy",
  "noClose",
  "rejectsAtCap",
  "closeEndsLoans",
  "reopens",
];

/** The features for which a capability name of a keyed pool stands. */
export const KEYED_ALIASES: ReadonlyMap<string, readonly Feature[]> = new Map([
  ["maxTotal", ["maxTotal", "maxTotalOverKeys"]],
  ["maxTotalPerKey", ["maxTotal"]],
  ["maxIdlePerKey", ["maxIdle"]],
  ["minIdlePerKey", ["minIdle"]],
  ["minTotalPerKey", ["minTotal"]],
]);

/** The trait that declares each hook as synchronous. */
export const SYNC_TRAITS: Record<HookName, Trait> = {
  create: "syncCreate",
  activate: "syncActivate",
  validate: "syncValidate",
  passivate: "syncPassivate",
  destroy: "syncDestroy",
};

export function isTrait(name: string): boolean {
  return TRAIT_NAMES.includes(name as Trait);
}

/** Whether the pool does not await `hook`. */
export function isSync(features: ReadonlySet<Feature>, hook: HookName): boolean {
  return features.has("syncHooks") || features.has(SYNC_TRAITS[hook]);
}

/** Adds or deletes each feature of `REMOVED_BY`, according to the traits in `explicit`. */
export function withImplied(explicit: Iterable<Feature>): Set<Feature> {
  const features = new Set(explicit);
  for (const [feature, trait] of Object.entries(REMOVED_BY)) {
    features[features.has(trait) ? "delete" : "add"](feature as Feature);
  }
  if (!features.has("maxTotal")) features.delete("queue");
  return features;
}

/** Converts a valid `capabilities` list to features. */
export function toFeatures(capabilities: readonly string[], keyed: boolean): Set<Feature> {
  if (!keyed) return withImplied(capabilities as Feature[]);
  const features = capabilities.flatMap((name) => KEYED_ALIASES.get(name) ?? name as Feature);
  return withImplied([...features, "keyed"]);
}

/** Converts `features` to the `capabilities` list that declares them. */
export function toCapabilities(features: ReadonlySet<Feature>): string[] {
  const isPerKey = features.has("keyed") && !features.has("maxTotalOverKeys");
  return [...CAPABILITY_NAMES, ...TRAIT_NAMES]
    .filter((name) => features.has(name))
    .map((name) => name === "maxTotal" && isPerKey ? "maxTotalPerKey" : name);
}

/** Returns the capability name that declares `feature`, for a plain or a keyed pool. */
export function getCapabilityName(feature: Feature, keyed: boolean): string {
  if (feature === "maxTotalOverKeys") return "maxTotal";
  if (feature === "maxTotal" || feature === "queue") return keyed ? "maxTotalPerKey" : "maxTotal";
  return feature;
}

/**
 * The guarantees that a correct pool can omit, and that no option or hook requests, with their
 * descriptions. A pool that implements part of one has not promised it, and must not fare worse
 * than a pool that has none.
 */
export const OPTIONAL_GUARANTEES: ReadonlyMap<Feature, string> = new Map([
  ["fair", "waiters are served in order of arrival"],
  ["detectsMisuse", "the pool tolerates a second return and a foreign object"],
]);
