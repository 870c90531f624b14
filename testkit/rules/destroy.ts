import { drainPool, expectFullCapacity, expectProgress, expectResolved } from "../harness/steps.ts";
import { defineDuringDestroyRule } from "./support/during_destroy.ts";
import { defineHookFailureRules } from "./support/hook_failures.ts";
import type { Rule } from "./support/rule.ts";

export const DESTROY_RULES: readonly Rule[] = [
  ...defineHookFailureRules("destroy"),
  defineDuringDestroyRule({
    id: "destroy.lags",
    level: "must",
    needs: [],
    title: "An object that is being destroyed is not lent, and its slot is reused afterwards",
    harm: "A request gets a connection that is closing, or waits indefinitely for its slot.",
  }, async (t, destroy, borrows) => {
    destroy.settle();
    await expectProgress(
      t,
      () => t.pool.leases.length >= t.size || t.pool.waiters.length === 0,
      (duration) => `The slot of the destroyed object was not reused ${duration}`,
    );
    await drainPool(t);
    for (const borrow of borrows) if (!borrow.mayBeRejected) await expectResolved(t, borrow);
    await expectFullCapacity(t);
  }),
  defineDuringDestroyRule({
    id: "destroy.any-cause",
    level: "must",
    needs: [],
    title: "A destroy that fails leaks no slot, whatever caused it",
    harm: "A connection that fails its reset also fails to close, and each one shrinks the pool.",
  }, async (t, destroy) => {
    destroy.settle("reject");
    await expectFullCapacity(t);
  }),
];
