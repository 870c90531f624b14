// A failure can mean that a pool does not intend to have a capability. The advice names it.

import { TIME_LIMITS } from "../harness/fake_time_support.ts";
import { type Feature, getCapabilityName, type ResolvedAdapter } from "../harness/features.ts";
import type { RuleResult } from "../report.ts";
import { getRule } from "../rules/mod.ts";
import { getGroup } from "./findings.ts";

/** For each feature, the rules and groups that check only that the pool has it. */
const DEFINING_RULES: Partial<Record<Feature, readonly string[]>> = {
  break: ["break"],
  validate: ["validate.idle"],
  activate: ["hooks.order"],
  passivate: ["hooks.order"],
  destroy: ["close.idle"],
  maxTotal: ["cap.loans"],
  maxTotalOverKeys: ["keyed.cap-total"],
  maxWait: ["timeout.rejects"],
  maxIdle: ["max-idle.trims"],
  minIdle: ["min-idle.fills"],
  minTotal: ["idle-time.min-total"],
  minEvictableIdleTime: ["idle-time.evicts"],
  maxLifetime: ["lifetime.idle"],
  maxUses: ["max-uses.retires"],
  signal: ["abort.already", "abort.waiter"],
  fair: ["fair"],
  lifo: ["lend.lifo"],
  fifo: ["lend.fifo"],
  detectsMisuse: ["misuse"],
  rejectsAtCap: ["cap.loans"],
  closeEndsLoans: ["close.loans"],
  reopens: ["close.refuses"],
};

function matchesRule(selectors: readonly string[], id: string): boolean {
  return selectors.includes(id) || selectors.includes(getGroup(id));
}

/** Returns the features that the rule `id` depends on, and whose defining rule has failed. */
function findMissingFeatures(id: string, results: readonly RuleResult[]): Feature[] {
  const needs = getRule(id).needs.flat().map((need): Feature =>
    need === "queue" ? "maxTotal" : need
  );
  const failures = results.filter(({ status }) => status === "failed");
  return (Object.entries(DEFINING_RULES) as [Feature, readonly string[]][])
    .filter(([feature, selectors]) => needs.includes(feature) || matchesRule(selectors, id))
    .filter(([, selectors]) => failures.some((failure) => matchesRule(selectors, failure.id)))
    .map(([feature]) => feature);
}

/**
 * Adds advice to the primary failure of a finding, if a capability that is declared, or that the
 * pool reads without enforcing it, is the only reason why its rule runs.
 *
 * @param results Every result of the run so far.
 */
export function addAdvice(
  result: RuleResult,
  results: readonly RuleResult[],
  { features, unenforced }: ResolvedAdapter,
): RuleResult {
  if (result.status !== "failed" || result.sameAs !== undefined) return result;
  const missing = findMissingFeatures(result.id, results);
  const formatNames = (names: Feature[]) =>
    names.map((name) => `'${getCapabilityName(name, features.has("keyed"))}'`).join(" or ");

  if (unenforced === undefined) {
    const declared = missing.filter((name) => features.has(name) && name !== "destroy");
    if (declared.length === 0) return result;
    const advice = `This rule applies only to a pool with ${formatNames(declared)}: ` +
      "fix that, or stop declaring it";
    return { ...result, advice };
  }
  const isTimed = getRule(result.id).needs.flat().some((need) =>
    TIME_LIMITS.includes(need as never)
  );
  const ignored = unenforced.filter((name) =>
    missing.includes(name) || name === "clock" && isTimed
  );
  if (ignored.length === 0) return result;
  const advice = `The pool or its adapter uses ${formatNames(ignored)}, but it has no effect: ` +
    "fix that, or do not read it";
  return { ...result, advice };
}
