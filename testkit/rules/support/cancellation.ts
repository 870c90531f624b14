import { type BorrowHook, getBorrowHooks, getHookOutcomes } from "../../harness/blocking.ts";
import type { Limits } from "../../harness/config.ts";
import { intercept } from "../../harness/host.ts";
import {
  createSignalOptions,
  drainPool,
  expectCleanShutdown,
  expectDestroyed,
  expectRetired,
} from "../../harness/steps.ts";
import type { TestContext } from "../../harness/test_context.ts";
import type { HookCall } from "../../scripted_factory.ts";
import { defineRule, defineTimedRule, filterSupported, type Rule } from "./rule.ts";

/** Returns a function that counts the listeners on `signal`. The platform cannot list them. */
function countListeners(signal: AbortSignal): () => number {
  const listeners = new Map<unknown, AddEventListenerOptions | undefined>();
  intercept(signal, "addEventListener", (call, args) => {
    listeners.set(args[1], args[2] as AddEventListenerOptions | undefined);
    return call(...args);
  });
  intercept(signal, "removeEventListener", (call, args) => {
    listeners.delete(args[1]);
    return call(...args);
  });
  return () => [...listeners.values()].filter((options) => !options?.signal?.aborted).length;
}

/**
 * Starts four borrows that share a signal, runs `end`, and checks that the listeners are removed.
 */
export async function expectNoListeners(
  t: TestContext,
  end: () => Promise<unknown>,
): Promise<void> {
  const options = createSignalOptions();
  const count = countListeners(options.controller.signal);
  for (let i = 0; i < 4; i++) t.pool.borrow(options);
  await t.runSetup(end);
  await t.waitUntil(() => count() < 2, () => `4 finished borrows left ${count()} listeners`);
}

/** A way to cancel a borrow. */
export interface Cancellation {
  readonly group: "timeout" | "abort";
  readonly need: "maxWait" | "signal";
  readonly verb: string;
  /** Opens a pool of size 1, and returns a held call of `hook` whose borrow was cancelled. */
  abandon(t: TestContext, hook: BorrowHook, limits?: Limits): Promise<HookCall>;
}

const AGE_LIMITS = ["minEvictableIdleTime", "maxLifetime"] as const;

export function defineAbandonedHookRules({ group, need, verb, abandon }: Cancellation): Rule[] {
  return [
    defineTimedRule({
      id: `${group}.late-object`,
      level: "must",
      needs: [need, AGE_LIMITS, "destroy"],
      title: `An object whose borrower has ${verb} is evicted and retired like any other`,
      harm:
        "Connections that were created during a slow period stay open until the server drops them.",
      variants: (features) =>
        getBorrowHooks(features).flatMap((hook) =>
          filterSupported(features, AGE_LIMITS).map((age) => ({ hook, age }))
        ),
      async run(t, { hook, age }) {
        await t.runSetup(async () => {
          await abandon(t, hook, { [age]: t.timeLimit * 2 });
          await drainPool(t);
        });
        await t.elapse(t.timeLimit * 2);
        const { entries } = t.checker;
        if (age === "maxLifetime") await expectRetired(t, entries[0]!);
        else await expectDestroyed(t, entries, "it was idle for longer than minEvictableIdleTime");
      },
    }),
    (group === "timeout" ? defineTimedRule : defineRule)({
      id: `${group}.late-close`,
      level: "must",
      needs: [need, "close"],
      title: `A close during a hook whose borrower has ${verb} leaks no object`,
      harm: "A shutdown in an outage hangs, or misses a connection that was still being opened.",
      variants: getHookOutcomes,
      async run(t, { hook, outcome }) {
        const call = await t.runSetup(() => abandon(t, hook));
        t.pool.close();
        await t.settle();
        call.settle(outcome);
        await expectCleanShutdown(t);
      },
    }),
  ];
}
