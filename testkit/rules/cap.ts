import {
  borrowObjects,
  drainPool,
  enqueueBorrow,
  expectBorrowed,
  expectFullCapacity,
  expectRejected,
  expectSettled,
  openExhausted,
  repeat,
  waitForHeldHook,
} from "../harness/steps.ts";
import { assertRule } from "../harness/test_result.ts";
import { defineDuringDestroyRule } from "./support/during_destroy.ts";
import { defineRule, type Rule } from "./support/rule.ts";

export const CAP_RULES: readonly Rule[] = [
  defineDuringDestroyRule({
    id: "cap.destroying",
    level: "should",
    needs: ["maxTotal"],
    title: "Objects that are being destroyed count towards maxTotal",
    harm: "While old connections close, the server has more than maxTotal connections.",
  }, (t) => {
    assertRule(
      t.checker.getLive().length < t.size,
      "A replacement was created before destroy had finished",
    );
  }),
  defineRule({
    id: "cap.loans",
    level: "must",
    needs: ["maxTotal"],
    title:
      "Exactly maxTotal objects can be active, and the next borrower waits, or with rejectsAtCap is rejected",
    harm: "The server runs out of connections, or the pool never reaches its size.",
    async run(t) {
      await t.open({ maxTotal: 20 });
      await borrowObjects(t, 20);
      const extra = await enqueueBorrow(t);
      if (!t.has("rejectsAtCap")) return;
      await expectRejected(t, extra, "the pool has reached maxTotal");
      await expectFullCapacity(t);
    },
  }),
  defineRule({
    id: "cap.creating",
    level: "must",
    needs: ["maxTotal"],
    title: "Objects that are being created count towards maxTotal",
    harm: "A cold start opens a connection for every request in the burst.",
    async run(t) {
      t.factory.always("create", "hold");
      await t.open({ maxTotal: 2 });
      repeat(5, () => t.pool.borrow());
      await waitForHeldHook(t, "create");
      await enqueueBorrow(t);
      await expectFullCapacity(t);
    },
  }),
  defineRule({
    id: "cap.in-hooks",
    level: "must",
    needs: ["maxTotal", ["validate", "activate", "passivate"]],
    title: "Objects in validate, activate or passivate count towards maxTotal",
    harm: "The pool exceeds maxTotal whenever the server is slow, which adds to its load.",
    async run(t) {
      await openExhausted(t);
      for (const hook of ["passivate", "validate", "activate"] as const) {
        if (!t.has(hook)) continue;
        await drainPool(t);
        const lease = hook === "passivate" ? await expectBorrowed(t, t.pool.borrow()) : undefined;
        t.factory.next(hook, "hold");
        if (lease === undefined) t.pool.borrow();
        else t.pool.return(lease);
        await waitForHeldHook(t, hook);
        await enqueueBorrow(t);
      }
    },
  }),
  defineRule({
    id: "cap.after-failures",
    level: "must",
    needs: ["maxTotal"],
    title: "maxTotal is still enforced after hooks have failed",
    harm: "Each failure frees a slot twice, so the effective limit grows over time.",
    async run(t) {
      t.factory.next("create", "reject");
      await t.open({ maxTotal: 2 });
      await expectSettled(t, t.pool.borrow());
      for (const hook of ["validate", "activate", "passivate", "destroy"] as const) {
        if (hook === "destroy" ? !t.has("invalidate") : !t.has(hook)) continue;
        await drainPool(t);
        const lease = await expectBorrowed(t, t.pool.borrow());
        t.factory.next(hook, "refuse");
        await expectSettled(
          t,
          hook === "destroy" ? t.pool.invalidate(lease) : t.pool.return(lease),
        );
        await expectSettled(t, t.pool.borrow());
      }
      await drainPool(t);
      await borrowObjects(t, 2);
      await enqueueBorrow(t);
    },
  }),
  defineRule({
    id: "cap.add",
    level: "must",
    needs: ["maxTotal", "add"],
    title: "Adding objects never exceeds maxTotal",
    harm: "Pre-filling a busy pool exceeds the server's connection limit.",
    async run(t) {
      t.factory.always("create", "hold");
      await t.open({ maxTotal: 2 });
      t.pool.borrow();
      repeat(3, () => t.pool.add());
      await waitForHeldHook(t, "create");
      t.factory.release();
      await t.settle();
      t.pool.add();
    },
  }),
];
