import { type HookName, HOOKS } from "../../src/contract/factory.ts";
import type { Limits } from "../harness/config.ts";
import { type Feature, isSync } from "../harness/features.ts";

type Action =
  | "borrow"
  | "borrowWithSignal"
  | "return"
  | "invalidate"
  | "abort"
  | "succeed"
  | "reject"
  | "refuse"
  | "add"
  | "clear"
  | "elapse"
  | "expire"
  | "quiesce"
  | "close";

/** One action. It is valid in every state, so any steps can be removed from a plan. */
export interface Step {
  readonly action: Action;
  /**
   * The index of the key, lease, waiter or held hook, modulo their number. If there is none, the
   * step has no effect.
   */
  readonly pick: number;
  /** Restricts `pick` to one hook, so that removing other steps does not change the target. */
  readonly hook?: HookName;
  /** The number of microtasks before the next step. By default, all pending work runs. */
  readonly microtasks?: number;
}

/** The complete input of one simulated run. */
export interface Plan {
  readonly limits: Limits;
  /** The hooks that are held until a step settles them. The others succeed immediately. */
  readonly gated: readonly HookName[];
  readonly steps: readonly Step[];
}

/** The weight of each action, and the feature that it needs. */
const ACTIONS: Record<Exclude<Action, "close" | "expire">, [weight: number, needs?: Feature]> = {
  borrow: [6],
  borrowWithSignal: [3, "signal"],
  return: [7],
  invalidate: [2, "invalidate"],
  abort: [2, "signal"],
  succeed: [10],
  reject: [2],
  refuse: [1],
  add: [1, "add"],
  clear: [1, "clear"],
  elapse: [2, "clock"],
  quiesce: [1],
};

const DURATIONS = { maxWait: 1000, minEvictableIdleTime: 700, maxLifetime: 1500 };

/**
 * Returns a generator of integers below a bound: a Weyl sequence through MurmurHash3's finalizer.
 */
function createRandom(seed: number, run: number): (bound: number) => number {
  function mix(value: number): number {
    value = Math.imul(value ^ value >>> 16, 0x85ebca6b);
    value = Math.imul(value ^ value >>> 13, 0xc2b2ae35);
    return (value ^ value >>> 16) >>> 0;
  }
  let state = mix(mix(mix(seed) + seed / 2 ** 32) + run);
  return (bound) => mix(state = state + 0x9e3779b9 | 0) % bound;
}

export interface Profile {
  readonly failing: boolean;
  readonly closing: boolean;
  /** Whether every run has a time limit, and actions in the tick in which it takes effect. */
  readonly timed?: boolean;
}

/**
 * Generates the plan of one run. Each omits some options and actions, to test the rest in depth.
 */
export function generatePlan(
  features: ReadonlySet<Feature>,
  { seed, run, failing, closing, timed }: Profile & { seed: number; run: number },
): Plan {
  const randomBelow = createRandom(seed, run);
  const maxTotal = 1 + randomBelow(3);
  const maxIdle = 1 + randomBelow(maxTotal);
  const optional = Object.entries({
    maxIdle,
    minIdle: 1 + randomBelow(maxIdle),
    maxUses: 1 + randomBelow(3),
    maxTotalOverKeys: maxTotal + randomBelow(2),
    // On real timers, a time limit would make the run depend on the machine.
    ...(timed || features.has("clock")) && DURATIONS,
  }).filter(([name]) =>
    features.has(name as Feature) && randomBelow(name.endsWith("Keys") ? 1.5 : 3) < 1
  );

  const weightedActions = Object.entries(ACTIONS).flatMap(([action, [weight, needs]]) => {
    const fails = action === "reject" || action === "refuse";
    const allowed = fails ? failing : needs === undefined || features.has(needs);
    const selected = allowed && (fails || weight > 2 || randomBelow(4) > 0);
    return selected ? Array<Action>(weight).fill(action as Action) : [];
  });
  if (timed) {
    const durations = Object.entries(DURATIONS).filter(([name]) => features.has(name as Feature));
    optional.push(durations[run % durations.length]!);
    weightedActions.push("elapse", "expire", "expire", "expire", "expire");
  }
  const steps = Array.from({ length: 15 + randomBelow(35) }, (): Step => {
    const step = {
      action: weightedActions[randomBelow(weightedActions.length)]!,
      pick: randomBelow(6),
    };
    return step.action === "expire" || randomBelow(3) === 0
      ? { ...step, microtasks: randomBelow(6) }
      : step;
  });
  if (closing) steps.splice(-randomBelow(10) - 1, 0, { action: "close", pick: 0 });
  return {
    limits: { maxTotal, ...Object.fromEntries(optional) },
    gated: HOOKS.filter(() => randomBelow(3) > 0).filter((hook) => !isSync(features, hook)),
    steps,
  };
}
