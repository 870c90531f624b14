// Groups failed rules into findings, one for each cause.

import { type Cause, LIMIT_EXCEEDED, type TestResult, UNSAFE } from "../harness/test_result.ts";
import type { RuleResult } from "../report.ts";
import { CAUSE_MATCHERS, getSharedConditions, hasSubsetOfConditions } from "./causes.ts";

/** A rule's result, before it is compared with the other results. */
export type RawResult = RuleResult & Pick<TestResult, "cause">;

type FailedResult = RawResult & { readonly cause: Cause };

export function getGroup(id: string): string {
  return id.split(".")[0]!;
}

/** Sorts `items` by each of `measures` in ascending order. The sort is stable. */
function sortBy<T>(items: readonly T[], measures: (item: T) => (number | boolean)[]): T[] {
  return [...items].sort((one, other) => {
    const [left, right] = [measures(one), measures(other)];
    return left.map((measure, index) => Number(measure) - Number(right[index])).find(Boolean) ?? 0;
  });
}

function isSimulation({ id }: RawResult): boolean {
  return getGroup(id) === "simulation";
}

/** The rules that test the simplest use of each method. */
export const BASIC_RULES = [
  "lend.made",
  "invalidate.destroys",
  "add.idle",
  "clear.idle",
  "close.idle",
];

/** The groups whose scenarios are more complex than most defects need, simplest first. */
const COMPLEX_GROUPS = ["abort", "timeout", "scale", "simulation"];

/** Ranks the complexity of a rule's scenario. */
function getComplexity({ id }: RawResult): number {
  return COMPLEX_GROUPS.indexOf(getGroup(id));
}

/** Whether a rule is about the relative timing of two events, which most defects do not need. */
function isRace({ id }: RawResult): boolean {
  return /\.(then-|at-|during-|late-|same-tick|after-return)/.test(id);
}

/** Whether a rule's group names one of its conditions, such as `create` for a failed create. */
function isGroupInConditions({ id, cause }: FailedResult): boolean {
  const prefix = getGroup(id) === "timeout" ? "maxWait" : getGroup(id);
  return cause.conditions.some((condition) => condition.startsWith(prefix));
}

/** Whether a rule's group is the subject of the violated invariant: the size limit, or a hook. */
function isAboutViolation({ id, cause: { symptom } }: FailedResult): boolean {
  if (symptom === LIMIT_EXCEEDED) return getGroup(id) === "cap";
  return symptom.startsWith(UNSAFE) && symptom.includes(` its ${getGroup(id)} `);
}

/** A simulation stops at whichever symptom of a defect occurs first, so only conditions count. */
function mayShareCause(simpler: Cause, cause: Cause): boolean {
  return simpler.conditions.length > 0 && hasSubsetOfConditions(simpler, cause);
}

/** Groups `failures` into findings, and maps each id to the primary failure of its finding. */
function findPrimaries(failures: readonly FailedResult[]): Map<string, FailedResult> {
  const findings: FailedResult[][] = [];
  const simplestFirst = sortBy(
    failures,
    (one) => [isSimulation(one), one.cause.conditions.length, getComplexity(one)],
  );
  for (const failure of simplestFirst) {
    const tests = isSimulation(failure) ? [...CAUSE_MATCHERS, mayShareCause] : CAUSE_MATCHERS;
    const [finding] = tests.flatMap((explains) =>
      findings.filter((members) => members.some(({ cause }) => explains(cause, failure.cause)))
    );
    if (finding === undefined) findings.push([failure]);
    else finding.push(failure);
  }
  return new Map(findings.flatMap((members) => {
    const [primary] = sortBy(members, (one) => [
      one.cause.isSetupFailure,
      one.level !== "must",
      isSimulation(one),
      getGroup(one.id) === "scale",
      !isAboutViolation(one),
      one.cause.conditions.length,
      !isGroupInConditions(one),
      !BASIC_RULES.includes(one.id),
      getComplexity(one),
      isRace(one),
      one.trace!.length,
    ]);
    return members.map(({ id }) => [id, primary!] as const);
  }));
}

/** Returns the primary failure that most likely caused a rule's setup to fail. */
function findBlocker(
  { id, cause }: FailedResult,
  primaries: ReadonlyMap<string, FailedResult>,
): FailedResult | undefined {
  const own = primaries.get(id)!;
  if (!own.cause.isSetupFailure) return own;
  const musts = [...primaries.values()].filter((primary) =>
    primary.level === "must" && !primary.cause.isSetupFailure
  );
  return sortBy(musts, (primary) => [-getSharedConditions(primary.cause, cause).length])[0];
}

/**
 * Sets `sameAs` on each failure whose finding has another primary rule. A setup failure becomes a
 * skip if another rule accounts for it.
 *
 * @param context Other results of the same run.
 * @param waivers The waived rules and groups. They account for setup failures in their group.
 */
export function attributeFailures(
  results: readonly RawResult[],
  context: readonly RawResult[],
  waivers: readonly string[],
): RuleResult[] {
  const primaries = findPrimaries(
    [...context, ...results].filter((one): one is FailedResult => "cause" in one),
  );
  return results.map((one) => {
    const { cause, ...result } = one;
    if (cause === undefined) return result;
    const { id, title, level, message } = result;
    const blocker = cause.isSetupFailure
      ? findBlocker(one as FailedResult, primaries)?.id
      : undefined;
    const waived = cause.isSetupFailure
      ? waivers.find((name) => getGroup(name) === getGroup(id))
      : undefined;
    if (blocker !== undefined || waived !== undefined) {
      const skipped = {
        id,
        title,
        level,
        status: "skipped",
        message: `Not reached: ${message}`,
      } as const;
      return blocker === undefined ? skipped : { ...skipped, sameAs: blocker };
    }
    const primary = primaries.get(id)!;
    return primary.id === id ? result : { ...result, sameAs: primary.id };
  });
}

/** The failures that have one cause. */
export interface Finding {
  /** The rule that shows the cause most directly. */
  readonly primary: RuleResult;
  /** The other rules that fail because of it. */
  readonly others: readonly RuleResult[];
  /** Whether the baseline lists all of these rules. */
  readonly known: boolean;
}

/** Returns the findings in `results`, with the `must` findings first. */
export function getFindings(results: readonly RuleResult[]): Finding[] {
  const failed = results.filter(({ status }) => status === "failed");
  const findings = failed.filter(({ sameAs }) => sameAs === undefined).map((primary) => {
    const others = failed.filter(({ sameAs }) => sameAs === primary.id);
    return {
      primary,
      others,
      known: [primary, ...others].every(({ baseline }) => baseline === "known"),
    };
  });
  return sortBy(findings, ({ primary }) => [primary.level !== "must"]);
}
