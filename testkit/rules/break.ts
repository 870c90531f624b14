import {
  borrowObject,
  enqueueBorrow,
  expectBorrowed,
  expectFullCapacity,
  expectSettled,
  openExhausted,
} from "../harness/steps.ts";
import { defineRule, type Rule } from "./support/rule.ts";

export const BREAK_RULES: readonly Rule[] = [
  defineRule({
    id: "break.not-lent",
    level: "must",
    needs: ["break"],
    title:
      "An object that breaks while active, and is then returned, is replaced and not lent again",
    harm: "One dropped connection fails every request that borrows it.",
    variants: (features) =>
      features.has("queue") ? ["immediately", "later", "to a waiter"] : ["immediately", "later"],
    async run(t, returnTiming) {
      const lease = await openExhausted(t);
      const waiter = returnTiming === "to a waiter" ? await enqueueBorrow(t) : undefined;
      t.pool.break(lease);
      if (returnTiming !== "immediately") await t.settle();
      // A pool that has already reclaimed the object can reject the return.
      await expectSettled(t, t.pool.return(lease));
      if (waiter !== undefined) await expectBorrowed(t, waiter);
      await t.settle();
      // The pool can detect the failure as late as the next borrow.
      if (waiter === undefined) await borrowObject(t);
      await expectFullCapacity(t);
    },
  }),
];
