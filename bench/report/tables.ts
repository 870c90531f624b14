import type { PlannedSection } from "../runner/plan.ts";
import type { Results, TargetResult } from "../runner/results.ts";
import {
  type Measurement,
  MILLPOND,
  type Runtime,
  type Scenario,
  type Target,
} from "../runner/scenario.ts";

export const RUNTIME_NAMES: Record<Runtime, string> = { deno: "Deno", bun: "Bun", node: "Node" };

const NOT_MEASURED = "not measured";

/** Formats three significant digits, or the whole integer part if it has more. */
export function formatNumber(value: number): string {
  return Math.abs(value) >= 100 ? value.toFixed(0) : value.toPrecision(3);
}

/** Formats a section as a Markdown table: each scenario's measurements, then its targets. */
export function formatSection(section: PlannedSection, results: Results): string {
  const { title, runtimes } = section;
  if (section.layout === "matrix") return `### ${title}\n\n${formatMatrix(section, results)}`;
  const rows = section.scenarios.flatMap((scenario) => {
    const caseRows = Object.keys(scenario.cases).map((name) => [
      name,
      ...runtimes.map((runtime) =>
        formatMeasurement(results.getMeasurement(scenario, runtime, name), scenario.unit)
      ),
    ]);
    const targetRows = scenario.targets.map((target) => [
      target.label,
      ...runtimes.map((runtime) =>
        formatTargetResult(results.evaluateTarget(scenario, runtime, target), target)
      ),
    ]).filter(hasValue);
    return [...caseRows, ...targetRows].map((row, i) => [i === 0 ? scenario.title : "", ...row]);
  });
  const header = ["Scenario", "", ...runtimes.map((runtime) => RUNTIME_NAMES[runtime])];
  return `### ${title}\n\n${formatTable(header, rows)}`;
}

/** Formats a section for the manual: medians in its `layout`, with no targets. */
export function formatPublishedTable(section: PlannedSection, results: Results): string {
  const { title, runtimes, layout, peers = [] } = section;
  const scenarios = section.scenarios.map((scenario) => ({ ...scenario, targets: [] }));
  if (layout === "matrix") return formatMatrix({ ...section, scenarios }, results);

  function formatRow(label: string, scenario: Scenario, name: string): string[] {
    const cells = runtimes.map((runtime) => {
      const median = results.getMeasurement(scenario, runtime, name)?.median;
      if (median === undefined) return NOT_MEASURED;
      const text = `${formatNumber(median)} ${scenario.unit}`;
      const [fastest] = getSpeedups(results, scenario, runtime, peers)
        .sort((a, b) => a.speedup - b.speedup);
      if (fastest === undefined) return text;
      const ratio = `${fastest.speedup.toFixed(2)} × ${fastest.peer}`;
      return `${text}, ${fastest.speedup < 1 ? `**${ratio}**` : ratio}`;
    });
    return [label, ...cells];
  }
  const rows = scenarios.flatMap((scenario) => {
    const names = Object.keys(scenario.cases);
    if (layout === "cases") return names.map((name) => formatRow(name, scenario, name));
    return names.includes(MILLPOND) ? [formatRow(scenario.title, scenario, MILLPOND)] : [];
  });
  return formatTable([title, ...runtimes.map((runtime) => RUNTIME_NAMES[runtime])], rows);
}

/** Formats a row of medians for each implementation, then a row for each target. */
function formatMatrix({ scenarios, runtimes }: PlannedSection, results: Results): string {
  const [{ cases, targets }, runtime] = [scenarios[0]!, runtimes[0]!];
  const caseRows = Object.keys(cases).map((name) => [
    name,
    ...scenarios.map((scenario) => {
      const { median } = results.getMeasurement(scenario, runtime, name)!;
      const rounded = Number(median.toFixed(median < 100 ? 1 : 0));
      return median === Infinity ? "∞" : `${rounded} ${scenario.unit}`.trim();
    }),
  ]);
  const targetRows = targets.map(({ label }, index) => [
    label,
    ...scenarios.map((scenario) => {
      const target = scenario.targets[index];
      if (target === undefined) return "";
      return formatTargetResult(results.evaluateTarget(scenario, runtime, target), target);
    }),
  ]).filter(hasValue);
  return formatTable(["", ...scenarios.map(({ title }) => title)], [...caseRows, ...targetRows]);
}

/** Formats how many targets were met, which were missed, and each case in which a peer is faster. */
export function formatSummary(sections: readonly PlannedSection[], results: Results): string {
  let targetCount = 0;
  const misses: string[] = [];
  const losses: string[] = [];
  for (const { id, scenarios, runtimes, peers = [] } of sections) {
    for (const scenario of scenarios) {
      for (const runtime of runtimes) {
        const prefix = `- ${scenario.title} (${id}), on ${RUNTIME_NAMES[runtime]}`;
        for (const target of scenario.targets) {
          const result = results.evaluateTarget(scenario, runtime, target);
          if (result === undefined) continue;
          targetCount++;
          if (!result.isMet) {
            misses.push(target.denominator ? `${prefix}: ${target.label}` : prefix);
          }
        }
        const fasterPeers = getSpeedups(results, scenario, runtime, peers)
          .filter(({ speedup }) => speedup < 1).map(({ peer }) => peer);
        if (fasterPeers.length > 0) losses.push(`${prefix}: ${fasterPeers.join(", ")}`);
      }
    }
  }
  return [
    ...targetCount > 0 ? [`${targetCount - misses.length} of ${targetCount} targets are met.`] : [],
    ...misses.length > 0 ? ["Missed:", misses.join("\n")] : [],
    ...losses.length > 0 ? ["Where a peer is faster:", losses.join("\n")] : [],
  ].join("\n\n");
}

/** Returns how many times as fast millpond is as each of `peers` that has run. */
function getSpeedups(
  results: Results,
  scenario: Scenario,
  runtime: Runtime,
  peers: readonly string[],
): { peer: string; speedup: number }[] {
  const median = results.getMeasurement(scenario, runtime, MILLPOND)?.median;
  return peers.flatMap((peer) => {
    const peerMedian = results.getMeasurement(scenario, runtime, peer)?.median;
    if (median === undefined || peerMedian === undefined) return [];
    return { peer, speedup: scenario.higherIsBetter ? median / peerMedian : peerMedian / median };
  });
}

function hasValue([, ...cells]: string[]): boolean {
  return cells.some(Boolean);
}

function formatMeasurement(measurement: Measurement | undefined, unit: string): string {
  if (!measurement) return NOT_MEASURED;
  const { median, low, high } = measurement;
  const quartiles = low === high ? "" : ` (${formatNumber(low)}–${formatNumber(high)})`;
  return `${formatNumber(median)} ${unit}${quartiles}`;
}

function formatTargetResult(result: TargetResult | undefined, target: Target): string {
  if (!result) return "";
  const ratio = target.denominator ? `${formatNumber(result.value)}, ` : "";
  const limit = `${target.bound === "at least" ? "≥" : "≤"} ${result.limit}`;
  const status = result.isMet ? "met" : "**missed**";
  return `${ratio}${limit}: ${status}${result.isWithinNoise ? " ~" : ""}`;
}

function formatTable(header: string[], rows: string[][]): string {
  const widths = header.map((_, i) => Math.max(...[header, ...rows].map((row) => row[i]!.length)));
  return [header, widths.map((width) => "-".repeat(width)), ...rows]
    .map((row) => `| ${row.map((cell, i) => cell.padEnd(widths[i]!)).join(" | ")} |`)
    .join("\n");
}
