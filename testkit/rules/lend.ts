import type { ObjectWrapper } from "../harness/factory_proxy.ts";
import {
  borrowObject,
  borrowObjects,
  drainPool,
  expectBorrowed,
  expectDestroyed,
  expectFinished,
  expectFullCapacity,
  expectProgress,
  expectResolved,
  expectSettled,
  fillIdle,
  repeat,
  returnObjects,
} from "../harness/steps.ts";
import { TestContext } from "../harness/test_context.ts";
import { assertRule } from "../harness/test_result.ts";
import { defineRule, type Rule } from "./support/rule.ts";

function createWrappedScenario(wrapObject: ObjectWrapper): (t: TestContext) => Promise<void> {
  return async (t) => {
    t.factoryProxy.wrapObject = wrapObject;
    t.checker.addCondition("unusual objects");
    await t.open({ maxTotal: 2 });
    await fillIdle(t, 2);
    await expectFullCapacity(t);
  };
}

function defineIdleOrderRule(name: "lifo" | "fifo", title: string, harm: string): Rule {
  return defineRule({
    id: `lend.${name}`,
    level: "must",
    needs: [name],
    title,
    harm,
    async run(t) {
      await t.open({ maxTotal: 3 });
      const [first, second, third] = await borrowObjects(t, 3);
      // Differs from the creation order, which a pool could be using instead.
      const returned = [second!, third!, first!];
      await returnObjects(t, ...returned);
      for (const { entry } of name === "lifo" ? returned.reverse() : returned) {
        const lease = await borrowObject(t);
        assertRule(
          lease.entry === entry,
          `${lease.name} got ${lease.entry.name}, not ${entry.name}`,
        );
      }
    },
  });
}

export const LEND_RULES: readonly Rule[] = [
  defineRule({
    id: "lend.made",
    level: "must",
    needs: [],
    title: "A borrow gets an object that the factory created, and a return is accepted",
    harm: "The pool is unusable.",
    async run(t) {
      await t.open();
      await returnObjects(t, await borrowObject(t));
    },
  }),
  defineRule({
    id: "lend.exclusive",
    level: "must",
    needs: [],
    title: "Concurrent borrowers get different objects, new or idle",
    harm: "Two requests write to one connection, and read each other's replies.",
    async run(t) {
      await t.open();
      await fillIdle(t, 2);
      await fillIdle(t, t.size);
      await borrowObjects(t, t.size);
    },
  }),
  defineRule({
    id: "lend.reuse",
    level: "must",
    needs: [],
    title: "A returned object is lent again",
    harm: "Every request pays for a new connection.",
    async run(t) {
      await t.open({ maxTotal: 2 });
      for (let leases = 0; !t.checker.entries.some((entry) => entry.leases > 1); leases++) {
        assertRule(leases < 20, "20 consecutive leases each got a new object");
        await fillIdle(t, 1);
      }
    },
  }),
  defineRule({
    id: "lend.keeps-all",
    level: "should",
    needs: ["maxTotal"],
    title: "Up to maxTotal objects are kept for reuse, unless another limit applies",
    harm: "Above an unconfigured size, each burst opens and closes connections.",
    variants: () => [6, 40],
    async run(t, size) {
      await t.open({ maxTotal: size });
      for (let round = 0; round < 4; round++) {
        for (const lease of await t.runSetup(() => borrowObjects(t, size))) t.pool.return(lease);
        await t.settle();
      }
      const createdCount = t.checker.entries.length;
      assertRule(
        createdCount <= size + 1,
        `4 rounds of ${size} leases created ${createdCount} objects`,
      );
    },
  }),
  defineRule({
    id: "lend.idle-first",
    level: "should",
    needs: [],
    title: "An idle object is lent before a new one is created",
    harm: "The pool grows to maxTotal under a load that one object could serve.",
    async run(t) {
      await t.open();
      await fillIdle(t, 1);
      const idle = t.checker.getIdle();
      const { name, entry } = await borrowObject(t);
      assertRule(idle.includes(entry), `${name} got a new object, although one had been returned`);
    },
  }),
  defineRule({
    id: "lend.same-tick",
    level: "must",
    needs: [],
    title: "Returning and borrowing again in one tick is safe",
    harm: "Under load, a borrower gets no object, or one that another borrower holds.",
    async run(t) {
      await t.open({ maxTotal: 2 });
      await borrowObjects(t, 2);
      for (let round = 0; round < 4; round++) {
        for (const lease of t.pool.leases) {
          t.pool.return(lease);
          t.pool.borrow();
        }
        await expectProgress(
          t,
          () => t.pool.waiters.length === 0,
          (duration) => `Two objects were returned, but were not lent ${duration}`,
        );
        for (const borrow of t.pool.borrows) await expectResolved(t, borrow);
      }
      await expectFullCapacity(t);
    },
  }),
  defineRule({
    id: "lend.sync-hooks",
    level: "must",
    needs: [],
    title: "Hooks can return plain values instead of promises",
    harm: "A synchronous factory crashes the pool.",
    async run(t) {
      for (const hook of ["create", "activate", "validate", "passivate", "destroy"] as const) {
        t.factory.always(hook, "return");
      }
      t.checker.addCondition("plain values");
      await t.open({ maxTotal: 2 });
      await fillIdle(t, 2);
      await fillIdle(t, 2);
      if (t.has("close")) await expectFinished(t, t.pool.close());
    },
  }),
  defineRule({
    id: "lend.burst",
    level: "must",
    needs: ["queue"],
    title: "A small pool serves every borrower in a burst",
    harm: "Some requests in a spike are rejected or never settle.",
    async run(t) {
      await t.open({ maxTotal: 3 });
      const borrows = repeat(30, () => t.pool.borrow());
      await drainPool(t);
      for (const borrow of borrows) await expectResolved(t, borrow);
    },
  }),
  defineRule({
    id: "lend.long-run",
    level: "must",
    needs: [],
    title: "The pool works correctly after 200 leases",
    harm: "A counter or a ring buffer fails only after the pool has run for some time.",
    async run(t) {
      await t.open();
      while (t.pool.granted.length < 200) {
        for (const lease of await borrowObjects(t, t.size)) t.pool.return(lease);
      }
      await expectFullCapacity(t);
    },
  }),
  defineIdleOrderRule(
    "lifo",
    "The most recently returned object is lent first",
    "Every object is used in rotation, so none is idle long enough to be evicted.",
  ),
  defineIdleOrderRule(
    "fifo",
    "The object that has been idle longest is lent first",
    "Some connections stay unused until the server drops them.",
  ),
  defineRule({
    id: "lend.frozen",
    level: "should",
    needs: [],
    title: "A frozen object can be pooled",
    harm:
      "The pool sets properties on its objects, which fails on frozen ones and changes their JSON.",
    run: createWrappedScenario(Object.freeze),
  }),
  {
    id: "lend.falsy",
    level: "should",
    needs: [],
    title: "A pool that holds numbers can hold 0",
    harm: "Index 0 or file descriptor 0 is treated as no object, and its borrower hangs or fails.",
    async execute(adapter, settings) {
      const truthy = await TestContext.run(
        adapter,
        settings,
        createWrappedScenario(({ id }) => id),
      );
      return truthy.status === "passed"
        ? TestContext.run(adapter, settings, createWrappedScenario(({ id }) => id - 1))
        : { status: "skipped", message: "The pool does not hold numbers" };
    },
  },
  defineRule({
    id: "lend.reused-value",
    level: "should",
    needs: ["invalidate", "destroy"],
    title: "A value that create returns again after it was destroyed is treated as a new object",
    harm:
      "The pool confuses a new file descriptor with the old one of the same number, and leaks it.",
    variants: () => ["resolve", "hold"] as const,
    async run(t, destroy) {
      const descriptor = { fd: 3 };
      t.factoryProxy.wrapObject = (object) =>
        t.checker.getLive().length === 1 ? descriptor : object;
      t.checker.addCondition("a reused value");
      await t.open({ maxTotal: 2 });
      const old = await t.runSetup(() => borrowObject(t));
      t.factory.next("destroy", destroy);
      t.pool.invalidate(old);
      await t.runSetup(() => expectDestroyed(t, [old.entry], "it was invalidated"));
      await t.settle();
      const borrow = t.pool.borrow();
      await t.settle();
      t.factory.release();
      await expectSettled(t, borrow);
      // While `destroy` is pending, a pool can reject the value as one that it still holds.
      if (destroy === "hold" && borrow.value !== descriptor) return;
      await t.settle();
      await returnObjects(t, await expectBorrowed(t, borrow));
      await expectFullCapacity(t);
    },
  }),
];
