import { CaseProcess } from "./case_process.ts";
import type { Plan, PlannedSection } from "./plan.ts";
import type { Results } from "./results.ts";
import type { Scenario } from "./scenario.ts";

/** How many processes start and warm up concurrently. Only one at a time takes a sample. */
const WARM_UP_CONCURRENCY = 2;

/** Measures every case of a scenario on every runtime. Rejects if one of them fails. */
export async function measureScenario(
  scenario: Scenario,
  { runtimes, rounds, warmUpRounds = 0, heapLimit }: PlannedSection,
  { duration, scale, profile }: Plan,
  results: Results,
): Promise<void> {
  const [launchCount, roundsPerLaunch] = warmUpRounds > 0 ? [1, rounds] : [rounds, 1];
  for (const runtime of runtimes) {
    for (let launch = 0; launch < launchCount; launch++) {
      await using stack = new AsyncDisposableStack();
      const pendingNames = Object.keys(scenario.cases);
      const children: CaseProcess[] = [];
      const launchCases = async (): Promise<void> => {
        while (pendingNames.length > 0 && !stack.disposed) {
          const id = { scenario: scenario.id, runtime, implementation: pendingNames.shift()! };
          const child = stack.use(new CaseProcess(id, { scale, heapLimit, profile }));
          children.push(child);
          if (warmUpRounds > 0) await child.takeSample(warmUpRounds * duration);
        }
      };
      await Promise.all(Array.from({ length: WARM_UP_CONCURRENCY }, launchCases));

      for (let round = 0; round < roundsPerLaunch; round++) {
        for (const child of children) results.add(child.id, await child.takeSample(duration));
        // The order alternates, so that a drift in the machine's speed affects all cases equally.
        children.reverse();
      }
    }
  }
}
