import {
  COUNT,
  FUNCTION,
  isNumber,
  isWithinEditDistance,
  OBJECT,
  STRING,
  validateArgument,
  type Validator,
} from "../../src/util/validation.ts";
import { ACTION } from "../harness/features.ts";
import type { RuleResult } from "../report.ts";
import { getRules } from "../rules/mod.ts";
import type { Rule } from "../rules/support/rule.ts";
import { getGroup } from "./findings.ts";

/** The options of a run of the kit. */
export interface CheckOptions {
  /**
   * The seed of the simulations, a non-negative integer.
   *
   * @default {1}
   */
  seed?: number | undefined;
  /**
   * The number of random sequences in each simulation. It also scales the longest `scale` rules.
   *
   * @default {50}
   */
  runs?: number | undefined;
  /** The ids of the rules to run. A group, such as `"close"`, selects all its rules. */
  only?: readonly string[] | undefined;
  /** The rules or groups not to run, mapped to the reason, which the report shows. */
  waive?: Readonly<Record<string, string>> | undefined;
  /**
   * The parsed JSON of a baseline file or of an earlier report. The report is `ok` despite the
   * failures that it lists, and is not `ok` if the pool has lost a capability that it lists.
   */
  baseline?: object | undefined;
  /**
   * The hang timeout: how many milliseconds a pool can be inactive before it counts as hung. Raise
   * it for a pool with longer real timers, such as a retry delay.
   *
   * @default {3000}
   */
  patience?: number | undefined;
  /** Called with each result, in the order of the report. */
  onResult?: ((result: RuleResult) => void) | undefined;
}

const POSITIVE_INTEGER: Validator = {
  expected: "a positive integer",
  hasType: isNumber,
  isInRange: (value) => Number.isInteger(value) && value > 0,
};

const WAIVER_REASON: Validator = {
  expected: "the reason for the waiver",
  hasType: (value) => typeof value === "string" && value.trim() !== "",
};

export const CHECK_OPTIONS: Record<keyof CheckOptions, Validator> = {
  seed: COUNT,
  runs: POSITIVE_INTEGER,
  only: {
    expected: "an array of one or more rule ids",
    hasType: (value) => Array.isArray(value) && value.length > 0 && value.every(STRING.hasType),
  },
  waive: OBJECT,
  baseline: OBJECT,
  patience: POSITIVE_INTEGER,
  onResult: FUNCTION,
};

/** The names that other test tools use for an option or a flag. */
export const OPTION_ALIASES: Readonly<Record<string, string>> = {
  timeout: "patience",
  filter: "only",
  grep: "only",
  rule: "only",
  rules: "only",
  skip: "waive",
  exclude: "waive",
  ignore: "waive",
  iterations: "runs",
};

function validateRuleIds(option: string, ids: readonly string[], keyed: boolean): void {
  const knownIds = new Set(getRules(keyed).flatMap(({ id }) => [id, getGroup(id)]));
  const unknownId = ids.find((id) => !knownIds.has(id));
  if (unknownId === undefined) return;
  const findWithin = (distance: number) =>
    knownIds.values().find((id) => isWithinEditDistance(unknownId.toLowerCase(), id, distance));
  const match = findWithin(0) ?? findWithin(1) ?? findWithin(2);
  throw new TypeError(
    `Cannot ${ACTION} as '${option}' names "${unknownId}", which is not a rule for this kind of ` +
      `pool${match === undefined ? "" : `: use "${match}"`}`,
  );
}

/** Validates `waive`, and returns the reason for each rule id or group. */
export function resolveWaivers(
  keyed: boolean,
  waive: Readonly<Record<string, string>>,
): Map<string, string> {
  validateRuleIds("waive", Object.keys(waive), keyed);
  for (const [id, reason] of Object.entries(waive)) {
    validateArgument(ACTION, `waive["${id}"]`, reason, WAIVER_REASON);
  }
  return new Map(Object.entries(waive));
}

/** Validates `only`, and returns the rules that it selects. The default is all rules. */
export function selectRules(keyed: boolean, only: readonly string[] | undefined): Rule[] {
  const rules = getRules(keyed);
  if (only === undefined) return rules;
  validateRuleIds("only", only, keyed);
  return rules.filter(({ id }) => only.includes(id) || only.includes(getGroup(id)));
}
