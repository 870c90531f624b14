import { UnmappedPoolError } from "../harness/pool_members.ts";
import { quoteError } from "../harness/test_result.ts";
import { isChecked, type Report, type RuleResult } from "../report.ts";
import { stripControlCharacters } from "../reporters/escape.ts";
import { formatGithub } from "../reporters/github.ts";
import { formatJson } from "../reporters/json.ts";
import { formatJunit } from "../reporters/junit.ts";
import { formatMarkdown } from "../reporters/markdown.ts";
import { formatRulesJson, formatRulesTable, formatRulesText } from "../reporters/rule_list.ts";
import { describeRegressions } from "../reporters/summary.ts";
import { formatText } from "../reporters/text.ts";
import { createBaseline } from "../runner/baseline.ts";
import { selectRules } from "../runner/options.ts";
import type { Adapter } from "../runner/resolve_adapter.ts";
import { Run } from "../runner/run.ts";
import { type Arguments, createUsageError, HELP, parseArguments } from "./arguments.ts";
import { type FileSystem, loadBaseline, loadDefaultExport, saveBaseline } from "./files.ts";
import type { Terminal } from "./terminal.ts";
import { VERSION } from "./version.ts";

const EXIT_CODES = { success: 0, nonconforming: 1, notChecked: 2 };

const REPORT_FORMATTERS = {
  text: formatText,
  json: formatJson,
  markdown: formatMarkdown,
  junit: formatJunit,
  github: formatGithub,
};

function formatRuleList({ format, keyed, only }: Arguments): string {
  if (format === "junit" || format === "github") {
    throw createUsageError(`'--list' has no ${format} format`, "use text, json or markdown");
  }
  const formatters = { text: formatRulesText, json: formatRulesJson, markdown: formatRulesTable };
  return formatters[format](selectRules(keyed, only));
}

function quoteForShell(word: string): string {
  return /^[\w./:@=-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

function formatReport(report: Report, args: Arguments, terminal: Terminal): string {
  const adapterPath = args.paths[0]!;
  const command = `millpond-testkit ${quoteForShell(adapterPath)}${args.keyed ? " --keyed" : ""}`;
  const flags = Object.entries({ seed: report.seed, ...args.integers })
    .map(([name, value]) => `--${name} ${value}`).join(" ");
  return REPORT_FORMATTERS[args.format](report, {
    adapterPath,
    verbose: args.verbose,
    getReplay: (id) => `${command} --only ${id} ${flags}`,
    styleText: (style, text) => terminal.styleText(style, text),
  });
}

async function createRun(args: Arguments, files: FileSystem): Promise<Run> {
  const { paths, keyed, only, waive, integers, baselinePath, updateBaseline } = args;
  if (paths.length !== 1) throw createUsageError("it takes exactly one module");
  const baseline = baselinePath === undefined ? undefined : loadBaseline(files, baselinePath);
  if (baselinePath !== undefined && baseline === undefined && !updateBaseline) {
    throw new TypeError(
      `Cannot find the baseline ${baselinePath}: add --update-baseline to record one`,
    );
  }
  const adapter = await loadDefaultExport(files, paths[0]!);
  if (adapter === undefined) throw createUsageError(`${paths[0]} has no default export`);
  return new Run(adapter as Adapter, keyed, { ...integers, only, waive, baseline });
}

async function runWithProgress(run: Run, terminal: Terminal): Promise<Report> {
  terminal.showProgress("Detecting capabilities");
  try {
    return await run.createReport((running, total) => {
      const ids = running.values().take(3).map(({ id }) => id).toArray();
      const detail = ids.length > 0 ? `, running ${ids.join(", ")}` : "";
      terminal.showProgress(`Checked ${total - running.size} of ${total} rules${detail}`);
    });
  } finally {
    terminal.showProgress("");
  }
}

function assertAnyRuleChecked(report: Report): void {
  if (report.results.some(isChecked) || describeRegressions(report).length > 0) return;
  const [{ id, status, message }] = report.results as [RuleResult];
  throw new TypeError(`Cannot check the pool as no rule was run. ${id} is ${status}: ${message}`);
}

function createAdapterError(path: string, { message, trace }: RuleResult): TypeError {
  const [, location = ""] = /^ {2}create throws( at .*)/m.exec(trace!.join("\n")) ?? [];
  return new TypeError(`Cannot check the pool until ${path} is fixed. ${message}${location}`);
}

async function checkAdapter(
  args: Arguments,
  terminal: Terminal,
  files: FileSystem,
): Promise<number> {
  const run = await createRun(args, files);
  if (args.baselinePath !== undefined && !args.updateBaseline && !run.baseline.capabilities) {
    terminal.printError(
      "The baseline has no capabilities, so a lost one is not detected. Run --update-baseline",
    );
  }
  const report = await runWithProgress(run, terminal);
  assertAnyRuleChecked(report);
  const { adapterFailure } = run;
  // A person needs only the error below, but a program expects a report.
  if (!adapterFailure || args.format !== "text") {
    terminal.print(formatReport(report, args, terminal));
  }
  if (adapterFailure) throw createAdapterError(args.paths[0]!, adapterFailure);
  if (!args.updateBaseline) return report.ok ? EXIT_CODES.success : EXIT_CODES.nonconforming;
  saveBaseline(files, args.baselinePath!, formatJson(createBaseline(report, run.baseline)));
  terminal.printError(stripControlCharacters(`Recorded the baseline ${args.baselinePath}`));
  return EXIT_CODES.success;
}

/** Runs the command with the arguments `argv`, and returns its exit code. */
export async function runCommand(
  argv: readonly string[],
  terminal: Terminal,
  files: FileSystem,
): Promise<number> {
  try {
    const args = parseArguments(argv);
    if (args.action === "check") return await checkAdapter(args, terminal, files);
    if (args.action === "list") terminal.print(formatRuleList(args));
    else terminal.print(args.action === "help" ? HELP : VERSION);
    return EXIT_CODES.success;
  } catch (error) {
    const message = error instanceof Error ? error.message : quoteError(error);
    terminal.printError(
      error instanceof UnmappedPoolError ? message : stripControlCharacters(message),
    );
    return EXIT_CODES.notChecked;
  }
}
