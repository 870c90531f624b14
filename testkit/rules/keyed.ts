import { LoadRunner, MEDIUM_COUNT } from "../harness/load_runner.ts";
import type { Lease } from "../harness/pool_client.ts";
import {
  borrowObject,
  borrowObjects,
  drainPool,
  enqueueBorrow,
  expectBorrowed,
  expectCleanShutdown,
  expectCorrectCounts,
  expectDestroyed,
  expectEvictionUnderLoad,
  expectMostlyServed,
  expectProgress,
  expectResolved,
  expectSettled,
  fillIdle,
  repeat,
  returnObjects,
  waitForHeldHook,
} from "../harness/steps.ts";
import type { TestContext } from "../harness/test_context.ts";
import { assertRule } from "../harness/test_result.ts";
import { defineRule, defineTimedRule, type Need, type Rule } from "./support/rule.ts";

const SINGLE_SLOT = { maxTotal: 1, maxTotalOverKeys: 1 };

function defineCrossKeyWakeRule(
  id: string,
  needs: Need[],
  when: string,
  freeSlot: (t: TestContext, lease: Lease) => void,
): Rule {
  return defineRule({
    id: `keyed.wake-${id}`,
    level: "must",
    needs: ["keyed", "maxTotalOverKeys", "queue", ...needs],
    title: `A waiter is served when an object of another key is ${when}`,
    harm: "Requests to one host hang because the last slot was once used for another.",
    async run(t) {
      await t.open(SINGLE_SLOT);
      const lease = await borrowObject(t, "a");
      const waiter = await enqueueBorrow(t, { key: "b" });
      freeSlot(t, lease);
      await expectBorrowed(t, waiter);
      await expectCleanShutdown(t);
    },
  });
}

export const KEYED_RULES: readonly Rule[] = [
  defineRule({
    id: "keyed.apart",
    level: "must",
    needs: ["keyed"],
    title: "An object is created, lent and destroyed under one key only",
    harm: "A query goes to another tenant's database.",
    async run(t) {
      await t.open();
      for (const key of ["a", "b", "a", "c", "b"]) await fillIdle(t, 2, key);
      await expectCleanShutdown(t);
    },
  }),
  defineRule({
    id: "keyed.any-string",
    level: "must",
    needs: ["keyed"],
    title: "Any string is a valid key",
    harm: "A tenant named constructor or __proto__ breaks the pool.",
    async run(t) {
      await t.open();
      for (const key of ["constructor", "__proto__", "", "A", "a"]) await fillIdle(t, 1, key);
      await expectCleanShutdown(t);
    },
  }),
  defineRule({
    id: "keyed.cap-per-key",
    level: "must",
    needs: ["keyed", "maxTotal"],
    title: "A key at maxTotalPerKey blocks only its own borrowers",
    harm: "One slow host blocks the requests to every other host.",
    async run(t) {
      await t.open({ maxTotal: 2 });
      await borrowObjects(t, 2, "a");
      await enqueueBorrow(t, { key: "a" });
      const [lease] = await borrowObjects(t, 2, "b");
      const waiter = await enqueueBorrow(t, { key: "b" });
      t.pool.return(lease!);
      await expectBorrowed(t, waiter);
      await expectCleanShutdown(t);
    },
  }),
  defineRule({
    id: "keyed.cap-total",
    level: "must",
    needs: ["keyed", "maxTotalOverKeys"],
    title: "maxTotal applies across keys, and includes objects that are being created",
    harm: "With many hosts, the process runs out of sockets.",
    async run(t) {
      t.factory.always("create", "hold");
      await t.open({ maxTotal: 2, maxTotalOverKeys: 3 });
      const borrows = ["a", "b", "c", "a", "b"].map((key) => t.pool.borrow({ key }));
      await waitForHeldHook(t, "create");
      await drainPool(t);
      for (const borrow of borrows) await expectResolved(t, borrow);
    },
  }),
  defineRule({
    id: "keyed.makes-room",
    level: "must",
    needs: ["keyed", "maxTotalOverKeys"],
    title: "At maxTotal, an idle object of another key is destroyed to free a slot",
    harm: "Idle connections to old hosts prevent a connection to a new host.",
    async run(t) {
      await t.open({ maxTotal: 2, maxTotalOverKeys: 2 });
      await fillIdle(t, 2, "a");
      t.factory.next("destroy", "reject");
      await borrowObjects(t, 2, "b");
      await expectCleanShutdown(t);
    },
  }),
  defineCrossKeyWakeRule("return", [], "returned", (t, lease) => t.pool.return(lease)),
  defineCrossKeyWakeRule(
    "invalidate",
    ["invalidate"],
    "invalidated",
    (t, lease) => t.pool.invalidate(lease),
  ),
  defineRule({
    id: "keyed.wake-create-fails",
    level: "must",
    needs: ["keyed", "maxTotalOverKeys", "queue"],
    title: "A waiter is served when the create of another key fails",
    harm: "One unreachable host hangs the requests to healthy ones.",
    async run(t) {
      t.factory.next("create", "hold");
      await t.open(SINGLE_SLOT);
      t.pool.borrow({ key: "a" });
      const call = await waitForHeldHook(t, "create");
      const waiter = await enqueueBorrow(t, { key: "b" });
      call.settle("reject");
      await drainPool(t);
      await expectResolved(t, waiter);
    },
  }),
  defineRule({
    id: "keyed.no-starving",
    level: "must",
    needs: ["keyed", "maxTotalOverKeys", "fair", "queue"],
    title: "A busy key does not starve another",
    harm: "One tenant's steady traffic keeps another tenant waiting indefinitely.",
    async run(t) {
      await t.open(SINGLE_SLOT);
      await borrowObject(t, "a");
      const waiter = await enqueueBorrow(t, { key: "b" });
      for (let round = 0; waiter.state === "pending"; round++) {
        assertRule(round < 20, `20 later borrows of another key overtook ${waiter.name}`);
        // A pool can let a key keep its object for a time slice, so the later rounds let time elapse.
        if (round >= 10) await t.elapse(200);
        await enqueueBorrow(t, { key: "a" });
        t.pool.return(t.pool.leases[0]!);
        await expectProgress(
          t,
          () => t.pool.leases.length > 0,
          (duration) => `An object was returned, and no waiter was served ${duration}`,
        );
      }
    },
  }),
  defineRule({
    id: "keyed.counts",
    level: "must",
    needs: ["keyed", "counts"],
    title: "The counts are correct for each key and in total",
    harm: "The load of one host is reported against another.",
    async run(t) {
      await t.open();
      await fillIdle(t, 3, "a");
      await borrowObject(t, "a");
      await borrowObjects(t, 2, "b");
      for (const key of ["a", "b", "unused", undefined]) await expectCorrectCounts(t, key);
    },
  }),
  defineRule({
    id: "keyed.clear",
    level: "must",
    needs: ["keyed", "clear"],
    title: "Clearing one key keeps the objects of other keys, and clearing all keys keeps none",
    harm: "One host's failover drops the connections to all hosts, or keeps its own stale ones.",
    async run(t) {
      await t.open();
      const lease = await borrowObject(t, "a");
      const [a, b, c] = [
        await fillIdle(t, 2, "a"),
        await fillIdle(t, 1, "b"),
        await fillIdle(t, 1, "c"),
      ];
      await expectResolved(t, t.pool.clear("a"));
      await expectDestroyed(t, a, "its key was cleared");
      const lost = [...b, ...c].find((entry) => entry.destroyedAt !== undefined);
      assertRule(
        lost === undefined,
        `${lost?.name} was destroyed, although its key was not cleared`,
      );
      await returnObjects(t, lease);
      await expectResolved(t, t.pool.clear());
      await expectDestroyed(t, [...b, ...c], "every key was cleared");
      await expectCleanShutdown(t);
    },
  }),
  defineRule({
    id: "keyed.max-idle",
    level: "must",
    needs: ["keyed", "maxIdle", "destroy"],
    title: "maxIdlePerKey applies to each key separately",
    harm: "One host's idle connections displace those of every other host.",
    async run(t) {
      await t.open({ maxIdle: 1 });
      for (const key of ["a", "b"]) await fillIdle(t, 2, key);
      const counts = () => ["a", "b"].map((key) => t.checker.getIdle(key).length).join(" and ");
      await t.waitUntil(() => counts() === "1 and 1", () => `The two keys kept ${counts()} idle`);
    },
  }),
  defineRule({
    id: "keyed.wrong-key",
    level: "must",
    needs: ["keyed", "detectsMisuse"],
    title: "An object that is returned under the wrong key is never lent under it",
    harm: "One caller's mistake sends later queries to the wrong database.",
    async run(t) {
      await t.open();
      await fillIdle(t, 1, "b");
      await expectSettled(t, t.pool.return(await borrowObject(t, "a"), "b"));
      await borrowObjects(t, 2, "b");
    },
  }),
  defineRule({
    id: "keyed.add-yields",
    level: "should",
    needs: ["keyed", "maxTotalOverKeys", "queue", "add", "destroy"],
    title: "An add does not take the slot that was freed for a borrower",
    harm: "Code that replaces each destroyed object causes churn, while a request starves.",
    async run(t) {
      await t.open({ maxTotal: 1, maxTotalOverKeys: 1 });
      await t.runSetup(() => fillIdle(t, 1, "a"));
      t.factory.always("destroy", "hold");
      const waiter = await enqueueBorrow(t, { key: "b" });
      for (let round = 0; waiter.state === "pending"; round++) {
        assertRule(round < 5, `5 adds took the slot that was freed for ${waiter.name}`);
        const call = await waitForHeldHook(t, "destroy");
        t.pool.add("a");
        call.settle();
        for (let index = 0; index < 8; index++) await t.pool.add("a");
        await t.tryWaitUntil(() => waiter.state !== "pending" || t.checker.numHeld > 0);
      }
      await expectBorrowed(t, waiter);
    },
  }),
  defineRule({
    id: "keyed.spares-room",
    level: "should",
    needs: ["keyed", "maxTotalOverKeys", "destroy"],
    title: "The pool destroys no more objects to free slots than it can replace",
    harm: "The borrowers of one slow host evict all idle connections to the healthy hosts.",
    async run(t) {
      await t.open({ maxTotal: 2, maxTotalOverKeys: 6 });
      for (const key of ["a", "b", "c"]) await t.runSetup(() => fillIdle(t, 2, key));
      t.factory.always("create", "hold");
      repeat(6, () => t.pool.borrow({ key: "d" }));
      await waitForHeldHook(t, "create");
      const destroyedCount = 6 - t.checker.getLive().length;
      assertRule(
        destroyedCount <= 2,
        `${destroyedCount} objects were destroyed for a key whose limit is 2`,
      );
    },
  }),
  defineTimedRule({
    id: "keyed.hung-destroy",
    level: "should",
    needs: ["keyed", "maxTotalOverKeys", "maxWait", "destroy"],
    title: "A destroy that hangs while freeing a slot fails at most one borrower",
    harm: "Successive requests time out although idle objects could be destroyed to free a slot.",
    async run(t) {
      await t.open({ maxTotal: 4, maxTotalOverKeys: 4, maxWait: t.timeLimit });
      await t.runSetup(() => fillIdle(t, 4, "a"));
      t.factory.next("destroy", "hold");
      await expectMostlyServed(t, { key: "b", maxFailures: 1, reason: "one destroy hung" });
    },
  }),
  defineTimedRule({
    id: "keyed.dead-key",
    level: "should",
    needs: ["keyed", "maxTotalOverKeys", "maxWait"],
    title: "The hung creates of one key never take the last slot from other keys",
    harm: "One unresponsive host makes the requests to every healthy host time out.",
    async run(t) {
      await t.open({ maxTotal: 3, maxTotalOverKeys: 3, maxWait: t.timeLimit });
      t.factory.always("create", "hold");
      for (let round = 0; round < 4; round++) {
        t.pool.borrow({ key: "a" });
        await t.elapse(t.timeLimit * 1.5);
      }
      t.factory.always("create", "resolve");
      await waitForHeldHook(t, "create");
      await expectMostlyServed(t, {
        key: "b",
        maxFailures: 0,
        reason: "only another key's creates hung",
      });
    },
  }),
  defineTimedRule({
    id: "keyed.quiet-key",
    level: "must",
    needs: ["keyed", "minEvictableIdleTime", "destroy"],
    title: "The idle objects of an unused key are evicted while another key is busy",
    harm:
      "On a busy server, the connections to hosts that are no longer used stay open indefinitely.",
    async run(t) {
      await t.open({ minEvictableIdleTime: t.timeLimit });
      await t.runSetup(() => fillIdle(t, 2, "a"));
      await expectEvictionUnderLoad(t, await t.runSetup(() => fillIdle(t, 2, "b")));
    },
  }),
  defineTimedRule({
    id: "keyed.lets-go",
    level: "should",
    needs: ["keyed", "minEvictableIdleTime", "minIdle", "destroy"],
    title: "minIdlePerKey is not maintained for a key that is unused for minEvictableIdleTime",
    harm: "Every key that was ever used keeps and renews its connections indefinitely.",
    async run(t) {
      await t.open({ minIdle: 1, minEvictableIdleTime: t.timeLimit });
      for (const key of ["a", "b"]) await t.runSetup(() => fillIdle(t, 1, key));
      await t.elapse(t.timeLimit * (t.time.isVirtual ? 20 : 4));
      const createdCount = t.checker.entries.length;
      await expectDestroyed(t, t.checker.getLive(), "its key was unused for minEvictableIdleTime");
      await t.elapse(t.timeLimit * 2);
      assertRule(
        t.checker.entries.length === createdCount,
        "The pool still creates objects for an unused key",
      );
    },
  }),
  defineRule({
    id: "keyed.many",
    level: "must",
    needs: ["keyed"],
    title: "A pool with 300 keys serves each key, and destroys the objects of all keys",
    harm: "Above some number of tenants, their connections leak or are mixed up.",
    async run(t) {
      await t.open({ maxTotalOverKeys: 1000 });
      const load = new LoadRunner(t);
      for (let index = 0; load.shouldContinue(index, 2 * MEDIUM_COUNT); index++) {
        await load.waitForEnd(
          t.pool.return(await load.borrowObject(`key ${index % MEDIUM_COUNT}`)),
        );
      }
      await expectCleanShutdown(t);
    },
  }),
];
