// Steps that run an action at an exact time: in a rejection handler, or a few microtasks later.

import type { Call } from "./pool_client.ts";
import { expectProgress } from "./steps.ts";
import type { TestContext } from "./test_context.ts";

/** The numbers of microtasks between an event and the action that races with it. */
export const MICROTASK_COUNTS: readonly number[] = [0, 1, 2, 3, 5, 8];

/**
 * Runs `action` the given number of `microtasks` after an event makes `condition` true. Returns a
 * function that reports whether it has run.
 */
export function runAfterMicrotasks(
  t: TestContext,
  condition: () => unknown,
  { microtasks, action }: { microtasks: number; action: () => unknown },
): () => boolean {
  let hasRun = false;
  t.checker.onCondition(condition, async () => {
    for (let index = 0; index < microtasks; index++) await undefined;
    t.checker.appendTrace(
      microtasks === 0
        ? "synchronously:"
        : `${microtasks} microtask${microtasks > 1 ? "s" : ""} later:`,
    );
    hasRun = true;
    action();
  });
  return () => hasRun;
}

/**
 * Runs `race.action` when `call` settles, as a `catch` block would. Returns a step that awaits it.
 */
export function runOnRejection(
  t: TestContext,
  call: Call,
  race: { microtasks: number; action: () => unknown },
): () => Promise<void> {
  const hasRun = runAfterMicrotasks(t, () => call.state !== "pending", race);
  return async () => {
    await t.runSetup(() =>
      expectProgress(
        t,
        hasRun,
        (duration) =>
          `${call.name} did not settle ${duration}, although it timed out or was aborted`,
      )
    );
    await t.settle();
  };
}
