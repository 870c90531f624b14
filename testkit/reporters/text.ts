// The report for a terminal.

import { truncateTrace } from "../harness/test_result.ts";
import type { Report, RuleResult } from "../report.ts";
import { type Finding, getFindings } from "../runner/findings.ts";
import { stripControlCharacters } from "./escape.ts";
import {
  type Category,
  describeDetection,
  describeFailure,
  describeRegressions,
  getCategory,
  type GetReplay,
  summarizeReport,
} from "./summary.ts";

/** The formats of `styleText` that the report uses. */
export type Style = "green" | "red" | "yellow" | "dim";

export interface TextOptions {
  readonly getReplay: GetReplay;
  /** Whether to show every rule, and complete traces. */
  readonly verbose: boolean;
  styleText(style: Style, text: string): string;
}

/** The maximum length of a report that is not verbose. */
const MAX_LINES = 120;

/** The trace lengths to try for each failed `must`, until the report fits in `MAX_LINES`. */
const TRACE_LENGTHS = [20, 14, 8, 4, 0];

/** The default maximum number of ids in a list. */
const MAX_IDS = 6;

const INDENT = "     ";

const LABELS: Record<Category, readonly [label: string, style: Style]> = {
  passed: ["pass", "green"],
  failed: ["FAIL", "red"],
  warning: ["warn", "yellow"],
  known: ["open", "dim"],
  skipped: ["skip", "dim"],
  waived: ["skip", "dim"],
};

function formatIds(results: readonly RuleResult[], maxIds = MAX_IDS): string {
  const ids = results.slice(0, maxIds).map(({ id }) => id).join(", ");
  return results.length > maxIds ? `${ids} and ${results.length - maxIds} more` : ids;
}

function formatHeading(
  result: RuleResult,
  options: TextOptions,
  category = getCategory(result),
): string {
  const [label, style] = LABELS[category];
  return `${options.styleText(style, label)} ${result.id}: ${result.title}`;
}

/** Returns the most severe category among the rules of a finding. */
function getFindingCategory({ primary, others }: Finding): Category {
  const categories = [primary, ...others].map(getCategory);
  return (["failed", "warning"] as const).find((name) => categories.includes(name)) ?? "known";
}

/** Formats `finding` with up to `traceLength` lines of its trace. With 0, only its message. */
function formatFinding(finding: Finding, traceLength: number, options: TextOptions): string[] {
  const { primary, others, known } = finding;
  const { getReplay, verbose } = options;
  const heading = formatHeading(primary, options, getFindingCategory(finding));
  if (known && !verbose) return [heading];
  const body = traceLength === 0
    ? [stripControlCharacters(primary.message!), ...primary.advice ? [primary.advice] : []]
    : describeFailure(
      { ...primary, trace: truncateTrace(primary.trace!, traceLength) },
      getReplay(primary.id),
    );
  if (others.length > 0) {
    body.push(`Same cause: ${formatIds(others, verbose ? Infinity : MAX_IDS)}`);
  }
  const unlisted = [primary, ...others].filter(({ baseline }) => baseline === undefined);
  if (!known && unlisted.length <= others.length) {
    body.push(`Not in the baseline: ${formatIds(unlisted)}`);
  }
  return [heading, ...body.map((line) => INDENT + line)];
}

function formatAllRules({ results }: Report, options: TextOptions): string[] {
  const findings = getFindings(results);
  return results.flatMap((result) => {
    const finding = findings.find(({ primary }) => primary === result);
    if (finding !== undefined) return formatFinding(finding, Infinity, options);
    const { status, message, sameAs } = result;
    const heading = formatHeading(result, options);
    if (status === "failed") return `${heading} (same cause as ${sameAs})`;
    if (message === undefined) return heading;
    return `${heading} (${status === "waived" ? "waived: " : ""}${
      stripControlCharacters(message)
    })`;
  });
}

/** Formats each new failure in as much detail as fits in `maxLines`, and other findings briefly. */
function formatFindings({ results }: Report, maxLines: number, options: TextOptions): string[] {
  // The first rule shows whether the adapter works at all.
  const firstPass = results.slice(0, 1).filter(({ status }) => status === "passed");
  const { failures = [], others = [] } = Object.groupBy(
    getFindings(results),
    (finding) => getFindingCategory(finding) === "failed" ? "failures" : "others",
  );
  const brief = others.flatMap((finding) => formatFinding(finding, 0, options));
  let lines: string[] = [];
  for (const traceLength of TRACE_LENGTHS) {
    lines = [
      ...firstPass.map((result) => formatHeading(result, options)),
      ...failures.flatMap((finding) => ["", ...formatFinding(finding, traceLength, options)]),
      ...brief.length > 0
        ? ["", ...brief, `${INDENT}For the trace of any rule, add --only <id>`]
        : [],
    ];
    if (lines.length <= maxLines) return lines;
  }
  return [...lines.slice(0, maxLines - 1), "... and more: add --verbose to see them"];
}

function formatSummary(report: Report): string[] {
  const { name, results } = report;
  const fixed = results.filter(({ baseline }) => baseline === "fixed");
  const { failed, warning } = Object.groupBy(getFindings(results), getFindingCategory);
  const formatPrimaries = (findings: Finding[]) =>
    formatIds(findings.map(({ primary }) => primary), Infinity);
  const detection = describeDetection(report);
  return [
    "",
    ...detection.length > 0 ? [...detection, ""] : [],
    ...fixed.length > 0
      ? [`Fixed since the baseline: ${formatIds(fixed)}. Run --update-baseline`]
      : [],
    ...warning ? [`Warnings: ${formatPrimaries(warning)}`] : [],
    ...failed ? [`Failed: ${formatPrimaries(failed)}`] : [],
    ...describeRegressions(report),
    `${stripControlCharacters(name)} ${summarizeReport(report)}`,
  ];
}

export function formatText(report: Report, options: TextOptions): string {
  const summary = formatSummary(report);
  const body = options.verbose
    ? formatAllRules(report, options)
    : formatFindings(report, MAX_LINES - summary.length, options);
  return [...body, ...summary].join("\n");
}
