import {
  expectBorrowed,
  expectFullCapacity,
  expectResolved,
  openExhausted,
  waitForHeldHook,
} from "../harness/steps.ts";
import { defineHookFailureRules } from "./support/hook_failures.ts";
import { defineRule, type Rule } from "./support/rule.ts";

export const PASSIVATE_RULES: readonly Rule[] = [
  ...defineHookFailureRules("passivate"),
  defineRule({
    id: "passivate.lags",
    level: "must",
    needs: ["passivate"],
    title: "An object is not lent again until its passivate has finished",
    harm: "A rollback runs in the middle of the next request's transaction.",
    async run(t) {
      const lease = await openExhausted(t);
      t.factory.next("passivate", "hold");
      t.pool.return(lease);
      const call = await waitForHeldHook(t, "passivate");
      const borrow = t.pool.borrow();
      await t.settle();
      call.settle();
      await expectBorrowed(t, borrow);
      await expectFullCapacity(t);
    },
  }),
  defineRule({
    id: "passivate.quiet",
    level: "should",
    needs: ["passivate"],
    title: "A return does not reject when passivate fails",
    harm: "A return in a finally block hides the request's own result or error.",
    async run(t) {
      const lease = await openExhausted(t);
      t.factory.next("passivate", "reject");
      await expectResolved(t, t.pool.return(lease));
    },
  }),
];
