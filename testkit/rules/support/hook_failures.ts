import type { HookName } from "../../../src/contract/factory.ts";
import { blockInHook } from "../../harness/blocking.ts";
import {
  assertHasReason,
  borrowObjects,
  DISCARD_CAUSES,
  discardObject,
  expectBorrowed,
  expectDestroyed,
  expectFullCapacity,
  expectHookCall,
  expectSettled,
  fillIdle,
  repeat,
  waitForHeldHook,
} from "../../harness/steps.ts";
import type { TestContext } from "../../harness/test_context.ts";
import type { Outcome } from "../../scripted_factory.ts";
import { defineRule, type Need, type Rule } from "./rule.ts";

/** Makes the pool call `hook` by the most common path, with the scripted `outcomes`. */
async function triggerHook(t: TestContext, hook: HookName, outcomes: Outcome[]): Promise<void> {
  const leases = hook === "passivate" || hook === "destroy"
    ? await borrowObjects(t, outcomes.length)
    : [];
  // A pool with free slots can create a new object instead of validating an idle one.
  if (hook === "validate" || hook === "activate") await fillIdle(t, 3);
  if (hook !== "create") t.factory.next(hook, ...outcomes);
  for (const lease of leases) {
    if (hook === "passivate") t.pool.return(lease);
    else await discardObject(t, lease);
  }
  if (leases.length === 0) repeat(outcomes.length, () => t.pool.borrow());
}

function getHookNeeds(hook: HookName): Need[] {
  if (hook === "create") return [];
  return hook === "destroy" ? [DISCARD_CAUSES, hook] : [hook];
}

const FAILURE_MODES: readonly [id: string, verb: string, outcomes: Outcome[]][] = [
  ["throws", "throws", ["throw"]],
  ["rejects", "rejects", ["reject"]],
  ["rejects-late", "rejects after a delay", ["hold"]],
  ["fails-repeatedly", "fails three consecutive times", ["reject", "throw", "reject"]],
];

const HARMS: Record<HookName, string> = {
  create: "A brief outage hangs requests, crashes the process, or shrinks the pool permanently.",
  activate: "A partly initialized object is lent or leaks, or its borrower hangs.",
  validate: "A failed ping hangs its borrower and leaks its slot, or the broken object is lent.",
  passivate: "A connection whose rollback failed is lent again, or its slot leaks.",
  destroy: "Closing a socket that is already disconnected crashes the process or leaks a slot.",
};

export function defineHookFailureRules(hook: HookName): Rule[] {
  return FAILURE_MODES.map(([id, verb, outcomes]) =>
    defineRule({
      id: `${hook}.${id}`,
      level: "must",
      needs: getHookNeeds(hook),
      title: `When ${hook} ${verb}, every call settles and no object or slot leaks`,
      harm: HARMS[hook],
      async run(t) {
        if (hook === "create") t.factory.next(hook, ...outcomes);
        await t.open({ maxTotal: 3 });
        await t.runSetup(() => triggerHook(t, hook, outcomes));
        if (outcomes[0] === "hold") (await waitForHeldHook(t, hook)).settle("reject");
        await t.runSetup(() => expectHookCall(t, hook, (call) => call.error !== undefined));
        await expectSettled(t, ...t.pool.calls);
        t.pool.calls.forEach(assertHasReason);
        await t.settle();
        const broken = t.checker.entries.filter((entry) => entry.invalidReason !== undefined);
        await expectDestroyed(t, broken, `its ${hook} failed`);
        await expectFullCapacity(t);
      },
    })
  );
}

export function defineNoSpinRule(hook: "create" | "activate" | "validate"): Rule {
  return defineRule({
    id: `${hook}.no-spin`,
    level: "must",
    needs: getHookNeeds(hook),
    title: `When ${hook} always fails, the event loop is not blocked`,
    harm: "An outage freezes the process in a microtask loop, in which no timeout can fire.",
    async run(t) {
      t.factory.always(hook, "refuse");
      await t.open({ maxTotal: 2 });
      t.pool.borrow();
      for (let turn = 0; turn < 3; turn++) await t.settle();
    },
  });
}

export function defineSlowHookRule(hook: "activate" | "validate"): Rule {
  return defineRule({
    id: `${hook}.lags`,
    level: "must",
    needs: [hook],
    title: `An object is lent only after its ${hook} has finished, and to only one borrower`,
    harm: "A request runs on a connection that is still being checked or set up.",
    async run(t) {
      const { borrow, call } = await blockInHook(t, hook, { limits: { maxTotal: 2 } });
      const competitor = t.pool.borrow();
      await t.settle();
      call.settle();
      await expectBorrowed(t, borrow);
      await expectBorrowed(t, competitor);
      await expectFullCapacity(t);
    },
  });
}
