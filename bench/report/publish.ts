// Writes results into the manual. The manual has no targets: those are for the benchmark's output.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import {
  describeMachine,
  getPackageVersion,
  getRuntimeVersion,
  PROJECT_ROOT,
  runProgram,
} from "../runner/environment.ts";
import type { PlannedSection } from "../runner/plan.ts";
import type { Results } from "../runner/results.ts";
import { MILLPOND, RUNTIMES } from "../runner/scenario.ts";
import { SECTIONS } from "../scenarios/mod.ts";
import { drawCycleChart } from "./cycle_chart.ts";
import { drawOverloadChart } from "./overload_chart.ts";
import { formatPublishedTable, RUNTIME_NAMES } from "./tables.ts";

const PAGE = "docs/benchmarks.md";
const CHARTED_SCENARIOS = ["one", "100", "10000"];

/** Rewrites the generated blocks of `sections` in the page, and their charts. */
export async function publishResults(
  sections: readonly PlannedSection[],
  results: Results,
): Promise<void> {
  let page = readFileSync(join(PROJECT_ROOT, PAGE), "utf8");
  page = replaceBlock(page, "environment", describeEnvironment());
  for (const section of sections) {
    page = replaceBlock(page, section.id, formatPublishedTable(section, results));
    if (section.id === "overload") writeFormatted("docs/overload.svg", await drawOverloadChart());
    if (section.id !== "cycle") continue;
    const scenarios = section.scenarios.filter(({ id }) => CHARTED_SCENARIOS.includes(id));
    const chart = drawCycleChart(scenarios, [MILLPOND, ...section.peers!], results);
    writeFormatted("docs/benchmarks.svg", chart);
  }
  writeFormatted(PAGE, page);
}

function describeEnvironment(): string {
  const runtimes = RUNTIMES.map((name) => `${RUNTIME_NAMES[name]} ${getRuntimeVersion(name)}`);
  const peerNames = new Set(SECTIONS.flatMap(({ peers = [] }) => peers));
  const peers = [...peerNames].map((name) => `${name} ${getPackageVersion(name)}`);
  return `From \`deno task bench --write\` on ${describeMachine()}, with ${runtimes.join(", ")}. ` +
    `The peers are ${peers.join(", ")}.`;
}

function writeFormatted(path: string, content: string): void {
  writeFileSync(join(PROJECT_ROOT, path), content);
  runProgram("deno", "fmt", path);
}

/** Replaces the text between the two markers of the generated block `name`. */
export function replaceBlock(page: string, name: string, content: string): string {
  const marker = `<!-- generated: ${name} -->`;
  const start = page.indexOf(marker);
  const end = page.indexOf("<!-- end -->", start);
  if (start < 0 || end < 0) throw new Error(`Cannot find the markers of '${name}' in the page`);
  return `${page.slice(0, start)}${marker}\n\n${content}\n\n${page.slice(end)}`;
}
