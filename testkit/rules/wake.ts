import { blockInHook } from "../harness/blocking.ts";
import type { Limits } from "../harness/config.ts";
import type { Lease } from "../harness/pool_client.ts";
import {
  borrowObjects,
  discardObject,
  drainPool,
  enqueueBorrow,
  expectBorrowed,
  expectFullCapacity,
  expectProgress,
  expectSettled,
  failOnReturn,
  openExhausted,
  repeat,
  waitForHeldHook,
} from "../harness/steps.ts";
import type { TestContext } from "../harness/test_context.ts";
import { defineRule, type Need, type Rule } from "./support/rule.ts";

interface WakeScenario {
  readonly id: string;
  readonly needs: Need[];
  /** Completes the title "A waiter is served when". */
  readonly when: string;
  readonly limits?: Limits;
  /** Whether the pool can reject the waiter with the hook's error. */
  readonly mayReject?: true;
  freeSlot(t: TestContext, lease: Lease): unknown;
}

function defineWakeRule({ id, needs, when, limits, mayReject, freeSlot }: WakeScenario): Rule {
  return defineRule({
    id: `wake.${id}`,
    level: "must",
    needs: ["queue", ...needs],
    title: `A waiter ${mayReject ? "settles" : "is served"} when ${when}`,
    harm: "A request hangs although a slot is free, until another call triggers a dispatch.",
    async run(t) {
      const lease = await openExhausted(t, limits);
      const waiter = await enqueueBorrow(t);
      await freeSlot(t, lease);
      await (mayReject ? expectSettled(t, waiter) : expectBorrowed(t, waiter));
      await expectFullCapacity(t);
    },
  });
}

export const WAKE_RULES: readonly Rule[] = [
  defineWakeRule({
    id: "return",
    needs: [],
    when: "an object is returned",
    freeSlot: (t, lease) => t.pool.return(lease),
  }),
  defineWakeRule({
    id: "invalidate",
    needs: ["invalidate"],
    when: "an active object is invalidated",
    freeSlot: (t, lease) => t.pool.invalidate(lease),
  }),
  defineWakeRule({
    id: "passivate-fails",
    needs: ["passivate"],
    when: "the returned object fails passivate",
    freeSlot: failOnReturn("passivate"),
  }),
  defineWakeRule({
    id: "validate-fails",
    needs: ["validate"],
    when: "the returned object fails validate",
    mayReject: true,
    freeSlot: failOnReturn("validate"),
  }),
  defineWakeRule({
    id: "activate-fails",
    needs: ["activate"],
    when: "the returned object fails activate",
    mayReject: true,
    freeSlot: failOnReturn("activate"),
  }),
  defineWakeRule({
    id: "destroy-fails",
    needs: [["invalidate", "passivate"], "destroy"],
    when: "a discarded object fails destroy",
    freeSlot(t, lease) {
      t.factory.next("destroy", "reject");
      return discardObject(t, lease);
    },
  }),
  defineWakeRule({
    id: "max-uses",
    needs: ["maxUses"],
    when: "the returned object has reached maxUses",
    limits: { maxUses: 1 },
    freeSlot: (t, lease) => t.pool.return(lease),
  }),
  defineWakeRule({
    id: "max-idle",
    needs: ["maxIdle"],
    when: "an object is returned and maxIdle is 0",
    limits: { maxIdle: 0 },
    freeSlot: (t, lease) => t.pool.return(lease),
  }),
  defineRule({
    id: "wake.create-fails",
    level: "must",
    needs: ["queue"],
    title: "The waiters behind a create that fails all settle",
    harm: "One refused connection hangs the whole queue although the pool is empty.",
    async run(t) {
      const { call } = await blockInHook(t, "create");
      t.factory.next("create", "reject");
      for (let i = 0; i < 3; i++) await enqueueBorrow(t);
      call.settle("reject");
      await expectProgress(
        t,
        () => t.pool.leases.length > 0 || t.pool.waiters.length === 0,
        (duration) => `No waiter was served ${duration} after create failed`,
      );
      await expectFullCapacity(t);
    },
  }),
  defineRule({
    id: "wake.several",
    level: "must",
    needs: ["queue"],
    title: "Several returns in one tick serve the same number of waiters",
    harm: "Objects are idle while requests wait.",
    async run(t) {
      await t.open({ maxTotal: 3 });
      const leases = await borrowObjects(t, 3);
      const waiters = repeat(3, () => t.pool.borrow());
      await t.settle();
      for (const lease of leases) t.pool.return(lease);
      for (const waiter of waiters) await expectBorrowed(t, waiter);
    },
  }),
  defineRule({
    id: "wake.clear",
    level: "must",
    needs: ["queue", "clear"],
    title: "A borrower that arrives during a clear is served",
    harm: "Requests that arrive during a failover hang.",
    async run(t) {
      await openExhausted(t);
      await drainPool(t);
      t.factory.next("destroy", "hold");
      t.pool.clear();
      const call = await waitForHeldHook(t, "destroy");
      const waiter = await enqueueBorrow(t);
      call.settle();
      await expectBorrowed(t, waiter);
    },
  }),
  defineRule({
    id: "wake.add",
    level: "must",
    needs: ["queue", "add"],
    title: "A borrower that arrives during an add is served",
    harm: "A request that arrives during warm-up hangs although an object is idle.",
    async run(t) {
      t.factory.next("create", "hold");
      await t.open({ maxTotal: 1 });
      t.pool.add();
      const call = await waitForHeldHook(t, "create");
      const waiter = await enqueueBorrow(t);
      call.settle();
      await expectBorrowed(t, waiter);
    },
  }),
];
