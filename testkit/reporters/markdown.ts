import type { Report } from "../report.ts";
import { getFindings } from "../runner/findings.ts";
import { escapeMarkdown } from "./escape.ts";
import {
  describeDetection,
  describeFailure,
  describeRegressions,
  type GetReplay,
  summarizeReport,
} from "./summary.ts";

export interface MarkdownOptions {
  readonly getReplay: GetReplay;
  /** Whether the table also has the rules that passed or were skipped. */
  readonly verbose: boolean;
}

export function formatTable(header: string[], rows: string[][]): string {
  return [header, header.map(() => "---"), ...rows].map((row) => `| ${row.join(" | ")} |`)
    .join("\n");
}

export function formatMarkdown(report: Report, { getReplay, verbose }: MarkdownOptions): string {
  const rows = report.results
    .filter(({ status, baseline }) => verbose || baseline || ["failed", "waived"].includes(status))
    .map(({ id, level, status, message = "", sameAs, baseline }) => [
      `\`${id}\``,
      level,
      baseline === undefined ? status : `${status} (${baseline})`,
      sameAs === undefined ? escapeMarkdown(message) : `See \`${sameAs}\``,
    ]);
  // The content of an indented code block, unlike that of a fenced one, cannot end the block.
  const sections = getFindings(report.results).flatMap(({ primary }) => [
    `## \`${primary.id}\`: ${primary.title}`,
    describeFailure(primary, getReplay(primary.id)).map((line) => `    ${line}`).join("\n"),
  ]);
  return [
    `# ${escapeMarkdown(report.name)}`,
    `The pool ${summarizeReport(report)}.`,
    ...describeRegressions(report),
    ...describeDetection(report).map((line) => line.replace(/^ {2}/, "    ")),
    ...rows.length > 0 ? [formatTable(["Rule", "Level", "Status", "Detail"], rows)] : [],
    ...sections,
  ].join("\n\n");
}
