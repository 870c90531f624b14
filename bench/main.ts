// The benchmark. Results go to standard output and progress to standard error. See `--help`.
import process from "node:process";
import { publishResults } from "./report/publish.ts";
import { formatSection, formatSummary } from "./report/tables.ts";
import { PROFILE_DIRECTORY } from "./runner/case_process.ts";
import { describeMachine } from "./runner/environment.ts";
import { createPlan, type Plan, type PlannedSection, USAGE } from "./runner/plan.ts";
import { Results } from "./runner/results.ts";
import { measureScenario } from "./runner/rounds.ts";
import { SECTIONS } from "./scenarios/mod.ts";
import { OVERLOAD_SECTIONS } from "./scenarios/overload.ts";

function formatElapsedTime(): string {
  return `${Math.round(performance.now() / 1000)} s`;
}

/** Measures and prints every section. Returns whether every case ran. */
async function runSections(plan: Plan, results: Results): Promise<boolean> {
  const { sections } = plan;
  let succeeded = true;

  console.log(`${describeMachine()}. Medians (quartiles); ~ marks a limit between the quartiles.`);
  if (plan.scale !== 1) console.log("This is a quick run, too short for its results to be valid.");
  for (const [index, section] of sections.entries()) {
    const logProgress = (id: string): void =>
      console.error(`[${formatElapsedTime()}, section ${index + 1} of ${sections.length}] ${id}`);
    if (section.sampleAll) {
      logProgress(section.id);
      for (const runtime of section.runtimes) {
        for (const sample of await section.sampleAll(plan.duration, section.rounds, runtime)) {
          results.add({ ...sample, runtime }, sample.value);
        }
      }
    } else {
      for (const scenario of section.scenarios) {
        logProgress(scenario.id);
        await measureScenario(scenario, section, plan, results).catch((error: Error) => {
          console.error(error.message);
          succeeded = false;
        });
      }
    }
    console.log(`\n${formatSection(section, results)}\n`);
  }
  console.log(formatSummary(sections, results));
  console.error(`Done in ${formatElapsedTime()}.`);
  if (plan.profile) console.error(`Profiles are in ${PROFILE_DIRECTORY}.`);
  return succeeded;
}

function listSections(sections: readonly PlannedSection[]): void {
  for (const { id, title, scenarios } of sections) {
    console.log(`${id.padEnd(20)}${title}`);
    for (const { id, title, cases } of scenarios) {
      console.log(`  ${id.padEnd(17)} ${title} [${Object.keys(cases).join("; ")}]`);
    }
  }
}

/** Returns the exit code: 1 if a case failed, 2 for bad arguments. A missed target is no failure. */
async function main(args: string[]): Promise<number> {
  let plan: Plan;
  try {
    plan = createPlan(args, [...SECTIONS, ...OVERLOAD_SECTIONS]);
  } catch (error) {
    console.error(`${(error as Error).message}\n\n${USAGE}`);
    return 2;
  }
  if (plan.action === "help") console.log(USAGE);
  else if (plan.action === "list") listSections(plan.sections);
  else {
    const results = new Results();
    if (!await runSections(plan, results)) return 1;
    if (plan.action === "write") await publishResults(plan.sections, results);
  }
  return 0;
}

process.exitCode = await main(process.argv.slice(2));
