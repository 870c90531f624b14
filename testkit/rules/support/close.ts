import type { HookName } from "../../../src/contract/factory.ts";
import { blockInHook } from "../../harness/blocking.ts";
import type { Lease } from "../../harness/pool_client.ts";
import type { PoolTimer } from "../../harness/sandbox.ts";
import {
  borrowObject,
  createSignalOptions,
  DISCARD_CAUSES,
  discardObject,
  drainPool,
  enqueueBorrow,
  expectCleanShutdown,
  expectSettled,
  fillIdle,
  openExhausted,
  waitForHeldHook,
} from "../../harness/steps.ts";
import type { TestContext } from "../../harness/test_context.ts";
import { assertRule, RuleFailure, RuleSkip } from "../../harness/test_result.ts";
import type { HookCall } from "../../scripted_factory.ts";
import { defineRule, type Rule } from "./rule.ts";

/** Opens a pool, and returns a held call of `hook`. */
async function blockInAnyHook(t: TestContext, hook: HookName): Promise<HookCall> {
  if (hook !== "passivate" && hook !== "destroy") return (await blockInHook(t, hook)).call;
  const lease = await openExhausted(t);
  t.factory.next(hook, "hold");
  if (hook === "destroy") await discardObject(t, lease);
  else t.pool.return(lease);
  return waitForHeldHook(t, hook);
}

export function defineCloseDuringRules(hook: HookName): Rule[] {
  return (["resolve", "reject"] as const).map((outcome) =>
    defineRule({
      id: `close.during-${outcome === "reject" ? "failing-" : ""}${hook}`,
      level: "must",
      needs: [
        "close",
        ...hook === "create" ? [] : [hook],
        ...hook === "destroy" ? [DISCARD_CAUSES] : [],
      ],
      title: `A close during a call of ${hook} that later ${outcome}s leaks no object`,
      harm: "A shutdown under load hangs, or leaves a connection that keeps the process alive.",
      async run(t) {
        const call = await t.runSetup(() => blockInAnyHook(t, hook));
        t.pool.close();
        await t.settle();
        call.settle(outcome);
        await expectCleanShutdown(t);
      },
    })
  );
}

/** The events that can precede the close. */
export const HISTORIES = ["waiters", "a waiter at close", "a failed create"] as const;

/** Triggers every kind of timer, closes the pool, and checks that no relevant timer remains. */
export async function expectNoTimers(
  t: TestContext,
  history: typeof HISTORIES[number],
  isRelevant: (timer: PoolTimer) => boolean,
): Promise<void> {
  if (!t.time.canTrackTimers) {
    throw new RuleSkip("This runtime can track timers only through 'clock'");
  }
  await t.runSetup(async () => {
    if (history === "a failed create") t.factory.next("create", "reject");
    await t.open({ maxTotal: 1 });
    if (history === "a failed create") await expectSettled(t, t.pool.borrow());
    if (t.pool.leases.length === 0) await borrowObject(t);
    await enqueueBorrow(t);
    if (t.has("signal")) t.pool.abort(await enqueueBorrow(t, createSignalOptions()));
    await drainPool(t);
    await borrowObject(t);
    if (history === "a waiter at close") await enqueueBorrow(t);
    t.pool.close();
    await expectCleanShutdown(t);
  });
  const getRemaining = () => t.time.timers.filter(isRelevant);
  const describeTimer = ({ delay }: PoolTimer) =>
    `A timer of ${Math.round(delay)} ms outlived the pool`;
  const long = getRemaining().filter(({ delay }) => delay > t.hangTimeout);
  await t.waitUntil(
    () => getRemaining().length === 0,
    () => describeTimer(getRemaining()[0]!),
    1000,
  );
  // On a busy machine, a long timer can fire during the wait and so disappear.
  const fired = long.find(({ firesAt = Infinity }) => firesAt <= performance.now());
  if (fired !== undefined) throw new RuleFailure(describeTimer(fired));
}

/** Opens a pool, uses it and closes it. */
export async function useAndClose(t: TestContext): Promise<Lease> {
  const lease = await openExhausted(t);
  await t.runSetup(() => expectCleanShutdown(t));
  return lease;
}

/** Closes a pool with one idle object, and holds its `destroy`. */
export async function closeWithHeldDestroy(t: TestContext): Promise<void> {
  await t.open({ maxTotal: 1 });
  await t.runSetup(() => fillIdle(t, 1));
  t.factory.always("destroy", "hold");
  await startClosing(t);
}

/** Closes the pool, and waits for a held call of `destroy`. */
export async function startClosing(t: TestContext): Promise<void> {
  if (!t.pool.close().isAsync) throw new RuleSkip("The pool's close does not return a promise");
  await waitForHeldHook(t, "destroy");
}

export async function expectCloseAwaitsDestroy(t: TestContext): Promise<void> {
  assertRule(t.pool.closing!.state === "pending", "close settled before destroy had finished");
  await expectCleanShutdown(t);
}
