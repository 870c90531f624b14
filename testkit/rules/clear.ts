import {
  borrowObject,
  expectDestroyed,
  expectFinished,
  expectFullCapacity,
  expectResolved,
  fillIdle,
} from "../harness/steps.ts";
import { defineRule, type Rule } from "./support/rule.ts";

export const CLEAR_RULES: readonly Rule[] = [
  defineRule({
    id: "clear.idle",
    level: "must",
    needs: ["clear"],
    title: "Clear destroys the idle objects, keeps the active ones, and leaves the pool usable",
    harm:
      "Stale connections survive a failover, or requests lose their connections during a query.",
    async run(t) {
      await t.open({ maxTotal: 3 });
      await borrowObject(t);
      const idle = await fillIdle(t, 2);
      await expectResolved(t, t.pool.clear());
      await expectDestroyed(t, idle, "it was idle when the pool was cleared");
      await expectFullCapacity(t);
    },
  }),
  defineRule({
    id: "clear.destroy-fails",
    level: "must",
    needs: ["clear", "destroy"],
    title: "Clear continues after a destroy that fails",
    harm: "One broken connection leaves the others open.",
    async run(t) {
      await t.open({ maxTotal: 3 });
      const idle = await fillIdle(t, 3);
      t.factory.next("destroy", "reject", "throw");
      await expectFinished(t, t.pool.clear());
      await expectDestroyed(t, idle, "it was idle when the pool was cleared");
      await expectFullCapacity(t);
    },
  }),
];
