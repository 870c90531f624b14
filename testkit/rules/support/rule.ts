import { awaitAll } from "../../harness/await_all.ts";
import { NO_FAKE_TIME_SUPPORT, supportsFakeTime } from "../../harness/fake_time_support.ts";
import { type Feature, getCapabilityName, type ResolvedAdapter } from "../../harness/features.ts";
import { TestContext } from "../../harness/test_context.ts";
import type { TestResult } from "../../harness/test_result.ts";
import type { Level } from "../../report.ts";

/** A feature that a rule needs, or a list of alternatives. */
export type Need = Feature | readonly Feature[];

/** The options of a run, with defaults applied. */
export interface Settings {
  readonly seed: number;
  readonly runs: number;
  readonly hangTimeout: number;
}

export interface RuleDescription {
  /** A stable id, which users reference in `only`, `waive` and baselines. */
  readonly id: string;
  readonly level: Level;
  readonly title: string;
  /** The consequence of a violation in production. */
  readonly harm: string;
  readonly needs: readonly Need[];
}

export interface Rule extends RuleDescription {
  execute(adapter: ResolvedAdapter, settings: Settings): Promise<TestResult>;
}

export interface Scenario<Variant> extends RuleDescription {
  /** The variants of the scenario, each of which runs on its own pool. The default is one. */
  variants?(features: ReadonlySet<Feature>): readonly Variant[];
  /** Whether the first variant is the main one, so that the rule is skipped if that is skipped. */
  readonly isFirstVariantMain?: true;
  run(t: TestContext, variant: Variant, settings: Settings): Promise<void>;
}

type ScenarioFunction = (t: TestContext) => Promise<void>;

/** Defines a rule that fails if any variant fails, and by default is skipped only if all are. */
export function defineRuleWithRunner<Variant>(
  { variants, isFirstVariantMain, run, ...description }: Scenario<Variant>,
  execute: (
    adapter: ResolvedAdapter,
    settings: Settings,
    scenarioFunction: ScenarioFunction,
  ) => Promise<TestResult>,
): Rule {
  return {
    ...description,
    async execute(adapter, settings) {
      const results = await awaitAll(
        (variants?.(adapter.features) ?? [undefined as Variant])
          .map((variant) => execute(adapter, settings, (t) => run(t, variant, settings))),
      );
      const failures = results.filter(({ status }) => status === "failed");
      return failures.find(({ cause }) => !cause!.isSetupFailure) ?? failures[0] ??
        results.find(({ status }) => isFirstVariantMain || status === "passed") ?? results[0] ??
        { status: "skipped", message: "No variant of the rule applies to the pool" };
    },
  };
}

/** Defines a rule that sets no time limit. */
export function defineRule<Variant>(scenario: Scenario<Variant>): Rule {
  return defineRuleWithRunner(scenario, TestContext.run);
}

/** The hang timeout of a fake-time run whose failure is confirmed on real timers. */
const SHORT_TIMEOUT_MS = 100;

/**
 * Defines a rule that sets a time limit. A pool without `clock` runs on fake time, which is
 * independent of machine speed. A failed `must` is confirmed on real timers, to rule out an effect
 * of the fake timers.
 */
export function defineTimedRule<Variant>(scenario: Scenario<Variant>): Rule {
  return defineRuleWithRunner(scenario, async (adapter, settings, scenarioFunction) => {
    if (!adapter.features.has("clock") && await supportsFakeTime(adapter)) {
      const isFinal = scenario.level === "should";
      const hangTimeout = isFinal
        ? settings.hangTimeout
        : Math.min(settings.hangTimeout, SHORT_TIMEOUT_MS);
      const result = await TestContext.run(
        adapter,
        { hangTimeout, useFakeTime: true },
        scenarioFunction,
      );
      if (isFinal || result.status !== "failed") return result;
    }
    return runOnOwnTimers(adapter, settings, scenarioFunction);
  });
}

/** Defines a rule that real timers cannot test, because it needs minutes or sets the wall clock. */
export function defineFakeTimeRule<Variant>(scenario: Scenario<Variant>): Rule {
  return defineRuleWithRunner(scenario, async (adapter, { hangTimeout }, scenarioFunction) => {
    if (!await supportsFakeTime(adapter)) {
      return { status: "skipped", message: NO_FAKE_TIME_SUPPORT };
    }
    return TestContext.run(adapter, { hangTimeout, useFakeTime: true }, scenarioFunction);
  });
}

/** The time limits to try on real timers, in milliseconds. */
const [SHORT_LIMIT_MS, LONG_LIMIT_MS, LONGEST_LIMIT_MS] = [200, 800, 3200];

/**
 * Runs a scenario with a time limit, without fake timers. On real timers, a result counts only if
 * the event loop lag was low, and a failure only with a long limit, because a pool's timers can be
 * coarse.
 */
export async function runOnOwnTimers(
  adapter: ResolvedAdapter,
  { hangTimeout }: Settings,
  scenarioFunction: ScenarioFunction,
): Promise<TestResult> {
  async function runAttempt(limit: number) {
    let [lag, totalLag] = [Infinity, Infinity];
    // A pool that is inactive until its time limit elapses has not hung.
    const options = { hangTimeout: Math.max(hangTimeout, 2 * limit), timeLimit: limit };
    const result = await TestContext.run(adapter, options, (t) => {
      return scenarioFunction(t).finally(() => ({ lag, totalLag } = t.time));
    });
    const failed = result.status === "failed";
    // Several short delays can add up to a deadline.
    return { result, failed, hasLowLag: (failed ? totalLag : lag) < limit / 3 };
  }
  if (adapter.features.has("clock")) {
    return TestContext.run(adapter, { hangTimeout }, scenarioFunction);
  }
  let last = await runAttempt(SHORT_LIMIT_MS);
  if (last.result.status === "skipped") return last.result;
  // Load is highest at the start of a run, so retry the short limit once.
  if (!last.failed && !last.hasLowLag) last = await runAttempt(SHORT_LIMIT_MS);
  if (last.failed || !last.hasLowLag) last = await runAttempt(LONG_LIMIT_MS);
  for (const limit of [LONG_LIMIT_MS, LONGEST_LIMIT_MS]) {
    if (last.failed && !last.hasLowLag) last = await runAttempt(limit);
  }
  return last.result;
}

/** Returns the `names` that are in `features`, for use as the variants of a rule. */
export function filterSupported<Name extends Feature>(
  features: ReadonlySet<Feature>,
  names: readonly Name[],
): Name[] {
  return names.filter((name) => features.has(name));
}

/** Formats `need` with the capability names that an adapter declares. */
export function formatNeed(need: Need): string {
  return [need].flat().map((name) => getCapabilityName(name, false)).join(" or ");
}
