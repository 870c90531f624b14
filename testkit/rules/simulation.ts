import { TIME_LIMITS } from "../harness/fake_time_support.ts";
import type { Profile } from "../simulation/plan.ts";
import { simulate } from "../simulation/simulate.ts";
import type { Need, Rule } from "./support/rule.ts";

function defineSimulationRule(
  id: string,
  title: string,
  { needs = [], ...profile }: Profile & { needs?: Need[] },
): Rule {
  return {
    id: `simulation.${id}`,
    level: "must",
    needs,
    title,
    harm: "A rare order of events hangs a request, leaks an object or lends one twice.",
    execute: (adapter, settings) => simulate(adapter, settings, profile),
  };
}

export const SIMULATION_RULES: readonly Rule[] = [
  defineSimulationRule(
    "orders",
    "Random calls are safe for any completion order of hooks",
    {
      failing: false,
      closing: false,
    },
  ),
  defineSimulationRule("failures", "Random calls are safe while hooks fail at random", {
    failing: true,
    closing: false,
  }),
  defineSimulationRule("closing", "A close at a random time leaks no object", {
    failing: true,
    closing: true,
    needs: ["close"],
  }),
  defineSimulationRule(
    "time",
    "Random calls are safe while waiters time out and objects are retired",
    {
      failing: true,
      closing: false,
      timed: true,
      needs: [TIME_LIMITS],
    },
  ),
];
