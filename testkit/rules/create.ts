import { blockInHook } from "../harness/blocking.ts";
import {
  drainPool,
  expectBorrowed,
  expectFullCapacity,
  repeat,
  waitForHeldHook,
} from "../harness/steps.ts";
import { assertRule } from "../harness/test_result.ts";
import { defineHookFailureRules, defineNoSpinRule } from "./support/hook_failures.ts";
import { defineRule, type Rule } from "./support/rule.ts";

export const CREATE_RULES: readonly Rule[] = [
  ...defineHookFailureRules("create"),
  defineNoSpinRule("create"),
  defineRule({
    id: "create.outage",
    level: "must",
    needs: [],
    title: "The pool recovers after many consecutive failed creates",
    harm: "The pool stops retrying, and only a restart ends the outage.",
    async run(t) {
      t.factory.always("create", "reject");
      await t.open({ maxTotal: 2 });
      t.checker.addCondition("an outage");
      // A pool that keeps its borrower waiting is in backoff, so stop borrowing.
      for (let i = 0; i < 12 && t.pool.waiters.length === 0; i++) {
        t.pool.borrow();
        await t.settle();
      }
      await expectFullCapacity(t);
    },
  }),
  defineRule({
    id: "create.out-of-order",
    level: "must",
    needs: [],
    title: "Creates can finish in any order",
    harm: "A slow connection is lent to two borrowers, or to none.",
    async run(t) {
      t.factory.always("create", "hold");
      await t.open({ maxTotal: 3 });
      const borrows = repeat(3, () => t.pool.borrow());
      await waitForHeldHook(t, "create");
      for (const call of t.factory.held().reverse()) {
        call.settle();
        await t.settle();
      }
      t.factory.release();
      for (const borrow of borrows) await expectBorrowed(t, borrow);
      await expectFullCapacity(t);
    },
  }),
  defineRule({
    id: "create.fails-one",
    level: "should",
    needs: [],
    title: "One failed create rejects at most one borrower",
    harm: "A single refused connection fails every request in the queue.",
    async run(t) {
      const { call } = await blockInHook(t, "create");
      repeat(2, () => t.pool.borrow());
      await t.settle();
      call.settle("reject");
      await drainPool(t);
      const rejected = t.pool.borrows.filter((one) =>
        one.state === "rejected" && !one.mayBeRejected
      ).length;
      assertRule(rejected < 2, `One create failed, and ${rejected} borrows were rejected`);
    },
  }),
];
