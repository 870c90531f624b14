/** The runtimes, by the name of their executables. */
export const RUNTIMES = ["deno", "bun", "node"] as const;
export type Runtime = typeof RUNTIMES[number];

/** The name of this library among the implementations. */
export const MILLPOND = "millpond";

/** Takes one sample, over `duration` milliseconds if it is a speed. Throws on a wrong result. */
export type Sampler = (duration: number) => Promise<number>;

/** Sets up one implementation. `scale` multiplies every count: it is 1, except in a quick run. */
export type Case = (scale: number) => Sampler | Promise<Sampler>;

/** The median of several samples, and their quartiles. */
export interface Measurement {
  median: number;
  low: number;
  high: number;
}

/** Identifies one implementation in one scenario, on one runtime. */
export interface CaseId {
  scenario: string;
  runtime: Runtime;
  implementation: string;
}

/** One sample of a case whose runtime is known. */
export interface Sample extends Omit<CaseId, "runtime"> {
  value: number;
}

/** A limit on a measurement, or on the ratio of two. A list stands for its best implementation. */
export interface Target {
  label: string;
  numerator: readonly string[];
  denominator?: readonly string[];
  bound: "at least" | "at most";
  limit: number | Record<Runtime, number>;
}

/** Cases that are sampled alternately and compared with each other. */
export interface Scenario {
  id: string;
  title: string;
  unit: string;
  higherIsBetter?: boolean;
  /** By the name of the implementation. They are null in a section that has `sampleAll`. */
  cases: Record<string, Case | null>;
  targets: readonly Target[];
}

/** Scenarios that share a table. */
export interface Section {
  id: string;
  title: string;
  /** How many samples are taken of each case, on each runtime. */
  rounds: number;
  /** How long a process warms up, in rounds. Without this, every round has a new, cold process. */
  warmUpRounds?: number;
  scenarios: readonly Scenario[];
  /** The implementations that are other libraries. */
  peers?: readonly string[];
  /** The runtimes to run on. The default is all. */
  runtimes?: readonly Runtime[];
  /** The limit on V8's heap, in MiB. */
  heapLimit?: number;
  /** Whether it is so slow that it runs only if it, or one of its scenarios, is named. */
  isOptIn?: boolean;
  /** Whether the manual has its table. */
  isPublished?: boolean;
  /**
   * The rows of its published table. `"summary"`, the default, has one for each scenario, with
   * millpond's median. `"cases"` has one for each case of its only scenario. `"matrix"` also has a
   * column for each scenario, and needs a section with one runtime.
   */
  layout?: "summary" | "cases" | "matrix";
  /** Takes all samples on a runtime at once, for implementations that must share a server. */
  sampleAll?(duration: number, rounds: number, runtime: Runtime): Promise<Sample[]>;
}

/** Creates a case for each implementation. */
export function createCases<Name extends string>(
  names: readonly Name[],
  prepare: (name: Name) => ReturnType<Case>,
): Record<string, Case> {
  return Object.fromEntries(names.map((name) => [name, () => prepare(name)]));
}

/** Creates the target that millpond's own measurement is at most `limit`. */
export function createUpperBound(limit: Target["limit"]): Target {
  return { label: "target", numerator: [MILLPOND], bound: "at most", limit };
}
