import type { Call, Lease } from "../harness/pool_client.ts";
import {
  borrowObject,
  borrowObjects,
  enqueueBorrow,
  expectCleanShutdown,
  expectCorrectCounts,
  expectRejected,
  expectSettled,
  openExhausted,
  returnObjects,
  waitForHeldHook,
} from "../harness/steps.ts";
import type { TestContext } from "../harness/test_context.ts";
import { defineRule, filterSupported, type Need, type Rule } from "./support/rule.ts";

function defineMisuseRule(
  id: string,
  needs: Need[],
  action: string,
  misuse: (t: TestContext, lease: Lease) => Promise<Call>,
): Rule {
  return defineRule({
    id: `misuse.${id}`,
    level: "must",
    needs: ["detectsMisuse", ...needs],
    title: `${action} does not corrupt the pool`,
    harm:
      "One caller's bug makes the pool share an object, lend a destroyed one, or exceed maxTotal.",
    async run(t) {
      await t.open({ maxTotal: 3 });
      const [lease] = await borrowObjects(t, 2);
      await expectSettled(t, await misuse(t, lease!));
      await t.settle();
      await expectCorrectCounts(t);
      await borrowObjects(t, 3 - t.pool.leases.length);
      await enqueueBorrow(t);
      await expectCleanShutdown(t);
    },
  });
}

export const MISUSE_RULES: readonly Rule[] = [
  defineMisuseRule("double-return", [], "A second return", async (t, lease) => {
    await returnObjects(t, lease);
    return t.pool.return(lease);
  }),
  defineMisuseRule(
    "hasty-return",
    [],
    "A second return while the first is pending",
    async (t, lease) => {
      t.factory.next("passivate", "hold");
      t.pool.return(lease);
      const second = t.pool.return(lease);
      if (t.has("passivate")) await waitForHeldHook(t, "passivate");
      t.factory.release();
      return second;
    },
  ),
  defineMisuseRule("foreign", [], "Returning a foreign object", (t) => {
    return Promise.resolve(t.pool.submitForeignObject("return"));
  }),
  defineMisuseRule("invalidate-foreign", ["invalidate"], "Invalidating a foreign object", (t) => {
    return Promise.resolve(t.pool.submitForeignObject("invalidate"));
  }),
  defineMisuseRule(
    "invalidate-idle",
    ["invalidate"],
    "Invalidating an idle object",
    async (t, lease) => {
      await returnObjects(t, lease);
      return t.pool.invalidate(lease);
    },
  ),
  defineMisuseRule(
    "return-invalidated",
    ["invalidate"],
    "Returning an invalidated object",
    async (t, lease) => {
      await expectSettled(t, t.pool.invalidate(lease));
      return t.pool.return(lease);
    },
  ),
  defineMisuseRule("double-invalidate", ["invalidate"], "A second invalidate", async (t, lease) => {
    const first = [t.pool.invalidate(lease), t.pool.invalidate(lease)];
    await expectSettled(t, ...first);
    return t.pool.invalidate(lease);
  }),
  defineRule({
    id: "misuse.stale-handle",
    level: "should",
    needs: ["detectsMisuse"],
    title: "If each lease has its own handle, a stale handle cannot end a later lease",
    harm:
      "A late second release frees an object that another borrower holds, and two requests share it.",
    variants: (features) => ["return", ...filterSupported(features, ["invalidate"])] as const,
    async run(t, verb) {
      const stale = await openExhausted(t);
      await t.runSetup(() => returnObjects(t, stale));
      // If both leases have the same value, no pool can distinguish their borrowers.
      if ((await t.runSetup(() => borrowObject(t))).value === stale.value) return;
      await expectSettled(t, t.pool[verb](stale));
      await enqueueBorrow(t);
      await expectCorrectCounts(t);
    },
  }),
  defineRule({
    id: "misuse.reported",
    level: "should",
    needs: ["detectsMisuse"],
    title: "A second return and a foreign object are reported with an error",
    harm: "The caller's bug is hidden until the object is lent again, when no pool can detect it.",
    async run(t) {
      const lease = await openExhausted(t);
      await returnObjects(t, lease);
      await expectRejected(t, t.pool.return(lease), "it had been returned");
      await expectRejected(t, t.pool.submitForeignObject("return"), "the pool never lent it");
    },
  }),
];
