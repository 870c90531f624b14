// Steps that block a borrow in one of the factory's hooks.

import type { HookCall } from "../scripted_factory.ts";
import type { Limits } from "./config.ts";
import { type Feature, isSync } from "./features.ts";
import type { Borrow } from "./pool_client.ts";
import {
  DISCARD_CAUSES,
  discardObject,
  fillIdle,
  openExhausted,
  waitForHeldHook,
} from "./steps.ts";
import type { TestContext } from "./test_context.ts";
import { RuleSkip } from "./test_result.ts";

/** The hooks that a borrower waits for. */
export const BORROW_HOOKS = ["create", "validate", "activate"] as const;

export type BorrowHook = typeof BORROW_HOOKS[number];

/** Returns those of {@linkcode BORROW_HOOKS} that the pool has. */
export function getBorrowHooks(features: ReadonlySet<Feature>): BorrowHook[] {
  return BORROW_HOOKS.filter((hook) => hook === "create" || features.has(hook));
}

/** Returns every combination of a borrow hook and its outcome. */
export function getHookOutcomes(
  features: ReadonlySet<Feature>,
): { hook: BorrowHook; outcome: "resolve" | "reject" | "refuse" }[] {
  return getBorrowHooks(features).flatMap((hook) =>
    (["resolve", "reject", ...hook === "validate" ? ["refuse" as const] : []] as const)
      .map((outcome) => ({ hook, outcome }))
  );
}

/** Opens a pool, and starts a borrow that is blocked in `hook`. */
export async function blockInHook(
  t: TestContext,
  hook: BorrowHook,
  { limits, ...options }: { limits?: Limits; controller?: AbortController } = {},
): Promise<{ borrow: Borrow; call: HookCall }> {
  if (hook === "create") t.factory.next(hook, "hold");
  await t.open({ maxTotal: 1, ...limits });
  if (hook !== "create") {
    await t.runSetup(() => fillIdle(t, limits?.maxTotal ?? 1));
    t.factory.next(hook, "hold");
  }
  const borrow = t.pool.borrow(options);
  return { borrow, call: await waitForHeldHook(t, hook) };
}

/**
 * Like {@linkcode blockInHook}, but the borrow first queues for 60% of the time limit. A pool can
 * have a separate code path for such a borrow, and the hook has only just started at the timeout.
 */
export async function blockInHookAfterQueuing(
  t: TestContext,
  hook: BorrowHook,
  { limits, ...options }: { limits?: Limits; controller?: AbortController },
): Promise<{ borrow: Borrow; call: HookCall }> {
  const lease = await openExhausted(t, limits);
  const borrow = t.pool.borrow(options);
  await t.elapse(t.timeLimit * 0.6);
  t.factory.next(hook, "hold");
  if (hook === "create") await discardObject(t, lease);
  else t.pool.return(lease);
  await t.settle();
  // A pool can skip the hook for an object that was just returned, or start it late.
  const [call] = t.factory.held(hook);
  if (call === undefined) throw new RuleSkip(`The pool did not call ${hook} for a waiter`);
  return { borrow, call };
}

/** Returns the steps that can block a borrow in `hook`, for a pool with `features`. */
export function getBlockingSteps(
  features: ReadonlySet<Feature>,
  hook: BorrowHook,
): typeof blockInHookAfterQueuing[] {
  const canFreeSlot = hook !== "create" || DISCARD_CAUSES.some((name) => features.has(name));
  return features.has("queue") && canFreeSlot && !isSync(features, hook)
    ? [blockInHook, blockInHookAfterQueuing]
    : [blockInHook];
}
