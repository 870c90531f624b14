import {
  blockInHook,
  BORROW_HOOKS,
  getBlockingSteps,
  getBorrowHooks,
  getHookOutcomes,
} from "../harness/blocking.ts";
import { MICROTASK_COUNTS, runOnRejection } from "../harness/races.ts";
import {
  borrowObject,
  createSignalOptions,
  drainPool,
  enqueueBorrow,
  expectBorrowed,
  expectFullCapacity,
  expectRejected,
  expectSettled,
  fillIdle,
  openExhausted,
  repeat,
  returnObjects,
} from "../harness/steps.ts";
import { assertRule, quoteError } from "../harness/test_result.ts";
import {
  type Cancellation,
  defineAbandonedHookRules,
  expectNoListeners,
} from "./support/cancellation.ts";
import { getHookFailures, REJECTION_RACES } from "./support/races.ts";
import { defineRule, type Rule } from "./support/rule.ts";

function defineAbortRaceRule(id: string, title: string, abortFirst: boolean): Rule {
  return defineRule({
    id: `abort.${id}`,
    level: "must",
    needs: ["signal", "queue"],
    title,
    harm: "An object is granted to a cancelled request, and is never returned.",
    async run(t) {
      await t.open({ maxTotal: 1 });
      // Each round adds one microtask between the two calls.
      for (let microtasks = 0; microtasks < 8; microtasks++) {
        const lease = await borrowObject(t);
        const waiter = await enqueueBorrow(t, createSignalOptions());
        const actions = [() => t.pool.return(lease), () => t.pool.abort(waiter)];
        if (abortFirst) actions.reverse();
        actions[0]!();
        for (let index = 0; index < microtasks; index++) await undefined;
        actions[1]!();
        await drainPool(t);
      }
      await expectFullCapacity(t);
    },
  });
}

const ABORT_CANCELLATION: Cancellation = {
  group: "abort",
  need: "signal",
  verb: "aborted",
  async abandon(t, hook, limits = {}) {
    const { borrow, call } = await blockInHook(t, hook, { limits, ...createSignalOptions() });
    t.pool.abort(borrow);
    await t.settle();
    return call;
  },
};

export const ABORT_RULES: readonly Rule[] = [
  defineRule({
    id: "abort.already",
    level: "must",
    needs: ["signal"],
    title: "A borrow whose signal has already aborted is rejected",
    harm:
      "A cancelled request takes an object, or waits for an abort event that has already fired.",
    async run(t) {
      await t.open({ maxTotal: 1 });
      const options = createSignalOptions();
      options.controller.abort();
      await expectRejected(t, t.pool.borrow(options), "its signal had aborted");
      await fillIdle(t, 1);
      await expectRejected(t, t.pool.borrow(options), "its signal had aborted");
      await expectFullCapacity(t);
    },
  }),
  defineRule({
    id: "abort.waiter",
    level: "must",
    needs: ["signal", "queue"],
    title: "An aborted waiter is rejected, and the others are served",
    harm: "Cancelled requests stay in the queue, and the objects granted to them leak.",
    async run(t) {
      await t.open({ maxTotal: 1 });
      for (let position = 0; position < 3; position++) {
        await borrowObject(t);
        const waiters = repeat(3, () => t.pool.borrow(createSignalOptions()));
        await t.settle();
        const [cancelled] = waiters.splice(position, 1);
        t.pool.abort(cancelled!);
        await expectRejected(t, cancelled!, "its signal has aborted");
        await drainPool(t);
        for (const remaining of waiters) await expectBorrowed(t, remaining);
      }
      await expectFullCapacity(t);
    },
  }),
  defineRule({
    id: "abort.reason",
    level: "should",
    needs: ["signal", "queue"],
    title: "An aborted borrow rejects with the signal's reason",
    harm: "Callers cannot distinguish their own cancellation from a pool failure.",
    async run(t) {
      await openExhausted(t);
      const waiter = await enqueueBorrow(t, createSignalOptions());
      t.pool.abort(waiter);
      await expectSettled(t, waiter);
      const { name, error, controller } = waiter;
      assertRule(error === controller!.signal.reason, `${name} rejected with ${quoteError(error)}`);
    },
  }),
  defineAbortRaceRule("then-return", "An abort just before a return leaks no object or slot", true),
  defineAbortRaceRule(
    "after-return",
    "An abort just after a return leaks no object or slot",
    false,
  ),
  defineRule({
    id: "abort.after-loan",
    level: "must",
    needs: ["signal", "queue"],
    title: "An abort after the lease is granted has no effect",
    harm: "An active object is reclaimed, or another waiter is removed from the queue.",
    async run(t) {
      const first = await openExhausted(t);
      const waiter = await enqueueBorrow(t, createSignalOptions());
      t.pool.return(first);
      const lease = await expectBorrowed(t, waiter);
      const next = await enqueueBorrow(t);
      t.pool.abort(lease);
      await t.settle();
      await returnObjects(t, lease);
      await expectBorrowed(t, next);
    },
  }),
  ...BORROW_HOOKS.map((hook) =>
    defineRule({
      id: `abort.during-${hook}`,
      level: "must",
      needs: hook === "create" ? ["signal"] : ["signal", hook],
      title: `An object whose borrower aborts during ${hook} does not leak`,
      harm: "Each cancelled request leaks a connection or a slot.",
      variants: (features) => getBlockingSteps(features, hook),
      isFirstVariantMain: true,
      async run(t, block) {
        const { borrow } = await block(t, hook, createSignalOptions());
        t.pool.abort(borrow);
        await t.settle();
        await enqueueBorrow(t);
        await expectFullCapacity(t);
      },
    })
  ),
  defineRule({
    id: "abort.covers-create",
    level: "should",
    needs: ["signal"],
    title: "An abort also ends a borrow whose create hangs",
    harm: "When the server stops responding, cancelled requests hang too.",
    async run(t) {
      const { borrow } = await blockInHook(t, "create", createSignalOptions());
      t.pool.abort(borrow);
      await expectRejected(t, borrow, "its signal has aborted");
    },
  }),
  defineRule({
    id: "abort.listeners",
    level: "must",
    needs: ["signal"],
    title: "Listeners do not accumulate on a signal that many borrows share",
    harm: "A server's shutdown signal keeps every past request in memory.",
    variants: (features) => ["served", "closed", ...getBorrowHooks(features)] as const,
    async run(t, outcomeCase) {
      if (outcomeCase === "create") t.factory.next("create", "reject", "reject", "reject");
      const isCheckHook = outcomeCase === "validate" || outcomeCase === "activate";
      await t.open({ maxTotal: isCheckHook ? 4 : 1 });
      if (isCheckHook) {
        await t.runSetup(() => fillIdle(t, 4));
        t.factory.next(outcomeCase, "refuse", "refuse", "refuse");
      }
      await expectNoListeners(t, async () => {
        if (outcomeCase === "closed" && t.has("close")) t.pool.close();
        // `drainPool` resets the script, so let the pool make the scripted calls first.
        await t.settle();
        await drainPool(t);
      });
    },
  }),
  defineRule({
    id: "abort.then-failure",
    level: "must",
    needs: ["signal"],
    title: "A hook that fails after its borrower has aborted leaks no slot",
    harm: "Each cancelled request during an outage shrinks the pool, or crashes the process.",
    variants: getHookFailures,
    async run(t, { hook, outcome, hasFollower }) {
      const { borrow, call } = await blockInHook(t, hook, createSignalOptions());
      t.pool.abort(borrow);
      await t.settle();
      if (hasFollower) await enqueueBorrow(t);
      call.settle(outcome);
      await expectFullCapacity(t);
    },
  }),
  defineRule({
    id: "abort.then-borrow",
    level: "must",
    needs: ["signal", "queue"],
    title: "A borrow and a return in the rejection handler of an aborted borrow both succeed",
    harm: "The request after a cancelled one hangs although an object is idle.",
    variants: () => REJECTION_RACES,
    async run(t, { microtasks, hasFollower }) {
      const lease = await openExhausted(t);
      const waiter = await enqueueBorrow(t, createSignalOptions());
      if (hasFollower) await enqueueBorrow(t);
      const action = () => [t.pool.borrow(), t.pool.return(lease)];
      const waitForRejection = runOnRejection(t, waiter, { microtasks, action });
      t.pool.abort(waiter);
      await waitForRejection();
      await drainPool(t);
      for (const borrow of t.pool.borrows) if (borrow !== waiter) await expectBorrowed(t, borrow);
      await expectFullCapacity(t);
    },
  }),
  ...defineAbandonedHookRules(ABORT_CANCELLATION),
  defineRule({
    id: "abort.at-hand-over",
    level: "must",
    needs: ["signal"],
    title: "An abort in the same tick as the end of the borrower's hook leaks no object or slot",
    harm: "An object leaks if its request is cancelled during the hand-off.",
    variants: (features) =>
      getHookOutcomes(features).flatMap((outcomeCase) =>
        MICROTASK_COUNTS.map((microtasks) => ({ ...outcomeCase, microtasks }))
      ),
    async run(t, { hook, outcome, microtasks }) {
      const { borrow, call } = await blockInHook(t, hook, createSignalOptions());
      call.settle(outcome);
      for (let index = 0; index < microtasks; index++) await undefined;
      t.pool.abort(borrow);
      await expectFullCapacity(t);
    },
  }),
];
