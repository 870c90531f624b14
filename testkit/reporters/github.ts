// GitHub Actions workflow commands. Every line is a command, so no text can start one of its own.

import type { Report } from "../report.ts";
import { getFindings } from "../runner/findings.ts";
import { escapeWorkflowMessage, escapeWorkflowProperty } from "./escape.ts";
import {
  describeDetection,
  describeFailure,
  describeRegressions,
  getCategory,
  type GetReplay,
  summarizeReport,
} from "./summary.ts";

export interface GithubOptions {
  readonly getReplay: GetReplay;
  /** The path of the adapter, which is the file to annotate. */
  readonly adapterPath: string;
}

/** Returns an annotation for each new finding and capability change, and one for the verdict. */
export function formatGithub(report: Report, { getReplay, adapterPath }: GithubOptions): string {
  const file = escapeWorkflowProperty(adapterPath.replace(/^\.\//, ""));
  function formatAnnotation(command: string, title: string, lines: readonly string[]): string {
    const message = lines.map(escapeWorkflowMessage).join("%0A");
    return `::${command} file=${file},title=${escapeWorkflowProperty(title)}::${message}`;
  }

  const findings = getFindings(report.results).filter(({ known }) => !known);
  const annotations = findings.map(({ primary, others }) => {
    const isError = [primary, ...others].some((result) => getCategory(result) === "failed");
    const lines = describeFailure(primary, getReplay(primary.id));
    if (others.length > 0) lines.push(`Same cause: ${others.map(({ id }) => id).join(", ")}`);
    return formatAnnotation(
      isError ? "error" : "warning",
      `${primary.id}: ${primary.title}`,
      lines,
    );
  });
  const summary = [`${report.name} ${summarizeReport(report)}`, ...describeDetection(report)];
  return [
    ...annotations,
    ...describeRegressions(report).map((line) => formatAnnotation("error", "Baseline", [line])),
    formatAnnotation("notice", "millpond-testkit", summary),
  ].join("\n");
}
