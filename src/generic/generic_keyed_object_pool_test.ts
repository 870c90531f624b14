import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { GenericKeyedObjectPool } from "../../mod.ts";
import { VirtualClock } from "../../testkit/mod.ts";
import {
  FAILURE,
  flushMicrotasks,
  hang,
  recordEvents,
  setUpKeyed,
  takeCallsOf,
  throwFailure,
  trackPromise,
} from "../../tests/fixtures/generic_pools.ts";
import { collectGarbage, countLiveReferences } from "../../tests/fixtures/pools.ts";

describe("The keys of a GenericKeyedObjectPool", () => {
  it("compare as in a Map", async () => {
    const { pool } = setUpKeyed();
    for (const key of [NaN, NaN, 0, -0, "0", "", {}, {}]) await pool.use(key, () => {});
    assert.equal(pool.stats.createdCount, 6);
  });

  it("compare by keyOf, which must not return null or undefined", async () => {
    const createdKeys = [];
    const factory = (key) => ({ create: () => createdKeys.push(key) });
    const pool = new GenericKeyedObjectPool(factory, { keyOf: ({ host }) => host });
    await pool.returnObject({ host: "a" }, await pool.borrowObject({ host: "a", port: 1 }));
    assert.deepEqual([pool.numIdleFor({ host: "a" }), createdKeys], [1, [{ host: "a", port: 1 }]]);
    await assert.rejects(pool.borrowObject({}), /'keyOf\(key\)' must be any value but null/);
  });

  it("may not be null or undefined", async () => {
    const { pool } = setUpKeyed();
    const methods = [
      "borrowObject",
      "returnObject",
      "invalidateObject",
      "addObject",
      "preparePool",
    ];
    for (const key of [null, undefined]) {
      for (const method of methods) await assert.rejects(pool[method](key), TypeError);
      assert.throws(() => pool.numIdleFor(key), TypeError);
    }
    await assert.rejects(pool.clear(null), TypeError);
  });

  it("must match on return, or the call rejects and changes nothing", async () => {
    const { pool } = setUpKeyed();
    const [object] = [await pool.borrowObject("a"), await pool.borrowObject("b")];
    for (const method of ["returnObject", "invalidateObject"]) {
      for (const key of ["b", "unused"]) {
        await assert.rejects(pool[method](key, object), { code: "NOT_BORROWED" });
      }
    }
    assert.equal(pool.numActiveFor("a"), 1);
  });

  it("whose factory cannot be created fail only their own borrow", async () => {
    const factories = {
      throws: throwFailure,
      empty: () => ({}),
      good: () => ({ create: () => 1 }),
    };
    const pool = new GenericKeyedObjectPool((key) => factories[key]());
    await assert.rejects(pool.borrowObject("throws"), FAILURE);
    await assert.rejects(pool.addObject("empty"), /'create' method/);
    assert.equal(await pool.borrowObject("good"), 1);
  });

  it("are in events, and in no message", async () => {
    const { pool, clock, errors } = setUpKeyed({ maxTotal: 1 }, { destroy: throwFailure });
    const [borrows, timeouts] = [recordEvents(pool, "borrow"), recordEvents(pool, "timeout")];
    const object = await pool.borrowObject("secret");
    const waiter = trackPromise(pool.borrowObject("password", { maxWait: 5 }));
    await clock.advance(5);
    await pool.invalidateObject("secret", object);
    assert.deepEqual(borrows, [{ key: "secret", object, duration: 0 }]);
    assert.deepEqual(errors, [{
      key: "secret",
      error: FAILURE,
      hook: "destroy",
      object: { id: 0 },
    }]);
    assert.equal(timeouts[0].key, "password");
    assert.equal(
      waiter.value.message,
      "Cannot borrow from the pool as 'maxWait' (5 ms) elapsed: 'maxTotal' (1) is reached " +
        "(active=0, idle=0, creating=0, waiting=1 for this key; active=1, total=1 for all keys)",
    );
  });

  it("retain no memory once they have no object or waiter", async () => {
    const { pool, clock } = setUpKeyed({ maxTotal: 1, minEvictableIdleTime: 10 });
    const references = [];
    const createKey = () => (references.push(new WeakRef({})), references.at(-1).deref());
    await pool.use(createKey(), (_, lease) => lease.invalidate());
    await pool.use(createKey(), () => {});
    await pool.use(createKey(), async () => {
      await pool.borrowObject(createKey(), { blockWhenExhausted: false }).catch(() => {});
      await pool.borrowObject(createKey(), { maxWait: 0 }).catch(() => {});
      await pool.addObject(createKey());
    });
    await clock.advance(20);
    await collectGarbage();
    assert.deepEqual([countLiveReferences(references), pool.numIdle], [0, 0]);
  });

  it("retain no memory once another key has their slots, whatever minIdlePerKey is", async () => {
    const { pool } = setUpKeyed({ maxTotal: 2, minIdlePerKey: 1 });
    const references = [];
    const createKey = () => (references.push(new WeakRef({})), references.at(-1).deref());
    for (let count = 0; count < 50; count++) await pool.use(createKey(), () => {});
    await collectGarbage();
    assert.deepEqual([countLiveReferences(references), pool.numIdle], [2, 2]);
  });

  it("are refilled throughout an outage, but removed if no create has ever succeeded", async () => {
    for (const hasSucceeded of [true, false]) {
      const { pool, factory, clock } = setUpKeyed({ minIdlePerKey: 1 });
      if (hasSucceeded) await pool.preparePool("a");
      factory.script.create = throwFailure;
      await pool.clear();
      await assert.rejects(pool.preparePool("a"), FAILURE);
      await clock.advance(60_000);
      factory.script = {};
      await clock.advance(60_000);
      assert.deepEqual([pool.numIdle, clock.numTimers], [hasSucceeded ? 1 : 0, 0]);
    }
  });

  it("can each pool the same primitives", async () => {
    const clock = new VirtualClock();
    const destroyed = [];
    const pool = new GenericKeyedObjectPool((key) => {
      let nextValue = 0;
      return { create: () => nextValue++, destroy: (value) => destroyed.push(key + value) };
    }, { clock, abandoned: { useUsageTracking: true } });
    const borrows = ["a", "b", "a"].map((key) => pool.borrowObject(key));
    assert.deepEqual(await Promise.all(borrows), [0, 0, 1]);
    await assert.rejects(pool.returnObject("b", 1), /belongs to another key/);
    await clock.advance(5);
    pool.recordUse(0);
    const unusedTimes = pool.listAllObjects().map(({ lastUsedTime }) => clock.now() - lastUsedTime);
    assert.deepEqual(unusedTimes, [0, 0, 5]);
    await pool.returnObject("a", 0);
    await pool.invalidateObject("b", 0);
    await pool.returnObject("b", 0);
    assert.deepEqual([pool.numIdleFor("a"), pool.numActive], [1, 1]);
    await pool.drain({ timeout: 0 });
    assert.deepEqual(destroyed.sort(), ["a0", "a1", "b0"]);
  });

  it("keep a waiter if the destroy listener of its invalid object re-enters the pool", async () => {
    const { pool } = setUpKeyed({}, { validate: ({ id }) => id > 0 });
    await pool.addObject("a");
    pool.on("destroy", () => pool.clear("b"));
    await pool.returnObject("a", await pool.borrowObject("a"));
    assert.equal(pool.numIdleFor("a"), 1);
  });

  it("can each be cleared, invalidated, listed and prepared separately", async () => {
    const { pool } = setUpKeyed();
    for (const key of ["a", "b", "c"]) await pool.addObject(key);
    await Promise.all([pool.clear("a"), pool.invalidateAll("b"), pool.clear("unused")]);
    assert.deepEqual(pool.listAllObjects().map(({ object }) => object.id), [2]);
    assert.deepEqual([pool.listAllObjects("b"), pool.numActiveFor("b")], [[], 0]);
    pool.configure({ minIdlePerKey: 2 });
    await pool.preparePool("d");
    assert.deepEqual(["a", "c", "d"].map((key) => pool.numIdleFor(key)), [0, 2, 2]);
    await pool.drain();
    assert.throws(() => pool.assertOpen(), { code: "POOL_CLOSED" });
  });
});

describe("The maxTotal of a GenericKeyedObjectPool", () => {
  it("is enforced by destroying the longest-idle object of another key, and no more", async () => {
    for (const isLimitInitial of [true, false]) {
      const { pool, factory } = setUpKeyed(isLimitInitial ? { maxTotal: 4 } : {}, {
        destroy: flushMicrotasks,
      });
      for (const key of ["a", "b", "a", "c"]) await pool.addObject(key);
      pool.configure({ maxTotal: 4, lifo: false });
      await pool.use("a", () => {});
      await Promise.all([pool.borrowObject("d"), pool.borrowObject("d")]);
      assert.deepEqual(takeCallsOf(factory, "destroy"), ["destroy 1 surplus", "destroy 2 surplus"]);
    }
  });

  it("destroys nothing for a key at maxTotalPerKey, an addObject or a refill", async () => {
    const { pool, factory } = setUpKeyed({ maxTotal: 2, maxTotalPerKey: 1, minIdlePerKey: 1 });
    await pool.addObject("a");
    await pool.borrowObject("b");
    trackPromise(pool.borrowObject("b"));
    await Promise.all([pool.addObject("c"), pool.preparePool("c")]);
    assert.deepEqual(takeCallsOf(factory, "destroy"), []);
  });

  it("grants each freed slot to the waiting key with the fewest objects", async () => {
    const { pool, factory } = setUpKeyed({ maxTotal: 3, maxTotalPerKey: 2 });
    const borrowed = await Promise.all(["x", "x", "y"].map((key) => pool.borrowObject(key)));
    factory.script.create = flushMicrotasks;
    const served = [];
    for (const key of ["a", "b", "a"]) void pool.borrowObject(key).then(() => served.push(key));
    await Promise.all([
      pool.invalidateObject("x", borrowed[0]),
      pool.invalidateObject("x", borrowed[1]),
    ]);
    await flushMicrotasks();
    await flushMicrotasks();
    assert.deepEqual(served, ["a", "b"]);
  });

  it("lets no busy key starve another", async () => {
    const { pool } = setUpKeyed({ maxTotal: 1 });
    const order = [];
    const keys = ["busy", "busy", "quiet", "busy", "busy"];
    await Promise.all(keys.map((key) => pool.use(key, () => order.push(key))));
    assert.deepEqual([order.indexOf("quiet"), order.length, pool.stats.createdCount], [1, 5, 3]);
  });

  it("ignores priority across keys", async () => {
    const { pool } = setUpKeyed({ maxTotal: 1 });
    const order = [];
    const use = (key, priority) => pool.use(key, () => order.push(key), { priority });
    await Promise.all([use("a", 0), use("a", 0), use("b", 0), use("c", 1)]);
    assert.deepEqual(order, ["a", "b", "c", "a"]);
  });

  it("lets a non-blocking borrow take the slot of another key's idle object", async () => {
    const { pool } = setUpKeyed({ maxTotal: 1, blockWhenExhausted: false }, {
      destroy: flushMicrotasks,
    });
    await pool.addObject("a");
    const [first, second] = await Promise.allSettled(
      ["b", "c"].map((key) => pool.borrowObject(key)),
    );
    assert.deepEqual([first.value, second.reason.code], [{ id: 1 }, "POOL_EXHAUSTED"]);
  });

  it("rejects a non-blocking borrow once its slot has gone to a key with fewer objects", async () => {
    const { pool } = setUpKeyed({ maxTotal: 2 }, { destroy: flushMicrotasks });
    await pool.addObject("a");
    await pool.borrowObject("b");
    const nonBlocking = pool.borrowObject("b", { blockWhenExhausted: false });
    trackPromise(pool.borrowObject("c"));
    await assert.rejects(nonBlocking, { code: "POOL_EXHAUSTED" });
  });

  it("when lowered, destroys the longest idle of all keys", async () => {
    const { pool, factory } = setUpKeyed();
    for (const key of ["a", "b", "c", "a"]) await pool.addObject(key);
    pool.configure({ maxTotal: 2 });
    assert.deepEqual(takeCallsOf(factory, "destroy"), ["destroy 0 surplus", "destroy 1 surplus"]);
  });
});

describe("The limits of a GenericKeyedObjectPool", () => {
  it("on waiters and on creates apply across all keys", async () => {
    const options = { maxTotalPerKey: 1, maxWaiters: 1, maxConcurrentCreates: 1, maxWait: 5 };
    const { pool, factory, clock } = setUpKeyed(options, { create: hang });
    const [, , throttled] = ["a", "a", "b"].map((key) => trackPromise(pool.borrowObject(key)));
    await assert.rejects(pool.borrowObject("b"), { code: "POOL_EXHAUSTED" });
    assert.deepEqual([factory.takeCalls(), pool.numWaiters], [["create"], 3]);
    await clock.advance(5);
    assert.match(throttled.value.message, /'maxConcurrentCreates' \(1\) is reached/);
  });

  it("keep a key's backoff from one borrow to the next", async () => {
    const options = { retryCreate: { minDelay: 1000 }, maxWait: 10 };
    const { pool, factory, clock } = setUpKeyed(options, { create: throwFailure });
    for (let count = 0; count < 50; count++) {
      trackPromise(pool.borrowObject("a"));
      await clock.advance(10);
    }
    assert.deepEqual(factory.takeCalls(), ["create"]);
  });

  it("let one key back off while the others work", async () => {
    const pool = new GenericKeyedObjectPool(
      (key) => ({ create: key === "down" ? throwFailure : () => 1 }),
      {
        retryCreate: true,
        maxTotal: 1,
      },
    );
    const waiter = trackPromise(pool.borrowObject("down"));
    assert.equal(await pool.borrowObject("up"), 1);
    await pool.close();
    assert.equal(waiter.value.code, "POOL_CLOSED");
  });
});
