import { MINIMUMS } from "../harness/config.ts";
import { isSync } from "../harness/features.ts";
import {
  borrowObject,
  borrowObjects,
  expectBorrowed,
  expectCleanShutdown,
  expectDestroyed,
  expectFullCapacity,
  expectRefilled,
  fillIdle,
  repeat,
  returnObjects,
  waitForHeldHook,
} from "../harness/steps.ts";
import type { TestContext } from "../harness/test_context.ts";
import { assertRule, skipForDesign } from "../harness/test_result.ts";
import { defineRule, defineTimedRule, filterSupported, type Rule } from "./support/rule.ts";

/** Fails or clears each refill after 1 ms, and returns the number of creates within `timeLimit`. */
async function countRefills(t: TestContext, failureMode: "create" | "clear"): Promise<number> {
  if (failureMode === "create" && isSync(t.features, failureMode)) {
    throw skipForDesign("that create is synchronous");
  }
  await t.open({ minIdle: 1 });
  const creates = () => t.factory.calls.filter(({ hook }) => hook === "create").length;
  const lease = await t.runSetup(() => borrowObject(t));
  t.factory.always("create", failureMode === "create" ? "hold" : "resolve");
  const end = t.time.now + t.timeLimit;
  (function failRefills() {
    if (t.time.now >= end || t.pool.closing) return;
    for (const call of t.factory.held()) call.settle("reject");
    if (t.checker.getIdle().length > 0 && t.has("clear")) t.pool.clear();
    t.time.setTimer(1, failRefills);
  })();
  t.pool[t.has("invalidate") ? "invalidate" : "return"](lease);
  await t.elapse(t.timeLimit);
  return creates();
}

export const MIN_IDLE_RULES: readonly Rule[] = [
  defineRule({
    id: "min-idle.fills",
    level: "must",
    needs: ["minIdle"],
    title: "A pool that has been used fills to minIdle",
    harm: "The first requests after an idle period all wait for new connections.",
    async run(t) {
      await t.open({ minIdle: 2 });
      await fillIdle(t, 1);
      await expectRefilled(t);
      await expectCleanShutdown(t);
    },
  }),
  defineRule({
    id: "min-idle.refills",
    level: "must",
    needs: ["minIdle", "invalidate"],
    title: "minIdle is restored after objects are destroyed",
    harm: "The number of idle connections decreases with each broken one.",
    async run(t) {
      await t.open({ maxTotal: 2, minIdle: 2 });
      for (const lease of await borrowObjects(t, t.size)) t.pool.invalidate(lease);
      await expectDestroyed(t, t.pool.granted.map(({ entry }) => entry), "it was invalidated");
      await expectRefilled(t);
    },
  }),
  defineRule({
    id: "min-idle.cap",
    level: "must",
    needs: [MINIMUMS, "maxTotal"],
    title: "Filling to a minimum never exceeds maxTotal",
    harm: "The pool exceeds the server's connection limit at startup, and whenever it is busy.",
    variants: (features) => filterSupported(features, MINIMUMS),
    async run(t, minimum) {
      t.factory.always("create", "hold");
      await t.open({ maxTotal: 2, [minimum]: 2 });
      const borrows = repeat(2, () => t.pool.borrow());
      await waitForHeldHook(t, "create");
      t.factory.release();
      for (const borrow of borrows) await expectBorrowed(t, borrow);
      await t.elapse(t.timeLimit);
    },
  }),
  defineRule({
    id: "min-idle.create-fails",
    level: "must",
    needs: [MINIMUMS],
    title: "A refill that fails causes no busy loop and leaks no slot",
    harm: "An outage freezes or crashes a process that was not even using the pool.",
    variants: (features) => filterSupported(features, MINIMUMS),
    async run(t, minimum) {
      t.factory.next("create", "resolve", "reject", "throw");
      t.factory.always("create", "reject");
      await t.open({ maxTotal: 3, [minimum]: 2 });
      t.pool.borrow();
      await t.elapse(t.timeLimit / 4);
      await expectFullCapacity(t);
    },
  }),
  defineRule({
    id: "min-idle.close",
    level: "must",
    needs: [MINIMUMS, "close"],
    title:
      "Close destroys the objects that the warm-up or a refill was creating, and stops refills",
    harm: "A closed pool reopens its connections, and the process never exits.",
    variants: (features) =>
      filterSupported(features, MINIMUMS).flatMap((minimum) =>
        ["immediately", "in the warm-up", "after a borrow"].map((when) => ({ minimum, when }))
      ),
    async run(t, { minimum, when }) {
      if (when === "after a borrow") t.factory.next("create", "resolve");
      t.factory.always("create", "hold");
      await t.open({ [minimum]: 2 });
      if (when === "after a borrow") t.pool.borrow();
      if (when !== "immediately") await t.settle();
      t.pool.close();
      await t.settle();
      await expectCleanShutdown(t);
      const createdCount = t.checker.entries.length;
      await t.elapse(t.timeLimit * 2);
      assertRule(
        t.checker.entries.length === createdCount,
        "The pool created an object after it had closed",
      );
    },
  }),
  defineTimedRule({
    id: "min-idle.backs-off",
    level: "should",
    needs: ["minIdle"],
    title: "Refills back off if each one fails or is cleared immediately",
    harm:
      "A server that is down, or drops each connection, gets a thousand connection attempts a second.",
    variants: (features) => ["create", ...filterSupported(features, ["clear"])] as const,
    async run(t, failureMode) {
      const count = await countRefills(t, failureMode);
      assertRule(
        count < t.timeLimit / 5,
        `The pool called create ${count} times in ${t.timeLimit} ms`,
      );
    },
  }),
  defineRule({
    id: "min-idle.no-churn",
    level: "should",
    needs: ["minIdle", "maxIdle"],
    title: "A refill does not create an object that the next return destroys",
    harm: "With minIdle equal to maxIdle, every request opens one connection and closes another.",
    async run(t) {
      await t.open({ maxTotal: 8, minIdle: 2, maxIdle: 2 });
      for (let leases = 0; leases < 20; leases++) {
        const lease = await borrowObject(t);
        await t.settle();
        await returnObjects(t, lease);
      }
      const createdCount = t.checker.entries.length;
      assertRule(createdCount <= 10, `20 short sequential leases created ${createdCount} objects`);
    },
  }),
];
