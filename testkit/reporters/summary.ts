// The sentences that all report formats share.

import { isTrait, OPTIONAL_GUARANTEES } from "../harness/features.ts";
import { isChecked, type Report, type RuleResult } from "../report.ts";
import { getRule } from "../rules/mod.ts";
import { stripControlCharacters } from "./escape.ts";

/** Returns the command or options that run the rule `id` again. */
export type GetReplay = (id: string) => string;

export function formatCount(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

/** Returns the lines that describe the failed `result`. */
export function describeFailure(result: RuleResult, replay: string): string[] {
  const { id, message, trace, advice } = result;
  return [
    message!,
    ...trace!.map((line) => `  | ${line}`),
    `In production: ${getRule(id).harm}`,
    ...advice === undefined ? [] : [advice],
    `Replay with ${replay}`,
  ].map(stripControlCharacters);
}

function quoteNames(names: readonly string[]): string {
  return names.map((name) => `"${name}"`).join(", ");
}

/** Returns the lines that describe the detected capabilities which the adapter does not declare. */
export function describeDetection(
  { found, undeclared, unchecked = [] }: Pick<Report, "found" | "undeclared" | "unchecked">,
): string[] {
  if (undeclared !== undefined) {
    const ruleCount = formatCount(undeclared.rules, "more rule");
    return [
      `The pool appears to have undeclared capabilities. To run ${ruleCount}, add:`,
      `  ${quoteNames(undeclared.capabilities)}`,
    ];
  }
  if (found === undefined) return [];
  const traits = found.filter(isTrait).join(", ");
  return [
    "The kit detected these capabilities. Add any that are missing, and paste the line into the " +
    "adapter:",
    `  capabilities: [${quoteNames(found)}],`,
    ...traits
      ? [`These traits are assumed to be by design. Remove any that is a fault: ${traits}`]
      : [],
    ...OPTIONAL_GUARANTEES.entries().filter(([name]) => unchecked.includes(name))
      .map(([name, guarantee]) =>
        `The kit could not confirm that ${guarantee}. To require that, add "${name}"`
      ),
  ];
}

/** Returns a sentence for each kind of capability change since the baseline. */
export function describeRegressions(
  { lost, newTraits }: Pick<Report, "lost" | "newTraits">,
): string[] {
  const remedy = "If that is intended, run --update-baseline";
  return [
    ...lost ? [`Capabilities lost since the baseline: ${lost.join(", ")}. ${remedy}`] : [],
    ...newTraits ? [`Traits added since the baseline: ${newTraits.join(", ")}. ${remedy}`] : [],
  ];
}

/** A missing `await`, for example, is indistinguishable from a synchronous hook. */
function describeAssumptions({ found = [], undeclared }: Report): string {
  if (undeclared !== undefined) return " in its declared capabilities";
  const traits = found.filter(isTrait);
  if (traits.length === 0) return "";
  return ` if ${traits.join(", ")} ${traits.length > 1 ? "are" : "is"} by design`;
}

/** The category of a result in the summary. */
export type Category = "passed" | "failed" | "warning" | "known" | "skipped" | "waived";

export function getCategory({ status, level, baseline }: RuleResult): Category {
  if (status !== "failed") return status;
  if (baseline === "known") return "known";
  return level === "must" ? "failed" : "warning";
}

function describeVerdict(report: Report): string {
  const { ok, results } = report;
  if (!ok && !results.some(isChecked) && describeRegressions(report).length === 0) {
    return "was not checked";
  }
  if (!ok) return "does not conform";
  const hasKnownFailure = results.some(({ status, level }) =>
    status === "failed" && level === "must"
  );
  return (hasKnownFailure ? "has no new failure" : "conforms") + describeAssumptions(report);
}

/** Returns the verdict, which completes a sentence that starts with the pool's name. */
export function summarizeReport(report: Report): string {
  const { results, seed, unchecked } = report;
  const groups = Object.groupBy(results, getCategory);
  const counts = [`${groups.passed?.length ?? 0} passed`];
  for (const category of ["failed", "warning", "known", "skipped", "waived"] as const) {
    const count = groups[category]?.length;
    if (count === undefined) continue;
    if (category === "warning") counts.push(formatCount(count, category));
    else counts.push(`${count} ${category === "known" ? "in the baseline" : category}`);
  }
  const gaps = unchecked === undefined ? "" : `. Not checked: ${unchecked.join(", ")}`;
  return `${describeVerdict(report)}: ${counts.join(", ")} (seed ${seed})${gaps}`;
}
