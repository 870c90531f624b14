import { parseArgs } from "node:util";
import { type Runtime, RUNTIMES, type Section } from "./scenario.ts";

export const USAGE = `Usage: deno task bench [SECTION or SCENARIO ...] [options]

  --runtime LIST         deno, bun or node, comma-separated
  --implementation LIST  such as millpond,tarn
  --rounds N             how many samples to take of each case
  --time MS              the duration of a sample; the warm-up is proportional to it
  --quick                only check that the cases work: one short round at a tenth of the size
  --profile              write a CPU profile of each case
  --write                rewrite the tables of docs/benchmarks.md: all, or the named sections
  --list                 show the sections, scenarios and implementations`;

/** A section, filtered to the cases that will run. */
export interface PlannedSection extends Section {
  runtimes: readonly Runtime[];
}

/** What the command line asks for. */
export interface Plan {
  action: "help" | "list" | "run" | "write";
  sections: PlannedSection[];
  profile: boolean;
  /** The duration of a sample, in milliseconds. */
  duration: number;
  /** The multiplier of every count of objects, waiters, keys and cycles. */
  scale: number;
}

const OPTIONS = {
  runtime: { type: "string" },
  implementation: { type: "string" },
  rounds: { type: "string" },
  time: { type: "string" },
  quick: { type: "boolean" },
  profile: { type: "boolean" },
  write: { type: "boolean" },
  list: { type: "boolean" },
  help: { type: "boolean", short: "h" },
} as const;

/** Parses the command line. Throws if it has an unknown name, or selects no case. */
export function createPlan(args: string[], allSections: readonly Section[]): Plan {
  const { values, positionals } = parseArgs({ args, options: OPTIONS, allowPositionals: true });
  const { quick = false, profile = false } = values;
  const isSectionId = (name: string): boolean => allSections.some(({ id }) => id === name);
  const isPartial = !positionals.every(isSectionId) || values.runtime || values.implementation ||
    quick || profile;
  if (values.write && isPartial) throw new RangeError("Cannot write a table from a partial run");

  const scenarios = allSections.flatMap((section) => section.scenarios);
  const ids = [...allSections, ...scenarios].map(({ id }) => id);
  const names = scenarios.flatMap(({ cases }) => Object.keys(cases));
  const matchesId = createFilter("section or scenario", positionals, ids);
  const matchesRuntime = createFilter("runtime", values.runtime?.split(","), RUNTIMES);
  const matchesName = createFilter("implementation", values.implementation?.split(","), names);
  const includesOptIn = positionals.length > 0 || values.list;
  const rounds = parsePositiveInteger("rounds", values.rounds) ?? (quick ? 1 : undefined);

  const sections = allSections.map((section) => ({
    ...section,
    rounds: rounds ?? section.rounds,
    ...quick && { peers: [] },
    runtimes: (section.runtimes ?? RUNTIMES).filter(matchesRuntime),
    scenarios: section.scenarios
      .filter(({ id }) => matchesId(section.id) || matchesId(id))
      .filter(() => values.write ? section.isPublished : !section.isOptIn || includesOptIn)
      .map((scenario) => {
        const cases = Object.entries(scenario.cases).filter(([name]) => matchesName(name));
        const targets = quick ? [] : scenario.targets;
        return { ...scenario, targets, cases: Object.fromEntries(cases) };
      })
      .filter(({ cases }) => Object.keys(cases).length > 0),
  })).filter(({ runtimes, scenarios }) => runtimes.length > 0 && scenarios.length > 0);
  if (sections.length === 0) throw new RangeError("Cannot run as the filters select no case");

  return {
    action: (["help", "list", "write"] as const).find((action) => values[action]) ?? "run",
    sections,
    profile,
    duration: parsePositiveInteger("time", values.time) ?? (quick ? 2 : 40),
    scale: quick ? 0.1 : 1,
  };
}

/** An empty `selectedNames` matches every name. Throws if it has one that is not in `knownNames`. */
function createFilter(
  kind: string,
  selectedNames: readonly string[] | undefined,
  knownNames: readonly string[],
): (name: string) => boolean {
  const unknownName = selectedNames?.find((name) => !knownNames.includes(name));
  if (unknownName !== undefined) {
    const choices = [...new Set(knownNames)].map((name) => `'${name}'`).join(", ");
    throw new RangeError(`Cannot find the ${kind} '${unknownName}': choose from ${choices}`);
  }
  return (name) => !selectedNames?.length || selectedNames.includes(name);
}

function parsePositiveInteger(option: string, text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (/^[1-9]\d*$/.test(text)) return Number(text);
  throw new RangeError(
    `Cannot run as '--${option}' must be a positive integer: current value is '${text}'`,
  );
}
