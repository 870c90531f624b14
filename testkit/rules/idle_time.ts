import type { Feature } from "../harness/features.ts";
import type { Entry } from "../harness/invariant_checker.ts";
import {
  borrowObject,
  borrowObjects,
  enqueueBorrow,
  expectBorrowed,
  expectCleanShutdown,
  expectDestroyed,
  expectEvictionUnderLoad,
  expectFullCapacity,
  expectRefilled,
  fillIdle,
  returnObjects,
  waitForHeldHook,
} from "../harness/steps.ts";
import type { TestContext } from "../harness/test_context.ts";
import { assertRule, RuleFailure } from "../harness/test_result.ts";
import { defineEvictionRaceRule, expectAllServed } from "./support/races.ts";
import {
  defineRuleWithRunner,
  defineTimedRule,
  type Rule,
  runOnOwnTimers,
} from "./support/rule.ts";

function assertIdleLongEnough(
  t: TestContext,
  { name, returnedAt, destroyedAt = Infinity }: Entry,
): void {
  assertRule(
    destroyedAt - returnedAt! >= t.timeLimit * 0.8,
    `${name} was evicted before minEvictableIdleTime had elapsed`,
  );
}

/** The symptom of a pool that eviction has shrunk below `minTotal`. */
const BELOW_MIN_TOTAL = "too few objects";

/** The total and active object counts at the start of an idle period, for `minTotal: 2`. */
const IDLE_PERIODS = [{ size: 2, activeCount: 0 }, { size: 4, activeCount: 0 }, {
  size: 4,
  activeCount: 1,
}];

/** A keyed pool can drop a key that has no active object, so those cases are excluded for it. */
function getIdlePeriods(features: ReadonlySet<Feature>): typeof IDLE_PERIODS {
  return IDLE_PERIODS.filter(({ activeCount }) => activeCount > 0 || !features.has("keyed"));
}

/** Runs an idle period, and returns the minimum number of objects during it. */
async function runIdlePeriod(
  t: TestContext,
  { size, activeCount }: typeof IDLE_PERIODS[number],
): Promise<number> {
  await t.open({ maxTotal: 4, minTotal: 2, minEvictableIdleTime: t.timeLimit });
  await t.runSetup(async () =>
    returnObjects(t, ...(await borrowObjects(t, size)).slice(activeCount))
  );
  let minCount = size;
  t.checker.onCondition(
    () => void (minCount = Math.min(minCount, t.checker.getLive().length)),
    () => {},
  );
  // On virtual time, allow for a sweep with a long fixed interval.
  await t.elapse(t.timeLimit * (t.time.isVirtual ? 60 : 3));
  return minCount;
}

export const IDLE_TIME_RULES: readonly Rule[] = [
  defineTimedRule({
    id: "idle-time.evicts",
    level: "must",
    needs: ["minEvictableIdleTime", "destroy"],
    title: "Objects that are idle for minEvictableIdleTime are destroyed, in every idle period",
    harm: "Idle connections stay open until the server or a firewall drops them.",
    async run(t) {
      await t.open({ maxTotal: 3, minEvictableIdleTime: t.timeLimit });
      for (const count of [3, 1, 2]) {
        const idle = await fillIdle(t, count);
        await t.elapse(t.timeLimit);
        await expectDestroyed(t, idle, "it was idle for longer than minEvictableIdleTime");
      }
      await expectFullCapacity(t);
    },
  }),
  defineTimedRule({
    id: "idle-time.from-return",
    level: "must",
    needs: ["minEvictableIdleTime", "destroy"],
    title: "Idle time starts at the latest return, and excludes the time of a lease",
    harm: "A connection is closed during a query, or busy connections are replaced needlessly.",
    async run(t) {
      await t.open({ maxTotal: 1, minEvictableIdleTime: t.timeLimit });
      await fillIdle(t, 1);
      const lease = await borrowObject(t);
      await t.elapse(t.timeLimit * 2);
      await returnObjects(t, lease);
      await t.elapse(t.timeLimit * 0.7);
      assertIdleLongEnough(t, lease.entry);
    },
  }),
  defineTimedRule({
    id: "idle-time.each-object",
    level: "must",
    needs: ["minEvictableIdleTime", "destroy"],
    title: "Each object has its own idle time",
    harm: "Recently used connections are closed together with the stale ones.",
    async run(t) {
      await t.open({ maxTotal: 3, minEvictableIdleTime: t.timeLimit });
      for (const lease of await borrowObjects(t, 3)) {
        await returnObjects(t, lease);
        await t.elapse(t.timeLimit * 0.7);
      }
      await expectDestroyed(
        t,
        t.checker.entries,
        "it was idle for longer than minEvictableIdleTime",
      );
      for (const { entry } of t.pool.granted) assertIdleLongEnough(t, entry);
    },
  }),
  defineTimedRule({
    id: "idle-time.together",
    level: "should",
    needs: ["minEvictableIdleTime", "maxTotal", "destroy"],
    title: "Ten objects that expire together are evicted within five sweeps",
    harm: "After a spike, idle connections stay open for many times their limit.",
    async run(t) {
      await t.open({ maxTotal: 10, minEvictableIdleTime: t.timeLimit });
      const { entries } = t.checker;
      await t.runSetup(async () => {
        for (const lease of await borrowObjects(t, 10)) t.pool.return(lease);
        await t.elapse(t.timeLimit);
        await expectDestroyed(t, entries, "it was idle for longer than minEvictableIdleTime");
      });
      const destroyTimes = entries.map(({ destroyedAt }) => destroyedAt!).sort((one, other) =>
        one - other
      );
      const sweeps = destroyTimes.filter((end, index) =>
        index === 0 || end - destroyTimes[index - 1]! > t.timeLimit / 50
      ).length;
      assertRule(sweeps <= 5, `Ten objects that expired together took ${sweeps} sweeps to evict`);
    },
  }),
  defineTimedRule({
    id: "idle-time.under-load",
    level: "must",
    needs: ["minEvictableIdleTime", "lifo", "destroy"],
    title: "Unused objects are evicted while another is in constant use",
    harm: "The connections of one spike stay open for as long as there is any traffic.",
    async run(t) {
      await t.open({ maxTotal: 3, minEvictableIdleTime: t.timeLimit });
      await expectEvictionUnderLoad(t, (await t.runSetup(() => fillIdle(t, 3))).slice(0, 2));
    },
  }),
  defineTimedRule({
    id: "idle-time.slow-destroy",
    level: "must",
    needs: ["minEvictableIdleTime", "destroy"],
    title: "An eviction whose destroy rejects after a delay affects no borrower",
    harm:
      "A request gets a connection that is being closed, or a background error crashes the process.",
    async run(t) {
      await t.open({ maxTotal: 1, minEvictableIdleTime: t.timeLimit });
      t.factory.next("destroy", "hold");
      await fillIdle(t, 1);
      const call = await waitForHeldHook(t, "destroy");
      const borrow = await enqueueBorrow(t);
      call.settle("reject");
      await expectBorrowed(t, borrow);
      await expectFullCapacity(t);
    },
  }),
  defineTimedRule({
    id: "idle-time.min-idle",
    level: "must",
    needs: ["minEvictableIdleTime", "minIdle"],
    title: "Eviction leaves minIdle objects, or they are replaced",
    harm: "The pool has no idle connections after an idle period, when they are needed.",
    async run(t) {
      await t.open({ maxTotal: 3, minIdle: 2, minEvictableIdleTime: t.timeLimit });
      await fillIdle(t, 3);
      await t.elapse(t.timeLimit * 2);
      // A keyed pool can have dropped the key.
      if (t.has("keyed")) await fillIdle(t, 1);
      await expectRefilled(t);
      await expectCleanShutdown(t);
    },
  }),
  defineTimedRule({
    id: "idle-time.min-total",
    level: "must",
    needs: ["minEvictableIdleTime", "minTotal", "destroy"],
    title: "Eviction leaves minTotal objects, active ones included, or they are replaced",
    harm:
      "The pool is empty after each idle period, so the next requests wait for new connections.",
    variants: getIdlePeriods,
    async run(t, start) {
      await runIdlePeriod(t, start);
      const count = () => t.checker.getLive().length;
      await t.waitUntil(
        () => count() >= 2,
        () =>
          new RuleFailure(`Eviction left ${count()} of the 2 objects of minTotal`, BELOW_MIN_TOTAL),
      );
      await expectFullCapacity(t);
    },
  }),
  defineTimedRule({
    id: "idle-time.no-churn",
    level: "should",
    needs: ["minEvictableIdleTime", "minTotal", "destroy"],
    title: "Eviction never shrinks the pool below minTotal, even briefly",
    harm: "An unused pool repeatedly closes and opens its connections.",
    variants: getIdlePeriods,
    async run(t, start) {
      const minCount = await runIdlePeriod(t, start);
      if (minCount >= 2) return;
      throw new RuleFailure(
        `Eviction shrank the pool to ${minCount} of the 2 objects of minTotal`,
        BELOW_MIN_TOTAL,
      );
    },
  }),
  defineEvictionRaceRule("idle-time", {
    id: "then-borrow",
    needs: [],
    title: "Borrows in the same tick as an eviction get valid objects",
    action: (t) => [t.pool.borrow(), t.pool.borrow()],
    end: expectAllServed,
  }),
  defineEvictionRaceRule("idle-time", {
    id: "then-return",
    needs: [],
    title: "An object that is returned in the same tick as an eviction is kept, and evicted later",
    action: (t, lease) => t.pool.return(lease),
    async end(t) {
      await t.elapse(t.timeLimit);
      await expectDestroyed(
        t,
        t.checker.entries,
        "it was idle for longer than minEvictableIdleTime",
      );
      await expectFullCapacity(t);
    },
  }),
  defineEvictionRaceRule("idle-time", {
    id: "then-invalidate",
    needs: ["invalidate"],
    title: "An invalidate in the same tick as an eviction leaks no object or slot",
    action: (t, lease) => t.pool.invalidate(lease),
    end: expectFullCapacity,
  }),
  defineEvictionRaceRule("idle-time", {
    id: "then-clear",
    needs: ["clear"],
    title: "A clear in the same tick as an eviction destroys each object once",
    action: (t) => t.pool.clear(),
    end: expectFullCapacity,
  }),
  defineEvictionRaceRule("idle-time", {
    id: "then-close",
    needs: ["close"],
    title: "A close in the same tick as an eviction destroys each object once",
    action: (t) => t.pool.close(),
    end: expectCleanShutdown,
  }),
  defineRuleWithRunner({
    id: "idle-time.at-deadline",
    level: "must",
    needs: ["minEvictableIdleTime"],
    title: "An object that is borrowed just before its eviction is not evicted while active",
    harm: "The first request after an idle period loses its connection during a query.",
    async run(t) {
      await t.open({ maxTotal: 1, minEvictableIdleTime: t.timeLimit });
      const [lease] = await t.runSetup(() => borrowObjects(t, 1));
      t.time.setTimer(t.timeLimit, () => t.pool.borrow());
      t.pool.return(lease!);
      await t.elapse(t.timeLimit * 2);
      await expectAllServed(t);
    },
  }, runOnOwnTimers),
];
