import { blockInHook } from "../harness/blocking.ts";
import {
  borrowObject,
  DISCARD_CAUSES,
  discardObject,
  drainPool,
  enqueueBorrow,
  expectCleanShutdown,
  expectCorrectCounts,
  expectDestroyed,
  expectSettled,
  fillIdle,
  openExhausted,
  returnObjects,
} from "../harness/steps.ts";
import { assertRule } from "../harness/test_result.ts";
import { defineRule, defineTimedRule, filterSupported, type Rule } from "./support/rule.ts";

export const COUNTS_RULES: readonly Rule[] = [
  defineRule({
    id: "counts.loans",
    level: "must",
    needs: ["counts"],
    title: "numActive and numIdle track borrows and returns",
    harm: "Dashboards and autoscalers act on wrong numbers.",
    async run(t) {
      await t.open();
      await expectCorrectCounts(t);
      for (let i = 0; i < 3; i++) {
        await borrowObject(t);
        await expectCorrectCounts(t);
      }
      for (const lease of t.pool.leases) {
        await returnObjects(t, lease);
        await expectCorrectCounts(t);
      }
      await borrowObject(t);
      await expectCorrectCounts(t);
    },
  }),
  defineRule({
    id: "counts.waiters",
    level: "must",
    needs: ["counts", "queue"],
    title: "A waiter is not counted until it is served",
    harm: "The counts drift whenever the pool is exhausted.",
    async run(t) {
      const lease = await openExhausted(t);
      await enqueueBorrow(t);
      await expectCorrectCounts(t);
      await returnObjects(t, lease);
      await expectCorrectCounts(t);
      await drainPool(t);
      await expectCorrectCounts(t);
    },
  }),
  defineRule({
    id: "counts.discards",
    level: "must",
    needs: ["counts", DISCARD_CAUSES],
    title: "A destroyed object is removed from the counts",
    harm: "Each broken connection is permanently reported as a leak.",
    async run(t) {
      await t.open();
      await discardObject(t, await borrowObject(t));
      await t.settle();
      await expectCorrectCounts(t);
    },
  }),
  defineRule({
    id: "counts.creating",
    level: "must",
    needs: ["counts"],
    title: "An object that is being created is not counted as idle",
    harm: "A health check reports idle connections while the server is not responding.",
    async run(t) {
      await blockInHook(t, "create");
      const [, idle] = t.pool.getCounts();
      assertRule(
        idle === t.checker.getIdle().length,
        `numIdle is ${String(idle)} during the first create`,
      );
    },
  }),
  defineRule({
    id: "counts.create-fails",
    level: "must",
    needs: ["counts"],
    title: "A failed create does not change the counts",
    harm: "After an outage, the pool reports leases that do not exist.",
    async run(t) {
      t.factory.next("create", "reject");
      await t.open();
      await expectSettled(t, t.pool.borrow());
      await expectCorrectCounts(t);
    },
  }),
  defineRule({
    id: "counts.closed",
    level: "must",
    needs: ["counts", "close"],
    title: "The counts of a closed pool are zero after every object is returned",
    harm: "A shutdown that waits for the counts to reach zero never ends.",
    async run(t) {
      await t.open();
      await borrowObject(t);
      await fillIdle(t, 2);
      t.pool.close();
      await t.settle();
      await expectCleanShutdown(t);
      await expectCorrectCounts(t);
    },
  }),
  defineTimedRule({
    id: "counts.evicted",
    level: "must",
    needs: ["counts", ["minEvictableIdleTime", "maxLifetime"], "destroy"],
    title: "An evicted or expired object is removed from the counts immediately",
    harm: "During an idle period, the pool reports connections that it has closed.",
    variants: (features) => filterSupported(features, ["minEvictableIdleTime", "maxLifetime"]),
    async run(t, option) {
      await t.open({ maxTotal: 3, [option]: t.timeLimit });
      await t.runSetup(() => borrowObject(t));
      const idle = await t.runSetup(() => fillIdle(t, 2));
      await expectCorrectCounts(t);
      await t.elapse(t.timeLimit * 2);
      // A pool can check an object's age as late as the next borrow.
      if (option !== "maxLifetime") {
        await t.runSetup(() => expectDestroyed(t, idle, "it exceeded its idle time"));
      }
      await expectCorrectCounts(t);
    },
  }),
];
