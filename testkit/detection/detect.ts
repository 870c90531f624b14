// Detects a pool's features by running probes on it.

import { awaitAll } from "../harness/await_all.ts";
import { OPTIONAL_HOOKS } from "../harness/factory_proxy.ts";
import {
  type Feature,
  isSync,
  isTrait,
  type ResolvedAdapter,
  SYNC_TRAITS,
  withImplied,
} from "../harness/features.ts";
import { detectAcceptedOptions } from "./accepted_options.ts";
import { detectDesign, detectGuarantees } from "./borrowing.ts";
import { detectHooksAndMethods } from "./hooks.ts";
import { detectOptions } from "./options.ts";
import type { Probe } from "./probe.ts";
import { detectUnenforced } from "./unenforced.ts";

/**
 * Returns `initial` with the features whose effect a probe observes.
 *
 * @param declared The features that need no probe. If it is given, no probe misuses the pool,
 * because a pool that does not declare `detectsMisuse` has undefined behavior after misuse.
 */
async function detectEffects(initial: Probe, declared?: ReadonlySet<Feature>): Promise<Probe> {
  const withHooks = initial.with(...await detectHooksAndMethods(initial));
  const probe = withHooks.with(...await detectDesign(withHooks));
  const features = await awaitAll([
    detectGuarantees(probe, declared === undefined),
    detectOptions(probe, declared ?? new Set()),
  ]);
  return probe.with(...features.flat());
}

/** Returns `adapter` with the features that its pool implements, or reads and ignores. */
export async function detectFeatures(
  adapter: ResolvedAdapter,
  hangTimeout: number,
): Promise<ResolvedAdapter> {
  const { probe: initial, isUsable } = await detectAcceptedOptions(adapter, hangTimeout);
  if (!isUsable) return { ...initial.adapter, unenforced: [] };
  const probe = await detectEffects(initial);
  const unenforced = await detectUnenforced(probe);
  const features = new Set([...probe.adapter.features, ...unenforced]);
  if (unenforced.includes("destroy")) features.delete("noDestroy");
  return { ...probe.adapter, features: withImplied(features), unenforced };
}

/** Returns the declared features of `adapter`, and the detected capabilities that it omits. */
export async function detectUndeclared(
  adapter: ResolvedAdapter,
  hangTimeout: number,
): Promise<Set<Feature>> {
  const declared = adapter.features;
  const { probe, isUsable } = await detectAcceptedOptions(adapter, hangTimeout);
  const { features } = (isUsable ? await detectEffects(probe, declared) : probe).adapter;
  const hasIdleOrder = declared.has("lifo") || declared.has("fifo");
  const added = [...features].filter((name) =>
    !declared.has(name) && !isTrait(name) && !(hasIdleOrder && (name === "lifo" || name === "fifo"))
  );
  // The declared traits stand. Only an added capability brings a detected trait with it.
  const traits: Feature[] = OPTIONAL_HOOKS
    .filter((hook) => added.includes(hook) && isSync(features, hook) && !isSync(declared, hook))
    .map((hook) => SYNC_TRAITS[hook]);
  if (added.includes("maxTotal") && features.has("rejectsAtCap")) traits.push("rejectsAtCap");
  return withImplied([...declared, ...added, ...traits]);
}
