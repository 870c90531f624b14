import {
  borrowObjects,
  expectCleanShutdown,
  expectFinished,
  expectFullCapacity,
  expectResolved,
} from "../harness/steps.ts";
import { assertRule } from "../harness/test_result.ts";
import { defineRule, type Rule } from "./support/rule.ts";

export const ADD_RULES: readonly Rule[] = [
  defineRule({
    id: "add.idle",
    level: "must",
    needs: ["add"],
    title: "An added object becomes idle, and can be borrowed",
    harm: "Pre-filling the pool has no effect, or leaks the objects that it creates.",
    async run(t) {
      await t.open({ maxTotal: 2 });
      await expectResolved(t, t.pool.add());
      await t.waitUntil(() => t.checker.getIdle().length > 0, "add left no idle object");
      const added = t.checker.getIdle();
      const leases = await borrowObjects(t, t.size);
      assertRule(
        leases.some(({ entry }) => added.includes(entry)),
        "The added object was never lent",
      );
      await expectCleanShutdown(t);
    },
  }),
  defineRule({
    id: "add.fails",
    level: "must",
    needs: ["add"],
    title: "An add whose create fails leaks no slot",
    harm: "Pre-filling the pool during an outage shrinks it permanently.",
    async run(t) {
      t.factory.next("create", "reject");
      await t.open({ maxTotal: 2 });
      await expectFinished(t, t.pool.add());
      await expectFullCapacity(t);
    },
  }),
];
