import { NO_FAKE_TIME_SUPPORT, supportsFakeTime } from "../harness/fake_time_support.ts";
import type { ResolvedAdapter } from "../harness/features.ts";
import { TestContext } from "../harness/test_context.ts";
import type { TestResult } from "../harness/test_result.ts";
import type { Settings } from "../rules/support/rule.ts";
import { generatePlan, type Plan, type Profile, type Step } from "./plan.ts";
import { runPlan } from "./run_plan.ts";
import { findFirst, shrink } from "./shrink.ts";

/** The hang timeout during shrinking. The shrunk plan is confirmed with the full timeout. */
const SHORT_TIMEOUT_MS = 15;

function getFailureKind({ message }: TestResult): string {
  return message!.replace(/\d+/g, "");
}

/** Runs `runs` random plans, and returns the first failure after shrinking it. */
export async function simulate(
  adapter: ResolvedAdapter,
  settings: Settings,
  profile: Profile,
): Promise<TestResult> {
  const { seed, runs, hangTimeout } = settings;
  const useFakeTime = profile.timed === true && !adapter.features.has("clock");
  if (useFakeTime && !await supportsFakeTime(adapter)) {
    return { status: "skipped", message: NO_FAKE_TIME_SUPPORT };
  }
  const failures = new Map<Plan, { result: TestResult; steps: Step[] }>();
  async function fails(plan: Plan, hangTimeout: number): Promise<boolean> {
    let steps: Step[] = [];
    const result = await TestContext.run(
      adapter,
      { hangTimeout, useFakeTime },
      (t) => runPlan(t, plan, steps = []),
    );
    if (result.status === "failed") failures.set(plan, { result, steps });
    return result.status === "failed";
  }
  function* plans(): Generator<Plan> {
    for (let run = 0; run < runs; run++) {
      yield generatePlan(adapter.features, { seed, run, ...profile });
    }
  }

  const found = await findFirst(plans(), (plan) => fails(plan, hangTimeout), 50);
  if (found === undefined) return { status: "passed" };
  const { steps, result: first } = failures.get(found)!;
  const shrinkFailure = async (isAccepted: (result: TestResult) => boolean) => {
    const smallest = await shrink(
      { ...found, steps },
      async (plan) => await fails(plan, SHORT_TIMEOUT_MS) && isAccepted(failures.get(plan)!.result),
    );
    return await fails(smallest, hangTimeout) ? failures.get(smallest)!.result : undefined;
  };
  // With the short timeout, a slow pool can appear hung. In that case, shrink again and accept only
  // the original kind of failure.
  const result = await shrinkFailure(() => true) ??
    await shrinkFailure((other) => getFailureKind(other) === getFailureKind(first)) ?? first;
  return { ...result, message: `${result.message} (seed ${seed})` };
}
