import assert from "node:assert/strict";
import { it } from "node:test";
import { GenericKeyedObjectPool } from "../../../mod.ts";
import {
  flushMicrotasks,
  hang,
  takeCallsOf,
  trackPromise,
} from "../../../tests/fixtures/generic_pools.ts";
import {
  countOutcomes,
  generateArray,
  getOutcome,
  resolveAfter,
  scriptCalls,
  testEachPool,
  testKeyedPool,
} from "./fixtures/pool_variants.ts";

for (const method of ["addObject", "preparePool"]) {
  for (const source of ["listener", "hook"]) {
    testKeyedPool(
      `${method} from a destroy ${source} does not take a waiter's slot`,
      async ({ setUp }) => {
        const minIdlePerKey = method === "preparePool" ? 1 : 0;
        const { pool, getFactory, clock } = setUp({ maxTotal: 1, minIdlePerKey });
        await pool.addObject("a");
        let remainingCount = 100;
        const replaceObject = (key) =>
          void (remainingCount-- > 0 && trackPromise(pool[method](key)));
        if (source === "listener") pool.on("destroy", ({ key }) => replaceObject(key));
        else getFactory("a").script.destroy = () => replaceObject("a");

        const borrow = trackPromise(pool.borrowObject("b"));
        await clock.advance(1000);
        assert.equal(getOutcome(borrow), "resolved");
        assert.equal(pool.stats.createdCount, 2);
      },
    );
  }
}

testKeyedPool(
  "addObject does not take the slot that a slow destroy frees for a waiter",
  async ({ setUp }) => {
    const { pool, getFactory, clock } = setUp({ maxTotal: 1, maxWait: 1000 });
    await pool.addObject("a");
    getFactory("a").script.destroy = () => resolveAfter(clock, 1);
    pool.on("destroy", ({ key }) => pool.addObject(key));
    const borrow = trackPromise(pool.borrowObject("b"));
    await clock.advance(1000);
    assert.equal(pool.stats.createdCount, 2);
    assert.equal(getOutcome(borrow), "resolved");
  },
);

testKeyedPool("No object is destroyed for a create that cannot start", async ({ setUp }) => {
  const { pool, getFactory } = setUp({ maxTotal: 8, maxConcurrentCreates: 1 }, {
    hung: { create: hang },
  });
  for (let count = 0; count < 8; count++) await pool.addObject("good");
  generateArray(8, () => trackPromise(pool.borrowObject("hung")));
  await flushMicrotasks();
  assert.equal(takeCallsOf(getFactory("good"), "destroy").length, 1);
  const good = trackPromise(pool.borrowObject("good"));
  await flushMicrotasks();
  assert.equal(getOutcome(good), "resolved");
});

testKeyedPool("A returned object is kept while no create could use its slot", async ({ setUp }) => {
  const { pool } = setUp({ maxTotal: 2, maxConcurrentCreates: 1 }, { hung: { create: hang } });
  const borrowed = await pool.borrowObject("good");
  generateArray(2, () => trackPromise(pool.borrowObject("hung")));
  const next = trackPromise(pool.borrowObject("good"));
  await pool.returnObject("good", borrowed);
  await flushMicrotasks();
  assert.equal(next.value, borrowed);
});

for (const limit of ["maxConcurrentCreates", "maxTotal"]) {
  testKeyedPool(
    `Speculative creates of a hung key leave the last of ${limit}`,
    async ({ setUp }) => {
      const { pool, clock } = setUp({ [limit]: 2, maxWait: 1000 }, { hung: { create: hang } });
      const healthy = [];
      for (let second = 0; second < 27; second++) {
        trackPromise(pool.borrowObject("hung"));
        healthy.push(trackPromise(pool.use("healthy", (_, lease) => lease.invalidate())));
        await clock.advance(1000);
      }
      assert.equal(countOutcomes(healthy, "resolved"), 27);
    },
  );

  testKeyedPool(`addObject calls on a hung key leave the last of ${limit}`, async ({ setUp }) => {
    const { pool, clock } = setUp({ [limit]: 2 }, { hung: { create: hang } });
    for (let second = 0; second < 5; second++) {
      trackPromise(pool.addObject("hung"));
      await pool.addObject("healthy");
      await pool.clear("healthy");
      await clock.advance(1000);
    }
    assert.deepEqual([pool.numTotalFor("hung"), pool.stats.createdCount], [1, 5]);
  });

  testKeyedPool(
    `A waiter with no create of its own takes the last of ${limit}`,
    async (variant) => {
      const { pool, clock } = variant.setUp({ [limit]: 2 }, { a: { create: scriptCalls(hang) } });
      trackPromise(pool.borrowObject("a", { maxWait: 1000 }));
      await clock.advance(1000);
      const borrows = generateArray(2, () => trackPromise(pool.borrowObject("a")));
      await flushMicrotasks();
      assert.deepEqual(borrows.map(getOutcome), ["resolved", "pending"]);
    },
  );
}

for (const isDestroySlow of [false, true]) {
  const title = `A non-blocking borrow keeps the slot of an invalid idle object${
    isDestroySlow ? " whose destroy is slow" : ""
  }`;
  testKeyedPool(title, async ({ setUp }) => {
    const { pool, getFactory, clock } = setUp({ maxTotal: 1 });
    await pool.addObject("a");
    getFactory("a").script.validate = ({ id }) => id > 0 || resolveAfter(clock, 5, false);
    if (isDestroySlow) getFactory("a").script.destroy = () => resolveAfter(clock, 5);
    const a = trackPromise(pool.borrowObject("a", { priority: 9, blockWhenExhausted: false }));
    const b = trackPromise(pool.borrowObject("b"));
    await clock.advance(10);
    assert.deepEqual([a, b].map(getOutcome), ["resolved", "pending"]);
  });
}

testEachPool(
  "A non-blocking borrow rejects when a higher priority takes its create",
  async ({ setUp }) => {
    const { pool, factory } = setUp({ maxTotal: 1 });
    factory.gate("create");
    const nonBlocking = trackPromise(pool.borrowObject({ blockWhenExhausted: false }));
    const highPriority = trackPromise(pool.borrowObject({ priority: 1 }));
    await flushMicrotasks();
    assert.deepEqual([nonBlocking, highPriority].map(getOutcome), ["POOL_EXHAUSTED", "pending"]);
  },
);

testEachPool(
  "A non-blocking borrow with a higher priority takes a pending create",
  async ({ setUp }) => {
    const { pool, factory } = setUp({ maxTotal: 1 });
    const create = factory.gate("create");
    const blocking = trackPromise(pool.borrowObject());
    const highPriority = trackPromise(
      pool.borrowObject({ priority: 1, blockWhenExhausted: false }),
    );
    create.resolve();
    await flushMicrotasks();
    assert.deepEqual([blocking, highPriority].map(getOutcome), ["pending", "resolved"]);
  },
);

for (const source of ["create", "activate", "validate", "create listener", "borrow listener"]) {
  testEachPool(`maxWaiters applies to borrows from inside ${source}`, async ({ setUp }) => {
    const { pool, factory } = setUp({ maxTotal: 1, maxWaiters: 1 });
    const innerBorrows = [];
    const borrowMore = () =>
      innerBorrows.push(...generateArray(3, () => trackPromise(pool.borrowObject()))) > 0;
    const [name, listener] = source.split(" ");
    if (listener) pool.on(name, borrowMore);
    else factory.script[name] = borrowMore;
    await pool.borrowObject();
    await flushMicrotasks();
    assert.deepEqual(innerBorrows.map(getOutcome), ["pending", "POOL_EXHAUSTED", "POOL_EXHAUSTED"]);
  });
}

testKeyedPool("maxWaiters applies across keys to borrows from inside a hook", async ({ setUp }) => {
  const { pool, getFactory } = setUp({ maxTotal: 1, maxWaiters: 1 });
  let innerBorrows;
  getFactory("a").script.activate = () => {
    innerBorrows = ["b", "c", "d"].map((key) => trackPromise(pool.borrowObject(key)));
  };
  await pool.borrowObject("a");
  await flushMicrotasks();
  assert.deepEqual(innerBorrows.map(getOutcome), ["pending", "POOL_EXHAUSTED", "POOL_EXHAUSTED"]);
});

/** Leaves two objects idle while the late result of a timed-out create is being destroyed. */
async function destroyLateObject(factory, clock, add) {
  const create = factory.gate("create");
  trackPromise(add());
  await clock.advance(100);
  await add();
  await add();
  const destroy = factory.gate("destroy");
  create.resolve();
  await flushMicrotasks();
  return destroy;
}

testEachPool(
  "A lowered maxTotal is enforced while a late object is being destroyed",
  async ({ setUp }) => {
    const { pool, factory, clock } = setUp({ hookTimeouts: { create: 100 } });
    const destroy = await destroyLateObject(factory, clock, () => pool.addObject());
    pool.configure({ maxTotal: 1 });
    destroy.resolve();
    await clock.advance(60_000);
    const borrows = generateArray(2, () => trackPromise(pool.borrowObject()));
    await flushMicrotasks();
    assert.deepEqual(borrows.map(getOutcome), ["resolved", "pending"]);
  },
);

testKeyedPool(
  "A lowered shared maxTotal is enforced while a late object is being destroyed",
  async ({ setUp }) => {
    const { pool, getFactory, clock } = setUp({ hookTimeouts: { create: 100 } });
    await destroyLateObject(getFactory("a"), clock, () => pool.addObject("a"));
    pool.configure({ maxTotal: 1 });
    await flushMicrotasks();
    assert.equal(pool.numIdle, 1);
  },
);

for (const maxTotal of [Infinity, 4, 100]) {
  const title =
    `A borrow removes its key's abandoned leases beside idle objects (maxTotal ${maxTotal})`;
  testKeyedPool(title, async ({ setUp }) => {
    const abandoned = { removeAbandonedOnBorrow: true, removeAbandonedTimeout: 100 };
    const { pool, clock } = setUp({ abandoned, maxTotal, maxTotalPerKey: 2 });
    for (let count = 0; count < 2; count++) {
      await pool.borrowObject("leaky");
      await pool.addObject("quiet");
    }
    await clock.advance(200);
    const borrow = trackPromise(pool.borrowObject("leaky"));
    await flushMicrotasks();
    assert.equal(getOutcome(borrow), "resolved");
    assert.equal(pool.stats.destroyedByReason.abandoned, 2);
    assert.equal(pool.numIdleFor("quiet"), 2);
  });
}

testKeyedPool(
  "A returned object serves the waiter of a stalled validate before another key",
  async ({ setUp }) => {
    const { pool, getFactory, clock } = setUp({ maxTotal: 3 });
    // With this object, the other key has its fair share.
    await pool.borrowObject("b");
    // Without `passivate`, a returned object is handed directly to a waiter.
    getFactory("a").passivate = undefined;
    const [first, second] = [await pool.borrowObject("a"), await pool.borrowObject("a")];
    await pool.returnObject("a", first);
    getFactory("a").script.validate = (object) => object === first ? hang() : true;
    const [a, b] = [trackPromise(pool.borrowObject("a")), trackPromise(pool.borrowObject("b"))];
    await clock.advance(100);
    await pool.returnObject("a", second);
    await flushMicrotasks();
    assert.deepEqual([a.value, getOutcome(b)], [second, "pending"]);
  },
);

testKeyedPool(
  "One hung create does not keep a key from a slot in a busy pool",
  async ({ setUp }) => {
    const { pool, clock } = setUp({ maxTotal: 6, maxWait: 1000 }, {
      a: { create: scriptCalls(hang) },
    });
    trackPromise(pool.borrowObject("a"));
    await clock.advance(1000);
    const startJob = () => trackPromise(pool.use("b", () => resolveAfter(clock, 20)));
    generateArray(5, startJob);
    await flushMicrotasks();
    const borrow = trackPromise(pool.borrowObject("a"));
    generateArray(50, startJob);
    await clock.advance(20);
    assert.equal(getOutcome(borrow), "resolved");
  },
);

for (const hook of ["activate", "validate"]) {
  testEachPool(`A maxTotal that is lowered during ${hook} is enforced`, async ({ setUp }) => {
    const { pool, factory, clock } = setUp({ maxTotal: 3 });
    await Promise.all(generateArray(3, () => pool.addObject()));
    factory.script[hook] = () => resolveAfter(clock, 5, true);
    const borrows = generateArray(3, () => trackPromise(pool.borrowObject()));
    pool.configure({ maxTotal: 1 });
    await clock.advance(100);
    assert.deepEqual(borrows.map(getOutcome), ["resolved", "pending", "pending"]);
    assert.equal(pool.numTotal, 1);
  });
}

testKeyedPool(
  "maxWaiters applies on arrival, even if the waiter's slot is taken later",
  async (variant) => {
    const limits = { maxTotal: 2, maxConcurrentCreates: 1, maxWaiters: 0 };
    const { pool } = variant.setUp(limits, { slow: { create: hang } });
    await pool.addObject("a");
    trackPromise(pool.borrowObject("slow"));
    const borrow = trackPromise(pool.borrowObject("b"));
    await flushMicrotasks();
    assert.equal(getOutcome(borrow), "pending");
    await pool.borrowObject("a");
    await flushMicrotasks();
    assert.equal(getOutcome(borrow), "pending");
    await assert.rejects(pool.borrowObject("c"), /'maxWaiters' \(0\) is reached/);
  },
);

it("A key is removed if its borrow aborts while its factory is being created", async () => {
  const controller = new AbortController();
  const pool = new GenericKeyedObjectPool(() => (controller.abort(), { create: () => ({}) }));
  await assert.rejects(pool.borrowObject("a", { signal: controller.signal }), {
    name: "AbortError",
  });
  assert.deepEqual(pool.keys(), []);
});

testKeyedPool(
  "A key is removed when its queued addObject ends without an object",
  async ({ setUp }) => {
    const { pool } = setUp({ maxTotal: 2, maxConcurrentCreates: 1 }, { b: { create: hang } });
    trackPromise(pool.borrowObject("b"));
    const add = trackPromise(pool.addObject("a"));
    trackPromise(pool.borrowObject("b"));
    await flushMicrotasks();
    assert.deepEqual([getOutcome(add), pool.keys()], ["resolved", ["b"]]);
  },
);
