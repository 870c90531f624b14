import { getHookOutcomes } from "../../harness/blocking.ts";
import type { Feature } from "../../harness/features.ts";
import type { Lease } from "../../harness/pool_client.ts";
import { MICROTASK_COUNTS, runAfterMicrotasks } from "../../harness/races.ts";
import {
  borrowObjects,
  drainPool,
  expectBorrowed,
  expectFullCapacity,
  fillIdle,
} from "../../harness/steps.ts";
import type { TestContext } from "../../harness/test_context.ts";
import { defineTimedRule, type Need, type Rule } from "./rule.ts";

export const REJECTION_RACES = MICROTASK_COUNTS.flatMap((
  microtasks,
) => [{ microtasks, hasFollower: false }, { microtasks, hasFollower: true }]);

/** Returns every failure of a borrow hook, with and without a second waiter. */
export function getHookFailures(features: ReadonlySet<Feature>) {
  return getHookOutcomes(features).filter(({ outcome }) => outcome !== "resolve")
    .flatMap((
      outcomeCase,
    ) => [{ ...outcomeCase, hasFollower: false }, { ...outcomeCase, hasFollower: true }]);
}

/** Defines a rule in which `action` runs in the same tick as the eviction of an idle object. */
export function defineEvictionRaceRule(
  group: "idle-time" | "lifetime",
  { id, needs, title, action, end }: {
    id: string;
    needs: Need[];
    title: string;
    action(t: TestContext, lease: Lease): unknown;
    end(t: TestContext): Promise<void>;
  },
): Rule {
  const option = group === "lifetime" ? "maxLifetime" : "minEvictableIdleTime";
  return defineTimedRule({
    id: `${group}.${id}`,
    level: "must",
    needs: [option, "destroy", ...needs],
    title,
    harm:
      "The first request after an idle period hangs, or gets a connection that is being closed.",
    // With zero microtasks, the action would run inside `destroy`.
    variants: () => MICROTASK_COUNTS.slice(1),
    async run(t, microtasks) {
      await t.open({ maxTotal: 3, [option]: t.timeLimit });
      const [lease] = await t.runSetup(() => borrowObjects(t, 1));
      const idle = await t.runSetup(() => fillIdle(t, 2));
      const isEvicted = () => idle.some(({ destroyedAt }) => destroyedAt !== undefined);
      const hasRun = runAfterMicrotasks(t, isEvicted, {
        microtasks,
        action: () => action(t, lease!),
      });
      await t.elapse(t.timeLimit * 2);
      // A pool can check an object's age as late as the next borrow.
      if (!hasRun() && group === "lifetime") t.pool.borrow();
      await t.runSetup(() => t.tryWaitUntil(hasRun));
      await end(t);
    },
  });
}

export async function expectAllServed(t: TestContext): Promise<void> {
  await drainPool(t);
  for (const borrow of t.pool.borrows) if (!borrow.mayBeRejected) await expectBorrowed(t, borrow);
  await expectFullCapacity(t);
}
