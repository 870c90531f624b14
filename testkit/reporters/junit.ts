// JUnit XML. A test case fails exactly when it prevents the report from being `ok`.

import type { Report, RuleResult } from "../report.ts";
import { escapeXml } from "./escape.ts";
import {
  describeDetection,
  describeFailure,
  describeRegressions,
  getCategory,
  type GetReplay,
  summarizeReport,
} from "./summary.ts";

interface TestCase {
  readonly name: string;
  /** The child element. A test case without one, or with `system-out`, has passed. */
  readonly child?: "failure" | "skipped" | "system-out";
  readonly lines?: readonly string[];
}

function toTestCase(result: RuleResult, getReplay: GetReplay): TestCase {
  const { id, title, message = "", sameAs } = result;
  const name = `${id}: ${title}`;
  const category = getCategory(result);
  if (category === "passed") return { name };
  if (category === "failed" || category === "warning") {
    const lines = describeFailure(result, getReplay(id));
    if (sameAs !== undefined) lines.push(`Same cause as ${sameAs}`);
    if (category === "failed") return { name, child: "failure", lines };
    return { name, child: "system-out", lines: lines.with(0, `Warning: ${message}`) };
  }
  const prefix = { known: "In the baseline: ", waived: "Waived: ", skipped: "" }[category];
  return { name, child: "skipped", lines: [prefix + message] };
}

function formatElement(tag: string, lines: readonly string[]): string {
  const message = tag === "system-out" ? "" : ` message="${escapeXml(lines[0]!)}"`;
  return `<${tag}${message}>${lines.map(escapeXml).join("\n")}</${tag}>`;
}

export function formatJunit(report: Report, { getReplay }: { getReplay: GetReplay }): string {
  const testCases = report.results.map((result) => toTestCase(result, getReplay));
  const regressions = describeRegressions(report);
  if (regressions.length > 0) {
    testCases.push({ name: "capabilities of the baseline", child: "failure", lines: regressions });
  }
  const countChildren = (tag: string) => testCases.filter(({ child }) => child === tag).length;
  const suiteName = escapeXml(report.name);
  const totals = `tests="${testCases.length}" failures="${countChildren("failure")}" errors="0"`;
  const summary = [...describeDetection(report), `${report.name} ${summarizeReport(report)}`];
  return [
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<testsuites name="millpond-testkit" ${totals}>`,
    `  <testsuite name="${suiteName}" ${totals} skipped="${countChildren("skipped")}">`,
    ...testCases.map(({ name, child, lines }) => {
      const start = `    <testcase classname="${suiteName}" name="${escapeXml(name)}"`;
      return child ? `${start}>${formatElement(child, lines!)}</testcase>` : `${start}/>`;
    }),
    `    ${formatElement("system-out", summary)}`,
    "  </testsuite>",
    "</testsuites>",
  ].join("\n");
}
