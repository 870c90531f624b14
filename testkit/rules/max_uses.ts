import { drainPool, expectFullCapacity, fillIdle, repeat } from "../harness/steps.ts";
import { assertRule } from "../harness/test_result.ts";
import { defineRule, type Rule } from "./support/rule.ts";

export const MAX_USES_RULES: readonly Rule[] = [
  defineRule({
    id: "max-uses.retires",
    level: "must",
    needs: ["maxUses"],
    title: "An object is lent maxUses times, and then destroyed",
    harm: "A worker that degrades with use is kept too long, or replaced too soon.",
    async run(t) {
      await t.open({ maxTotal: 1, maxUses: 3 });
      for (let i = 0; i < 4; i++) await fillIdle(t, 1);
      // If the pool has a queue, the remaining leases are direct hand-offs between borrowers.
      if (t.has("queue")) repeat(6, () => t.pool.borrow());
      await drainPool(t);
      const maxUseCount = Math.max(...t.checker.entries.map(({ leases }) => leases));
      assertRule(
        maxUseCount === 3,
        `The most used object was lent ${maxUseCount} times, with maxUses 3`,
      );
      await expectFullCapacity(t);
    },
  }),
];
