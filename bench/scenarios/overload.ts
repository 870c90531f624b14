import {
  MILLPOND,
  type Sample,
  type Scenario,
  type Section,
  type Target,
} from "../runner/scenario.ts";
import { type ConfigurationName, CONFIGURATIONS, HTTP_POOLS } from "./overload/configurations.ts";
import { runHttpLoad } from "./overload/http.ts";
import { type LoadName, type LoadResult, LOADS } from "./overload/loads.ts";
import { simulateLoad } from "./overload/simulation.ts";

type Metric = keyof LoadResult;

/** How many servers are under each load concurrently: at most 2000 requests a second in all. */
const HTTP_CONCURRENCY: Record<LoadName, number> = { surge: 2, slowdown: 7, bursts: 4 };

const METRICS = {
  goodput: { title: "in time", unit: "%", bound: "at least", limit: 95 },
  medianWait: { title: "wait", unit: "ms", bound: "at most", limit: 120 },
  recoveryTime: { title: "recovery", unit: "ms", bound: "at most", limit: 1000 },
  rejectedCount: { title: "rejected", unit: "", bound: "at most", limit: 0 },
} as const satisfies Record<Metric, Partial<Scenario & Target>>;

const COLUMNS: Record<LoadName, Metric[]> = {
  surge: ["goodput", "medianWait", "recoveryTime"],
  slowdown: ["goodput", "medianWait", "recoveryTime"],
  bursts: ["rejectedCount"],
};

interface SectionConfig extends Pick<Section, "id" | "title" | "rounds" | "isOptIn"> {
  names: string[];
  /** The implementations that must meet the targets. */
  targetNames: string[];
  getConcurrency(load: LoadName): number;
  runLoad(load: LoadName, name: string, seed: number): Promise<LoadResult>;
}

/** One run of a load yields a sample for each of its metrics, and each round has its own seed. */
function createSection(config: SectionConfig): Section {
  const { names, targetNames, getConcurrency, runLoad, ...section } = config;
  const loads = Object.keys(LOADS) as LoadName[];
  const getScenarioId = (load: LoadName, metric: string) => `${section.id}-${load}-${metric}`;

  async function sampleLoad(
    load: LoadName,
    implementation: string,
    seed: number,
  ): Promise<Sample[]> {
    const result = await runLoad(load, implementation, seed);
    return COLUMNS[load].map((metric) => (
      { scenario: getScenarioId(load, metric), implementation, value: result[metric] }
    ));
  }

  return {
    ...section,
    runtimes: ["deno"],
    layout: "matrix",
    isPublished: true,
    scenarios: loads.flatMap((load) =>
      COLUMNS[load].map((metric) => {
        const { title, unit, bound, limit } = METRICS[metric];
        return {
          id: getScenarioId(load, metric),
          title: `${load[0]!.toUpperCase()}${load.slice(1)}: ${title}`,
          unit,
          cases: Object.fromEntries(names.map((name) => [name, null])),
          targets: targetNames.map((name) => (
            { label: `target for ${name}`, numerator: [name], bound, limit }
          )),
        };
      })
    ),
    async sampleAll(_duration, rounds) {
      const samples = [];
      for (const load of loads) {
        const scenario = this.scenarios.find(({ id }) => id.startsWith(getScenarioId(load, "")));
        const runs = Object.keys(scenario?.cases ?? {}).flatMap((name) =>
          Array.from({ length: rounds }, (_, round) => ({ name, seed: round + 1 }))
        );
        while (runs.length > 0) {
          const batch = runs.splice(0, getConcurrency(load));
          samples.push(
            ...await Promise.all(batch.map(({ name, seed }) => sampleLoad(load, name, seed))),
          );
        }
      }
      return samples.flat();
    },
  };
}

const TARGET_CONFIGURATIONS: ConfigurationName[] = ["with a signal", "shedLoad"];

export const OVERLOAD_SECTIONS: readonly Section[] = [
  createSection({
    id: "overload",
    title: "Overload, on the virtual clock",
    rounds: 3,
    names: Object.keys(CONFIGURATIONS),
    targetNames: TARGET_CONFIGURATIONS,
    getConcurrency: () => 1,
    runLoad: (load, name, seed) => simulateLoad(LOADS[load], name as ConfigurationName, seed),
  }),
  createSection({
    id: "http",
    title: "Overload, in real time over HTTP",
    rounds: 1,
    isOptIn: true,
    names: Object.keys(HTTP_POOLS),
    targetNames: TARGET_CONFIGURATIONS.map((name) => `${MILLPOND} ${name}`),
    getConcurrency: (load) => HTTP_CONCURRENCY[load],
    runLoad: runHttpLoad,
  }),
];
