import type { CaseId, Measurement, Runtime, Scenario, Target } from "./scenario.ts";

const ONE: Measurement = { median: 1, low: 1, high: 1 };

/** The evaluation of a target on one runtime. */
export interface TargetResult {
  value: number;
  limit: number;
  isMet: boolean;
  /** Whether the limit lies between the quartiles, so that noise could change `isMet`. */
  isWithinNoise: boolean;
}

/** The samples taken so far. */
export class Results {
  readonly #samples = new Map<string, number[]>();

  add({ scenario, runtime, implementation }: CaseId, ...samples: number[]): void {
    const key = [scenario, runtime, implementation].join();
    this.#samples.set(key, [...this.#samples.get(key) ?? [], ...samples].sort((a, b) => a - b));
  }

  /** Returns `undefined` for a case that has not run. */
  getMeasurement(scenario: Scenario, runtime: Runtime, name: string): Measurement | undefined {
    const sorted = this.#samples.get([scenario.id, runtime, name].join());
    if (sorted === undefined) return undefined;
    const middle = (sorted.length - 1) / 2;
    const median = (sorted[Math.floor(middle)]! + sorted[Math.ceil(middle)]!) / 2;
    const quarter = Math.floor(middle / 2);
    return { median, low: sorted[quarter]!, high: sorted.at(-1 - quarter)! };
  }

  /** Returns `undefined` unless every implementation that `target` names has run. */
  evaluateTarget(scenario: Scenario, runtime: Runtime, target: Target): TargetResult | undefined {
    const numerator = this.#getBest(scenario, runtime, target.numerator);
    const denominator = target.denominator
      ? this.#getBest(scenario, runtime, target.denominator)
      : ONE;
    if (!numerator || !denominator) return undefined;
    const limit = typeof target.limit === "number" ? target.limit : target.limit[runtime];
    const meetsLimit = (value: number): boolean =>
      target.bound === "at least" ? value >= limit : value <= limit;
    const value = numerator.median / denominator.median;
    const isWithinNoise =
      meetsLimit(numerator.low / denominator.high) !== meetsLimit(numerator.high / denominator.low);
    return { value, limit, isMet: meetsLimit(value), isWithinNoise };
  }

  #getBest(
    scenario: Scenario,
    runtime: Runtime,
    names: readonly string[],
  ): Measurement | undefined {
    const measurements = names.flatMap((name) =>
      this.getMeasurement(scenario, runtime, name) ?? []
    );
    if (measurements.length < names.length) return undefined;
    return measurements.sort((a, b) => a.median - b.median).at(scenario.higherIsBetter ? -1 : 0);
  }
}
