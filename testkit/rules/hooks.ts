import type { HookName } from "../../src/contract/factory.ts";
import { blockInHook } from "../harness/blocking.ts";
import { runAfterMicrotasks } from "../harness/races.ts";
import {
  assertHooksRan,
  borrowObject,
  discardObject,
  drainPool,
  expectFullCapacity,
  expectMostlyServed,
  fillIdle,
  openExhausted,
  repeat,
  waitForHeldHook,
} from "../harness/steps.ts";
import type { TestContext } from "../harness/test_context.ts";
import { defineRule, defineTimedRule, filterSupported, type Rule } from "./support/rule.ts";

/** Opens a pool with free slots, and leaves one call of `hook` pending. */
async function hangOneHook(
  t: TestContext,
  hook: "create" | "retry" | "validate" | "activate",
): Promise<void> {
  const limits = { maxTotal: 4, maxWait: t.timeLimit };
  if (hook !== "retry") return void await blockInHook(t, hook, { limits });
  t.factory.next("create", "reject", "hold");
  await t.open(limits);
  for (let attempt = 0; attempt < 10 && t.checker.numHeld === 0; attempt++) {
    const borrow = t.pool.borrow();
    await t.tryWaitUntil(() => borrow.state !== "pending" || t.checker.numHeld > 0);
  }
  await waitForHeldHook(t, "create");
}

export const HOOKS_RULES: readonly Rule[] = [
  defineRule({
    id: "hooks.order",
    level: "must",
    needs: [["activate", "passivate"]],
    title: "Activate runs before each lease, and passivate between leases",
    harm: "One request's transaction or session state reaches the next.",
    async run(t) {
      await t.open({ maxTotal: 1 });
      for (let round = 0; round < 3; round++) await fillIdle(t, 1);
      for (const lease of t.pool.granted) assertHooksRan(t, lease);
    },
  }),
  defineRule({
    id: "hooks.hand-over",
    level: "must",
    needs: [["activate", "passivate"], "queue"],
    title: "Activate and passivate also run when an object is handed off directly to a waiter",
    harm: "State leaks between requests, but only under load.",
    async run(t) {
      await openExhausted(t);
      repeat(2, () => t.pool.borrow());
      await t.settle();
      await drainPool(t);
      for (const lease of t.pool.granted) assertHooksRan(t, lease);
    },
  }),
  defineTimedRule({
    id: "hooks.hang",
    level: "should",
    needs: ["maxWait"],
    title: "One hook that hangs fails at most two borrowers while the pool has free slots",
    harm: "One unresponsive connection makes successive requests time out although slots are free.",
    variants: (features) =>
      ["create", "retry", ...filterSupported(features, ["validate", "activate"])] as const,
    async run(t, hook) {
      await t.runSetup(() => hangOneHook(t, hook));
      await expectMostlyServed(t, { maxFailures: 1, reason: "one hook hung" });
    },
  }),
  defineRule({
    id: "hooks.reentrant",
    level: "should",
    needs: [["activate", "validate", "passivate"]],
    title: "A hook can borrow from the pool re-entrantly",
    harm:
      "A hook or listener that calls the pool sees inconsistent state, and the pool exceeds maxTotal.",
    variants: (features): HookName[] => [
      "create",
      ...filterSupported(features, ["activate", "validate", "passivate"]),
      ...features.has("invalidate") ? ["destroy" as const] : [],
    ],
    async run(t, hook) {
      await t.open({ maxTotal: 1 });
      const since = t.factory.calls.length;
      const inHook = () => t.factory.calls.length > since && t.factory.calls.at(-1)!.hook === hook;
      t.checker.addCondition("a call from a hook");
      runAfterMicrotasks(t, inHook, { microtasks: 0, action: () => t.pool.borrow() });
      for (let round = 0; round < 2; round++) {
        t.pool.borrow();
        await drainPool(t);
      }
      if (hook === "destroy") await discardObject(t, await borrowObject(t));
      await t.settle();
      await expectFullCapacity(t);
    },
  }),
];
