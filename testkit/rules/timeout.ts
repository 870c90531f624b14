import {
  blockInHook,
  BORROW_HOOKS,
  getBlockingSteps,
  getBorrowHooks,
  getHookOutcomes,
} from "../harness/blocking.ts";
import type { Borrow } from "../harness/pool_client.ts";
import { MICROTASK_COUNTS, runAfterMicrotasks, runOnRejection } from "../harness/races.ts";
import {
  createSignalOptions,
  drainPool,
  expectBorrowed,
  expectCapacityAfterBackoff,
  expectCleanShutdown,
  expectFullCapacity,
  expectRejected,
  expectSettled,
  openExhausted,
  returnObjects,
} from "../harness/steps.ts";
import type { TestContext } from "../harness/test_context.ts";
import { assertRule, HANG, quoteError, RuleFailure } from "../harness/test_result.ts";
import {
  type Cancellation,
  defineAbandonedHookRules,
  expectNoListeners,
} from "./support/cancellation.ts";
import { getHookFailures, REJECTION_RACES } from "./support/races.ts";
import {
  defineFakeTimeRule,
  defineRuleWithRunner,
  defineTimedRule,
  type Need,
  type Rule,
  runOnOwnTimers,
} from "./support/rule.ts";

function expectTimeout(t: TestContext, borrow: Borrow = t.pool.borrow()): Promise<void> {
  return expectRejected(t, borrow, "maxWait has elapsed");
}

/** Starts a borrow after half of `timeLimit`. */
async function borrowAtHalfTimeout(t: TestContext): Promise<Borrow> {
  await t.elapse(t.timeLimit / 2);
  return t.pool.borrow();
}

/** Checks that `follower` is served, unless a coarse timer rejected it together with `first`. */
async function expectFollowerServed(
  t: TestContext,
  first: Borrow,
  follower: Borrow,
): Promise<void> {
  const together = (follower.rejectedAt ?? Infinity) - first.rejectedAt! < t.timeLimit / 10;
  if (!together) await expectBorrowed(t, follower);
}

/** Defines a rule in which a waiter times out, and its rejection handler frees the only slot. */
function defineReleaseOnTimeoutRule(verb: "return" | "invalidate", needs: Need[]): Rule {
  return defineTimedRule({
    id: `timeout.then-${verb}`,
    level: "must",
    needs: ["maxWait", "queue", ...needs],
    title:
      `A call of ${verb} in the rejection handler of a timed-out borrow leaks no object or slot`,
    harm: "A request times out on a second object and releases its first, which then leaks.",
    variants: () => REJECTION_RACES,
    async run(t, { microtasks, hasFollower }) {
      const lease = await openExhausted(t, { maxWait: t.timeLimit });
      const waiter = t.pool.borrow();
      const waitForRejection = runOnRejection(t, waiter, {
        microtasks,
        action: () => t.pool[verb](lease),
      });
      const follower = hasFollower ? await borrowAtHalfTimeout(t) : undefined;
      await waitForRejection();
      if (follower !== undefined) await expectFollowerServed(t, waiter, follower);
      await expectFullCapacity(t);
    },
  });
}

/** Starts a borrow, and runs `action` just before its deadline. */
async function runBeforeDeadline(t: TestContext, action: () => unknown): Promise<void> {
  t.time.setTimer(t.timeLimit, () => {
    t.checker.appendTrace("just before the deadline:");
    action();
  });
  const waiter = t.pool.borrow();
  await t.elapse(t.timeLimit * 1.1);
  await expectSettled(t, waiter);
}

const TIMEOUT_CANCELLATION: Cancellation = {
  group: "timeout",
  need: "maxWait",
  verb: "timed out",
  async abandon(t, hook, overrides) {
    const limits = { maxWait: t.timeLimit, ...overrides };
    const { call } = await blockInHook(t, hook, { limits });
    await t.elapse(limits.maxWait * 1.2);
    return call;
  },
};

export const TIMEOUT_RULES: readonly Rule[] = [
  defineTimedRule({
    id: "timeout.rejects",
    level: "must",
    needs: ["maxWait", "queue"],
    title: "A waiter is rejected when maxWait has elapsed, not long before or after",
    harm: "An exhausted pool accumulates requests, or rejects ones that it could have served.",
    async run(t) {
      await openExhausted(t, { maxWait: t.timeLimit });
      const start = t.time.now;
      const waiter = t.pool.borrow();
      await t.elapse(t.timeLimit * 0.7);
      const waited = (waiter.rejectedAt ?? Infinity) - start;
      assertRule(
        waited >= t.timeLimit * 0.9,
        `${waiter.name} was rejected before maxWait had elapsed`,
      );
      await t.elapse(t.timeLimit * 1.1);
      assertRule(
        waiter.state === "rejected",
        `${waiter.name} was still waiting long after maxWait`,
      );
    },
  }),
  defineTimedRule({
    id: "timeout.leaves-queue",
    level: "must",
    needs: ["maxWait", "queue"],
    title: "A waiter that has timed out is removed from the queue",
    harm: "Each timeout leaks an object, so an overload never ends.",
    async run(t) {
      await openExhausted(t, { maxWait: t.timeLimit });
      await expectTimeout(t);
      await expectTimeout(t);
      await expectFullCapacity(t);
    },
  }),
  defineTimedRule({
    id: "timeout.each-waiter",
    level: "must",
    needs: ["maxWait", "queue"],
    title: "Each waiter has its own deadline",
    harm: "One timeout rejects the whole queue, or cancels the other waiters' deadlines.",
    async run(t) {
      await openExhausted(t, { maxWait: t.timeLimit });
      const first = t.pool.borrow();
      await t.elapse(t.timeLimit / 2);
      const start = t.time.now;
      const second = t.pool.borrow(t.has("signal") ? createSignalOptions() : {});
      await expectTimeout(t, first);
      await expectTimeout(t, second);
      assertRule(
        second.rejectedAt! - start >= t.timeLimit * 0.8,
        `${second.name} timed out with ${first.name}`,
      );
    },
  }),
  defineTimedRule({
    id: "timeout.spares-loan",
    level: "must",
    needs: ["maxWait", "queue"],
    title: "The deadline of a waiter that was served has no effect",
    harm: "A stale timer reclaims an active object, or removes another waiter from the queue.",
    async run(t) {
      const first = await openExhausted(t, { maxWait: t.timeLimit });
      const waiter = t.pool.borrow();
      await returnObjects(t, first);
      const lease = await expectBorrowed(t, waiter);
      await t.elapse(t.timeLimit * 0.6);
      const next = t.pool.borrow();
      await t.elapse(t.timeLimit * 0.5);
      await returnObjects(t, lease);
      await expectBorrowed(t, next);
      await expectFullCapacity(t);
    },
  }),
  ...BORROW_HOOKS.map((hook) =>
    defineTimedRule({
      id: `timeout.during-${hook}`,
      level: "must",
      needs: hook === "create" ? ["maxWait"] : ["maxWait", hook],
      title: `An object whose ${hook} takes longer than maxWait does not leak`,
      harm: "Each slow period of the server leaks a connection or a slot.",
      variants: (features) =>
        getBlockingSteps(features, hook).flatMap((block) =>
          [true, false].map((hasFollower) => ({ block, hasFollower }))
        ),
      isFirstVariantMain: true,
      async run(t, { block, hasFollower }) {
        await block(t, hook, { limits: { maxWait: t.timeLimit } });
        // A hook that started late must end before its own timeout.
        await t.elapse(t.timeLimit * (block === blockInHook ? 1.5 : 0.6));
        if (hasFollower) t.pool.borrow();
        await t.settle();
        await expectFullCapacity(t);
      },
    })
  ),
  defineTimedRule({
    id: "timeout.covers-create",
    level: "should",
    needs: ["maxWait"],
    title:
      "maxWait also ends a borrow whose create hangs, and an invalid object does not restart it",
    harm: "When the server stops responding, requests hang despite their timeout.",
    variants: getBorrowHooks,
    async run(t, hook) {
      const { borrow, call } = await blockInHook(t, hook, { limits: { maxWait: t.timeLimit } });
      await t.elapse(t.timeLimit * 0.9);
      if (hook !== "create") {
        // The borrow needs another object, but must keep its deadline.
        t.factory.always("create", "hold");
        call.settle("refuse");
      }
      await t.elapse(t.timeLimit * (hook === "create" ? 1.1 : 0.9));
      assertRule(
        borrow.state === "rejected",
        `${borrow.name} was still waiting long after maxWait`,
      );
    },
  }),
  defineTimedRule({
    id: "timeout.listeners",
    level: "must",
    needs: ["maxWait", "signal", "queue"],
    title: "A waiter that times out leaves no listener on its signal",
    harm: "In an overload, a server's shutdown signal keeps every failed request in memory.",
    variants: () => ["queue", "create"] as const,
    async run(t, position) {
      if (position === "queue") {
        await openExhausted(t, { maxWait: t.timeLimit });
        return expectNoListeners(t, () => expectSettled(t, ...t.pool.waiters));
      }
      t.factory.always("create", "hold");
      await t.open({ maxWait: t.timeLimit });
      await expectNoListeners(t, () => t.elapse(t.timeLimit * 1.2).then(() => drainPool(t)));
    },
  }),
  defineTimedRule({
    id: "timeout.then-failure",
    level: "must",
    needs: ["maxWait"],
    title: "A hook that fails after its borrower has timed out leaks no slot",
    harm:
      "Each connection attempt that outlasts its request shrinks the pool, until no slot is left.",
    variants: getHookFailures,
    async run(t, { hook, outcome, hasFollower }) {
      const { call } = await blockInHook(t, hook, { limits: { maxWait: t.timeLimit } });
      await t.elapse(t.timeLimit * 1.9);
      if (hasFollower) t.pool.borrow();
      call.settle(outcome);
      await expectCapacityAfterBackoff(t);
    },
  }),
  defineReleaseOnTimeoutRule("return", []),
  defineReleaseOnTimeoutRule("invalidate", ["invalidate"]),
  defineTimedRule({
    id: "timeout.then-borrow",
    level: "must",
    needs: ["maxWait", "queue"],
    title:
      "A borrow in the rejection handler of a timed-out borrow has its own deadline, and can be served",
    harm: "A retry is dropped from the queue, or never times out.",
    variants: () =>
      MICROTASK_COUNTS.flatMap((
        microtasks,
      ) => [{ microtasks, freed: false }, { microtasks, freed: true }]),
    async run(t, { microtasks, freed }) {
      const lease = await openExhausted(t, { maxWait: t.timeLimit });
      const first = t.pool.borrow();
      await runOnRejection(t, first, { microtasks, action: () => t.pool.borrow() })();
      const retry = t.pool.borrows.at(-1)!;
      if (freed) {
        t.pool.return(lease);
        await expectBorrowed(t, retry);
      } else {
        await expectRejected(t, retry, "maxWait has elapsed");
        const waited = retry.rejectedAt! - first.rejectedAt!;
        assertRule(waited >= t.timeLimit * 0.8, `${retry.name} timed out with ${first.name}`);
      }
      await expectFullCapacity(t);
    },
  }),
  defineTimedRule({
    id: "timeout.then-close",
    level: "must",
    needs: ["maxWait", "queue", "close"],
    title: "A close in the rejection handler of a timed-out borrow leaks no object",
    harm: "A program that closes its pool after a timeout cannot exit.",
    variants: () => MICROTASK_COUNTS,
    async run(t, microtasks) {
      await openExhausted(t, { maxWait: t.timeLimit });
      await runOnRejection(t, t.pool.borrow(), { microtasks, action: () => t.pool.close() })();
      await expectCleanShutdown(t);
    },
  }),
  defineTimedRule({
    id: "timeout.then-create",
    level: "must",
    needs: ["maxWait"],
    title: "A hook that ends in the same tick as its borrower's timeout leaks no object or slot",
    harm: "A connection timeout that equals maxWait leaks a connection or a slot each time.",
    variants: (features) =>
      getHookOutcomes(features).flatMap((outcomeCase) =>
        MICROTASK_COUNTS.map((microtasks) => ({ ...outcomeCase, microtasks }))
      ),
    async run(t, { hook, outcome, microtasks }) {
      const { borrow, call } = await blockInHook(t, hook, { limits: { maxWait: t.timeLimit } });
      runAfterMicrotasks(t, () => borrow.state !== "pending", {
        microtasks,
        action: () => call.settle(outcome),
      });
      await t.elapse(t.timeLimit * 2);
      await expectCapacityAfterBackoff(t);
    },
  }),
  defineTimedRule({
    id: "timeout.then-abort",
    level: "must",
    needs: ["maxWait", "signal", "queue"],
    title: "A waiter that both times out and aborts, in either order, is dequeued only once",
    harm: "The second cancellation removes another waiter from the queue, or frees a slot twice.",
    variants: () => [true, false],
    async run(t, abortsFirst) {
      const lease = await openExhausted(t, { maxWait: t.timeLimit });
      const cancelled = t.pool.borrow(createSignalOptions());
      await t.elapse(t.timeLimit * 0.6);
      if (abortsFirst) t.pool.abort(cancelled);
      const follower = t.pool.borrow();
      await t.elapse(t.timeLimit * 0.5);
      await expectSettled(t, cancelled);
      if (!abortsFirst) t.pool.abort(cancelled);
      t.pool.return(lease);
      await expectFollowerServed(t, cancelled, follower);
      await expectFullCapacity(t);
    },
  }),
  // Only real timers fire consecutively, with only microtasks between them.
  defineRuleWithRunner({
    id: "timeout.at-deadline",
    level: "must",
    needs: ["maxWait", "queue"],
    title: "An object that is returned or created just before a deadline does not leak",
    harm: "An object leaks if its waiter times out during the hand-off.",
    variants: () => ["return", "create"] as const,
    async run(t, action) {
      if (action === "return") {
        const lease = await openExhausted(t, { maxWait: t.timeLimit });
        await runBeforeDeadline(t, () => t.pool.return(lease));
      } else {
        t.factory.always("create", "hold");
        await t.open({ maxTotal: 1, maxWait: t.timeLimit });
        await runBeforeDeadline(t, () => t.factory.release());
      }
      await expectFullCapacity(t);
    },
  }, runOnOwnTimers),
  ...defineAbandonedHookRules(TIMEOUT_CANCELLATION),
  defineFakeTimeRule({
    id: "timeout.late-wake",
    level: "must",
    needs: ["maxWait", "queue"],
    title: "When a hook ends after its borrower has timed out, the next waiter settles",
    harm: "After a slow period, a request times out although a slot is free or an object is idle.",
    variants: getHookOutcomes,
    async run(t, { hook, outcome }) {
      // Longer than a backoff, so that a timeout can only mean a missed wake-up.
      const maxWait = t.timeLimit * 20;
      const call = await t.runSetup(() => TIMEOUT_CANCELLATION.abandon(t, hook, { maxWait }));
      const [next, start] = [t.pool.borrow(), t.time.now];
      await t.settle();
      call.settle(outcome);
      await drainPool(t);
      if ((next.rejectedAt ?? start) - start >= maxWait * 0.9) {
        throw new RuleFailure(
          `${next.name} timed out, although the pool could have served it`,
          HANG,
        );
      }
      await expectCapacityAfterBackoff(t);
    },
  }),
  defineFakeTimeRule({
    id: "timeout.stale-cause",
    level: "should",
    needs: ["maxWait"],
    title: "A timeout error does not cite an old failure as its cause",
    harm: "The error message of an outage points to an earlier, unrelated one.",
    async run(t) {
      t.factory.next("create", "reject");
      await t.open({ maxTotal: 2, maxWait: t.timeLimit });
      await t.runSetup(() => expectSettled(t, t.pool.borrow()));
      const old = t.factory.calls[0]!.error!;
      await t.elapse(t.timeLimit * 600);
      t.factory.always("create", "hold");
      const borrows = [t.pool.borrow(), t.pool.borrow()];
      await t.elapse(t.timeLimit * 2);
      for (const { name, error } of borrows) {
        const citesOldFailure = (error as Error | undefined)?.cause === old ||
          quoteError(error).includes(old.message);
        assertRule(
          !citesOldFailure,
          `${name} timed out with an error that cites a failure from ten minutes earlier`,
        );
      }
    },
  }),
];
