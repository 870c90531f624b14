import type { Borrow } from "../../harness/pool_client.ts";
import {
  borrowObjects,
  DISCARD_CAUSES,
  discardObject,
  enqueueBorrow,
  returnObjects,
  waitForHeldHook,
} from "../../harness/steps.ts";
import type { TestContext } from "../../harness/test_context.ts";
import type { HookCall } from "../../scripted_factory.ts";
import { defineRule, filterSupported, type Rule, type RuleDescription } from "./rule.ts";

/** The capabilities that cause a `destroy`. Many pools have a separate code path for each. */
const DESTROY_CAUSES = [...DISCARD_CAUSES, "activate", "maxUses", "maxIdle", "clear"] as const;

type DestroyCause = typeof DESTROY_CAUSES[number];

/** Opens and fills a pool, and returns a held call of `destroy` that `cause` triggered. */
async function triggerDestroy(t: TestContext, cause: DestroyCause): Promise<HookCall> {
  await t.open(
    cause === "maxIdle"
      ? { maxTotal: 2, maxIdle: 1 }
      : { maxTotal: 1, ...cause === "maxUses" && { maxUses: 1 } },
  );
  const leases = await borrowObjects(t, cause === "maxIdle" ? 2 : 1);
  t.factory.next("destroy", "hold");
  if (cause === "clear") {
    await returnObjects(t, ...leases);
    t.pool.clear();
  } else if (cause === "maxIdle") leases.forEach((lease) => t.pool.return(lease));
  else await discardObject(t, leases[0]!, cause);
  return waitForHeldHook(t, "destroy");
}

type DestroyScenario = (
  t: TestContext,
  destroy: HookCall,
  borrows: Borrow[],
) => Promise<void> | void;

/** Defines a rule with a variant for each cause, in which two borrowers arrive during `destroy`. */
export function defineDuringDestroyRule(
  description: RuleDescription,
  scenario: DestroyScenario,
): Rule {
  return defineRule({
    ...description,
    needs: [...description.needs, DESTROY_CAUSES, "destroy"],
    variants: (features) => filterSupported(features, DESTROY_CAUSES),
    async run(t, cause) {
      const destroy = await t.runSetup(() => triggerDestroy(t, cause));
      const borrows = [await enqueueBorrow(t), await enqueueBorrow(t)];
      await scenario(t, destroy, borrows);
    },
  });
}
