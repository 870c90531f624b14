/** The version of the JSON formats. It increases when a field is removed or changes its meaning. */
export const JSON_VERSION = 1;

/** A violated `must` is a defect. A `should` is good practice that a pool can omit by design. */
export type Level = "must" | "should";

/** The result of one rule. */
export interface RuleResult {
  /** The rule's stable id. */
  readonly id: string;
  /** The behavior that the rule requires. */
  readonly title: string;
  /** The severity. A failure is a `should` if it concerns a guarantee that was only detected. */
  readonly level: Level;
  /** A `skipped` or `waived` rule was not checked, and `message` is the reason. */
  readonly status: "passed" | "failed" | "skipped" | "waived";
  /** The pool's incorrect behavior, or the reason why the rule was not checked. */
  readonly message?: string;
  /** The events of a failure. The pool's events are indented, and the kit's calls are not. */
  readonly trace?: readonly string[];
  /** The id of another rule that shows the cause of this failure or skip more directly. */
  readonly sameAs?: string;
  /** For a failure that depends on an optional capability: how to resolve it. */
  readonly advice?: string;
  /** If the baseline lists the rule: whether it still fails, or now passes. */
  readonly baseline?: "known" | "fixed";
}

/** The results for one pool. */
export interface Report {
  /** The adapter's name. */
  readonly name: string;
  /**
   * Whether at least one rule was checked, no `must` failed other than those in the baseline, and
   * the pool still has the baseline's capabilities.
   */
  readonly ok: boolean;
  /** The seed that reproduces the simulations. */
  readonly seed: number;
  /** The declared or detected capabilities and traits. Earlier releases omit this field. */
  readonly capabilities?: readonly string[];
  /** The detected capabilities and traits, if the adapter omits `capabilities`. */
  readonly found?: readonly string[];
  /** The detected capabilities that the adapter does not declare, and the rules that need them. */
  readonly undeclared?: { readonly capabilities: readonly string[]; readonly rules: number };
  /** The absent capabilities for which selected rules were skipped, if there are any. */
  readonly unchecked?: readonly string[];
  /** The capabilities that the baseline has and the pool lacks, if there are any. */
  readonly lost?: readonly string[];
  /** The traits that the pool has and the baseline lacks, if there are any. */
  readonly newTraits?: readonly string[];
  /** The result of each selected rule, in the order of the rule list. */
  readonly results: readonly RuleResult[];
}

/** Whether the rule ran to a verdict. */
export function isChecked({ status }: RuleResult): boolean {
  return status === "passed" || status === "failed";
}

/** Whether `result` is a failed `must` that the baseline does not list. */
export function isNewFailure({ level, status, baseline }: RuleResult): boolean {
  return level === "must" && status === "failed" && baseline === undefined;
}
