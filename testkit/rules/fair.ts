import type { Lease } from "../harness/pool_client.ts";
import {
  DISCARD_CAUSES,
  discardObject,
  enqueueBorrow,
  expectProgress,
  expectSettled,
  failOnReturn,
  openExhausted,
  repeat,
} from "../harness/steps.ts";
import type { TestContext } from "../harness/test_context.ts";
import { assertRule } from "../harness/test_result.ts";
import { defineRule, defineTimedRule, type Need, type Rule } from "./support/rule.ts";

/** Serves every waiter, and checks that the leases are granted in order of arrival. */
async function expectServedInOrder(t: TestContext): Promise<void> {
  for (let leases = 0; leases < t.pool.granted.length || t.pool.waiters.length > 0; leases++) {
    const [first] = t.pool.waiters;
    await expectProgress(
      t,
      () => t.pool.granted.length > leases,
      (duration) => `${first?.name} was not served ${duration}`,
    );
    const lease = t.pool.granted[leases]!;
    const expected = t.pool.borrows.filter(({ state }) => state !== "rejected")[leases]!;
    // A waiter that is about to be rejected does not count as overtaken.
    if (lease !== expected) await t.settle();
    assertRule(
      lease === expected || expected.state === "rejected",
      `${lease.name} was served before ${expected.name}`,
    );
    for (const lease of t.pool.leases) t.pool.return(lease);
  }
}

function defineOrderRule(
  id: string,
  needs: Need[],
  title: string,
  disturbQueue: (t: TestContext, lease: Lease) => unknown,
): Rule {
  return defineRule({
    id: `fair.${id}`,
    level: "must",
    needs: ["fair", "queue", ...needs],
    title,
    harm: "Under steady load, a request starves until it times out.",
    async run(t) {
      const lease = await openExhausted(t);
      for (let i = 0; i < 6; i++) {
        await enqueueBorrow(t, t.has("signal") ? { controller: new AbortController() } : {});
      }
      await disturbQueue(t, lease);
      await expectServedInOrder(t);
    },
  });
}

async function replaceDuringBorrows(t: TestContext, lease: Lease): Promise<void> {
  const discarded = discardObject(t, lease);
  for (let index = 0; index < 8; index++) await t.pool.borrow();
  await discarded;
}

export const FAIR_RULES: readonly Rule[] = [
  defineOrderRule("order", [], "Waiters are served in order of arrival", () => {}),
  defineOrderRule("newcomer", [], "A new borrower does not overtake a waiter", async (t, lease) => {
    t.pool.return(lease);
    // Borrow in each microtask in which the object can be idle before the hand-off.
    for (let index = 0; index < 8; index++) await t.pool.borrow();
  }),
  {
    ...defineOrderRule(
      "replacement",
      [DISCARD_CAUSES],
      "The first waiter gets the replacement for a discarded object",
      replaceDuringBorrows,
    ),
    // Correct pools can let one new borrower overtake for each discarded object.
    level: "should",
  },
  defineOrderRule(
    "bad-object",
    ["validate"],
    "A waiter keeps its position when the object assigned to it fails validation",
    failOnReturn("validate"),
  ),
  defineOrderRule(
    "abort",
    ["signal"],
    "The queue keeps its order when a waiter aborts",
    async (t) => {
      const cancelled = t.pool.waiters[2]!;
      t.pool.abort(cancelled);
      await expectSettled(t, cancelled);
    },
  ),
  defineTimedRule({
    id: "fair.timeout",
    level: "must",
    needs: ["fair", "queue", "maxWait"],
    title: "The queue keeps its order when a waiter times out",
    harm: "In an overload, each timeout sends another request to the back of the queue.",
    async run(t) {
      await openExhausted(t, { maxWait: t.timeLimit });
      const cancelled = t.pool.borrow();
      await t.elapse(t.timeLimit * 0.8);
      repeat(5, () => t.pool.borrow());
      await t.runSetup(() => expectSettled(t, cancelled));
      await expectServedInOrder(t);
    },
  }),
];
