import { isSync } from "../harness/features.ts";
import {
  borrowObject,
  drainPool,
  enqueueBorrow,
  expectBorrowed,
  expectDestroyed,
  expectFullCapacity,
  expectProgress,
  fillIdle,
  openExhausted,
} from "../harness/steps.ts";
import { assertRule } from "../harness/test_result.ts";
import {
  defineHookFailureRules,
  defineNoSpinRule,
  defineSlowHookRule,
} from "./support/hook_failures.ts";
import { defineRule, type Rule } from "./support/rule.ts";

export const VALIDATE_RULES: readonly Rule[] = [
  defineRule({
    id: "validate.idle",
    level: "must",
    needs: ["validate"],
    title: "An idle object is validated before each lease",
    harm: "A connection that the server dropped is lent to a request.",
    async run(t) {
      await t.open({ maxTotal: 1 });
      for (let round = 0; round < 3; round++) {
        await fillIdle(t, 1);
        const since = t.factory.calls.length;
        const lease = await borrowObject(t);
        const checked = t.factory.calls.slice(since)
          .some(({ hook, object }) => hook === "validate" && object === lease.entry.object);
        assertRule(
          checked || lease.entry.leases === 1,
          `${lease.entry.name} was lent without validate`,
        );
        await drainPool(t);
      }
    },
  }),
  defineRule({
    id: "validate.hand-over",
    level: "should",
    needs: ["validate", "queue"],
    title: "An object that is handed off directly to a waiter is also validated",
    harm: "While the pool is busy, a broken connection is passed from one request to the next.",
    async run(t) {
      const first = await openExhausted(t);
      const waiter = await enqueueBorrow(t);
      t.pool.return(first);
      const { entry, hooks, used } = await expectBorrowed(t, waiter);
      assertRule(!used || hooks.includes("validate"), `${entry.name} was lent without validate`);
    },
  }),
  defineRule({
    id: "validate.false",
    level: "must",
    needs: ["validate"],
    title: "Idle objects that fail validation are destroyed, and the borrower gets a valid one",
    harm: "After a server restart, requests fail or get broken connections.",
    async run(t) {
      await t.open({ maxTotal: 3 });
      const stale = await t.runSetup(() => fillIdle(t, 3));
      // A synchronous hook cannot be held until its argument is known.
      if (isSync(t.features, "validate")) t.factory.next("validate", "refuse", "refuse", "refuse");
      else t.factory.always("validate", "hold");
      const borrow = t.pool.borrow();
      for (const entry of stale) entry.invalidReason = "it would fail validation";
      for (let checks = 0; borrow.state === "pending"; checks++) {
        assertRule(checks < 20, `${borrow.name} was not served after 20 calls of validate`);
        const hasProgressed = () => borrow.state !== "pending" || t.factory.held().length > 0;
        await expectProgress(
          t,
          hasProgressed,
          (duration) => `${borrow.name} did not settle ${duration}`,
        );
        for (const call of t.factory.held()) {
          call.settle(stale.some(({ object }) => object === call.object) ? "refuse" : "resolve");
        }
      }
      await expectBorrowed(t, borrow);
      const tested = stale.filter(({ object }) =>
        t.factory.calls.some((call) => call.object === object && call.outcome === "refuse")
      );
      await expectDestroyed(t, tested, "it failed validation");
      for (const entry of stale) if (!tested.includes(entry)) delete entry.invalidReason;
      await expectFullCapacity(t);
    },
  }),
  ...defineHookFailureRules("validate"),
  defineNoSpinRule("validate"),
  defineSlowHookRule("validate"),
];
