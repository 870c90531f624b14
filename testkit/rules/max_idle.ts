import {
  borrowObjects,
  drainPool,
  expectFullCapacity,
  expectIdleCount,
  fillIdle,
} from "../harness/steps.ts";
import { defineRule, type Rule } from "./support/rule.ts";

export const MAX_IDLE_RULES: readonly Rule[] = [
  defineRule({
    id: "max-idle.trims",
    level: "must",
    needs: ["maxIdle", "destroy"],
    title: "Idle objects in excess of maxIdle are destroyed, and the rest are kept",
    harm: "The connections of one spike stay open indefinitely, or none is kept for reuse.",
    async run(t) {
      await t.open({ maxTotal: 4, maxIdle: 2 });
      await fillIdle(t, 4);
      await expectIdleCount(t, "maxIdle 2", (count) => count === 2);
      await expectFullCapacity(t);
    },
  }),
  defineRule({
    id: "max-idle.together",
    level: "must",
    needs: ["maxIdle", "destroy"],
    title: "maxIdle is enforced for concurrent returns",
    harm: "Concurrent returns each pass the maxIdle check, so the limit is exceeded after a spike.",
    async run(t) {
      await t.open({ maxTotal: 4, maxIdle: 1 });
      const leases = await borrowObjects(t, 4);
      t.factory.always("passivate", "hold");
      for (const lease of leases) t.pool.return(lease);
      await t.settle();
      await drainPool(t);
      await expectIdleCount(t, "maxIdle 1", (count) => count <= 1);
    },
  }),
];
