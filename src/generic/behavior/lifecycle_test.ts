import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { GenericObjectPool, proxiedPool } from "../../../mod.ts";
import {
  addMany,
  borrowMany,
  FAILURE,
  flushMicrotasks,
  formatCounts,
  hang,
  setUp,
  setUpKeyed,
  takeCallsOf,
  throwFailure,
  trackPromise,
} from "../../../tests/fixtures/generic_pools.ts";

const NOT_BORROWED = { code: "NOT_BORROWED" };

describe("A borrow", () => {
  it("takes the newest idle object, or without lifo the oldest", async () => {
    for (const [lifo, id] of [[true, 2], [false, 0]]) {
      const { pool } = setUp({ lifo });
      await addMany(pool, 3);
      assert.deepEqual(await pool.borrowObject(), { id });
    }
  });

  it("skips invalid idle objects, even 100 000 of them", async () => {
    let nextId = 0;
    const pool = new GenericObjectPool(
      { create: () => nextId++, validate: (id) => id === 100_000 },
      { maxTotal: Infinity },
    );
    await addMany(pool, 100_000);
    assert.equal(await pool.borrowObject(), 100_000);
    assert.equal(pool.stats.destroyedByReason.invalid, 100_000);
  });

  it("emits an error if validate throws or returns a non-boolean, but not for false", async () => {
    const behaviors = [() => false, throwFailure, () => 1, () => true];
    const { pool, errors } = setUp({}, { validate: () => behaviors.shift()() });
    await addMany(pool, 4);
    await pool.borrowObject();
    assert.deepEqual(errors.map(({ error }) => error.message), [
      FAILURE.message,
      "Cannot use an object as 'validate' returned 1",
    ]);
  });

  it("skips validate for an object that was idle for less than testOnBorrowAfterIdle", async () => {
    const { pool, factory, clock } = setUp({ testOnBorrowAfterIdle: 50 });
    for (const [idleTime, validateCount] of [[0, 0], [49, 0], [50, 1]]) {
      await clock.advance(idleTime);
      await pool.use(() => {});
      assert.equal(takeCallsOf(factory, "validate").length, validateCount);
    }
  });

  it("tries another object after validate times out", async () => {
    const { pool, factory, clock, errors } = setUp();
    await addMany(pool, 2);
    factory.gate("validate");
    const borrow = trackPromise(pool.borrowObject());
    await clock.advance(5_000);
    assert.deepEqual(borrow.value, { id: 0 });
    assert.deepEqual([errors[0].hook, errors[0].error.code], ["validate", "HOOK_TIMEOUT"]);
  });

  it("passes the object's state to each hook", async () => {
    const states = [];
    const recordState = (_, pooled) => (states.push(pooled.state), Promise.resolve(true));
    const { pool } = setUp({ testWhileIdle: true }, {
      activate: recordState,
      passivate: recordState,
      destroy: recordState,
    });
    await pool.use(() => {});
    await pool.evict();
    await pool.close();
    assert.deepEqual(states, ["ALLOCATED", "RETURNING", "EVICTION", "EVICTION", "INVALID"]);
  });

  it("and a return read the clock once each, and set no timer", async () => {
    let readCount = 0;
    const clock = { now: () => ++readCount, schedule: () => () => {} };
    const { pool } = setUp({ clock, maxLifetime: 1e6 });
    await pool.addObject();
    clock.schedule = throwFailure;
    readCount = 0;
    await pool.returnObject(await pool.borrowObject());
    assert.equal(readCount, 2);
  });

  it("and a return read the clock once each when keys alternate", async () => {
    let readCount = 0;
    const clock = { now: () => ++readCount, schedule: () => () => {} };
    const { pool } = setUpKeyed({ clock, maxTotal: 2 });
    for (const key of "ab") await pool.addObject(key);
    readCount = 0;
    const [a, b] = [await pool.borrowObject("a"), await pool.borrowObject("b")];
    await pool.returnObject("a", a);
    await pool.returnObject("b", b);
    assert.equal(readCount, 4);
  });
});

describe("A return", () => {
  it("passivates the object before the next waiter gets it", async () => {
    for (const [settleMethod, id] of [["resolve", 0], ["reject", 1]]) {
      const { pool, factory } = setUp({ maxTotal: 1 });
      const borrowed = await pool.borrowObject();
      const gate = factory.gate("passivate");
      const [waiter, returned] = [
        trackPromise(pool.borrowObject()),
        trackPromise(pool.returnObject(borrowed)),
      ];
      await flushMicrotasks();
      assert.deepEqual([waiter.state, returned.state, pool.numActive], ["pending", "pending", 0]);
      gate[settleMethod](FAILURE);
      await flushMicrotasks();
      assert.deepEqual([waiter.value, returned.state], [{ id }, "resolved"]);
    }
  });

  it("whose passivate hangs loses no capacity", async () => {
    const { pool, clock } = setUp({ maxTotal: 2, hookTimeouts: { passivate: 50 } }, {
      passivate: hang,
    });
    const returns = trackPromise(
      Promise.all((await borrowMany(pool, 2)).map((object) => pool.returnObject(object))),
    );
    const borrow = trackPromise(pool.borrowObject());
    await clock.advance(50);
    assert.deepEqual([returns.state, borrow.value], ["resolved", { id: 2 }]);
  });

  it("over maxIdle destroys that object, and resolves when that has finished", async () => {
    for (const passivate of [() => {}, () => Promise.resolve()]) {
      const { pool, factory } = setUp({ maxIdle: 1 }, { passivate });
      const [first, second] = await borrowMany(pool, 2);
      await pool.returnObject(first);
      const gate = factory.gate("destroy");
      const returned = trackPromise(pool.returnObject(second));
      await flushMicrotasks();
      assert.deepEqual([returned.state, factory.takeCalls().at(-1)], [
        "pending",
        "destroy 1 surplus",
      ]);
      gate.resolve();
      await flushMicrotasks();
      assert.equal(returned.state, "resolved");
    }
  });

  it("reaches a waiter even with a maxIdle of 0", async () => {
    const { pool } = setUp({ maxTotal: 1, maxIdle: 0 });
    const borrowed = await pool.borrowObject();
    const waiter = pool.borrowObject();
    await pool.returnObject(borrowed);
    assert.equal(await waiter, borrowed);
  });

  it("rejects the second time and for a foreign object, and changes nothing", async () => {
    const { pool, factory } = setUp({ maxTotal: 2 });
    const object = await pool.borrowObject();
    const gate = factory.gate("passivate");
    const returned = pool.returnObject(object);
    await assert.rejects(pool.returnObject(object), NOT_BORROWED);
    gate.resolve();
    await returned;
    for (const invalidArgument of [object, {}, undefined, null]) {
      await assert.rejects(pool.returnObject(invalidArgument), NOT_BORROWED);
    }
    await assert.rejects(pool.invalidateObject({}), NOT_BORROWED);
    await pool.returnObject("an unknown primitive");
    assert.deepEqual(await borrowMany(pool, 2), [object, { id: 1 }]);
  });

  it("through a stale lease or proxy does not affect the next borrower", async () => {
    const { pool } = setUp({ maxTotal: 1 });
    const lease = await pool.lease();
    await lease.release();
    const proxied = proxiedPool(pool);
    const proxy = await proxied.borrowObject();
    await proxied.returnObject(proxy);
    await pool.borrowObject();
    trackPromise(pool.borrowObject());
    await lease.release();
    await assert.rejects(proxied.returnObject(proxy), NOT_BORROWED);
    assert.throws(() => lease.value, NOT_BORROWED);
    assert.throws(() => proxy.id, NOT_BORROWED);
    assert.deepEqual([pool.numActive, pool.numWaiters], [1, 1]);
  });
});

describe("Invalidation", () => {
  it("works on an idle object, twice, and a later return does nothing", async () => {
    const { pool, factory } = setUp({}, { destroy: flushMicrotasks });
    const object = await pool.use((object) => object);
    await Promise.all([pool.invalidateObject(object), pool.invalidateObject(object)]);
    await pool.invalidateObject(object);
    await pool.returnObject(object);
    assert.deepEqual(takeCallsOf(factory, "destroy"), ["destroy 0 invalidated"]);
    assert.deepEqual(await pool.borrowObject(), { id: 1 });
  });

  it("waits for the object's pending hook, while another object serves its waiter", async () => {
    const { pool, factory } = setUp();
    const object = await pool.use((object) => object);
    const gate = factory.gate("activate");
    const borrow = pool.borrowObject();
    const invalidated = pool.invalidateObject(object);
    await pool.returnObject(object);
    assert.deepEqual(await borrow, { id: 1 });
    factory.takeCalls();
    gate.resolve();
    await invalidated;
    assert.deepEqual(factory.takeCalls(), ["destroy 0 invalidated"]);
  });

  it("through the object's record prevents any later lease", async () => {
    const { pool, factory } = setUp();
    const [active, idle] = await borrowMany(pool, 2);
    await pool.returnObject(idle);
    for (const pooled of pool.listAllObjects()) pooled.invalidate();
    await pool.returnObject(active);
    assert.deepEqual(await pool.borrowObject(), { id: 2 });
    assert.equal(takeCallsOf(factory, "destroy").length, 2);
  });

  it("of all destroys idle objects now, and active and new ones when they are available", async () => {
    const { pool, factory } = setUp({ maxTotal: 4 });
    const borrowed = await pool.borrowObject();
    const gate = factory.gate("create");
    const waiter = pool.borrowObject();
    await pool.invalidateAll();
    assert.deepEqual(await waiter, { id: 2 });
    await pool.addObject();
    await pool.invalidateAll();
    assert.deepEqual(takeCallsOf(factory, "destroy"), ["destroy 3 invalidated"]);
    gate.resolve();
    await pool.returnObject(borrowed);
    await flushMicrotasks();
    assert.deepEqual(factory.takeCalls(), ["destroy 0 invalidated", "destroy 1 invalidated"]);
  });
});

describe("Destruction", () => {
  it("holds the object's slot until it has finished", async () => {
    let liveCount = 0, peakCount = 0;
    const resolveAfter = (delay) => new Promise((resolve) => clock.schedule(resolve, delay, false));
    const { pool, clock } = setUp({ maxTotal: 2 }, {
      create: () => (peakCount = Math.max(peakCount, ++liveCount), resolveAfter(1)),
      destroy: () => resolveAfter(100).then(() => liveCount--),
    });
    const uses = Array.from({ length: 10 }, () => pool.use((_, lease) => lease.invalidate()));
    await clock.advance(600);
    await Promise.all(uses);
    assert.equal(peakCount, 2);
  });

  it("that fails is emitted as an error, and is harmless without a listener", async () => {
    const { pool, errors } = setUp({ maxTotal: 1 }, { destroy: () => Promise.reject(FAILURE) });
    pool.on("error", throwFailure);
    await pool.invalidateObject(await pool.borrowObject());
    assert.deepEqual(errors, [{ error: FAILURE, hook: "destroy", object: { id: 0 } }]);

    const poolWithoutListener = new GenericObjectPool(
      { create: () => ({}), destroy: throwFailure },
      {
        maxTotal: 1,
      },
    );
    await poolWithoutListener.invalidateObject(await poolWithoutListener.borrowObject());
    await poolWithoutListener.borrowObject();
  });

  it("falls back to the object's disposal symbols", async () => {
    const disposed = [];
    const symbols = [Symbol.asyncDispose, Symbol.dispose];
    const pool = new GenericObjectPool({
      create: () => ({ [symbols.pop()]: () => disposed.push(symbols.length) }),
    });
    await addMany(pool, 2);
    await pool.clear();
    assert.equal(disposed.length, 2);
  });

  it("by clear skips an object that an earlier destroy has borrowed", async () => {
    const { pool, factory } = setUp({}, { destroy: () => void pool.borrowObject() });
    await addMany(pool, 2);
    await pool.clear();
    assert.deepEqual([takeCallsOf(factory, "destroy"), formatCounts(pool)], [
      ["destroy 0 cleared"],
      "1/0",
    ]);
  });
});

describe("Expiry", () => {
  it("never revokes a lease", async () => {
    const { pool, factory, clock } = setUp({ maxLifetime: 100, minEvictableIdleTime: 50 });
    const object = await pool.borrowObject();
    await clock.advance(300);
    assert.deepEqual(takeCallsOf(factory, "destroy"), []);
    await pool.returnObject(object);
    assert.deepEqual(takeCallsOf(factory, "destroy"), ["destroy 0 expired"]);
  });

  it("is detected by a borrow even if no timer has run", async () => {
    for (
      const [limit, reason] of [["maxLifetime", "expired"], ["minEvictableIdleTime", "evicted"]]
    ) {
      const { pool, factory, clock } = setUp({ [limit]: 100, timeBetweenEvictionRuns: Infinity });
      await pool.addObject();
      await clock.advance(101);
      assert.deepEqual(await pool.borrowObject(), { id: 1 });
      assert.deepEqual(takeCallsOf(factory, "destroy"), [`destroy 0 ${reason}`]);
    }
  });

  it("by maxUses retires each object between leases", async () => {
    const { pool } = setUp({ maxTotal: 1, maxUses: 3 });
    const ids = [];
    for (let count = 0; count < 10; count++) await pool.use(({ id }) => ids.push(id));
    assert.deepEqual(ids, [0, 0, 0, 1, 1, 1, 2, 2, 2, 3]);
  });

  it("is spread over the jitter, and never later than maxLifetime", async () => {
    const { pool, clock } = setUp({ maxTotal: 200, maxLifetime: 100, maxLifetimeJitter: 0.5 });
    await addMany(pool, 200);
    const idleCounts = [];
    for (const step of [49, 26, 25]) {
      await clock.advance(step);
      await pool.evict();
      idleCounts.push(pool.numIdle);
    }
    assert.ok(
      idleCounts[0] === 200 && idleCounts[1] > 20 && idleCounts[1] < 180 && idleCounts[2] === 0,
      `${idleCounts}`,
    );
  });
});

describe("Idle objects whose validate hooks all hang", () => {
  it("delay a borrow for two timeouts, not for one each", async () => {
    const validate = ({ id }) => id >= 8 || hang();
    const { pool, clock } = setUp({ maxTotal: 20 }, { validate });
    await addMany(pool, 8);
    const borrow = trackPromise(pool.borrowObject());
    await clock.advance(10_000);
    assert.deepEqual(borrow.value, { id: 8 });
    await clock.advance(5000);
    assert.equal(pool.stats.destroyedByReason.invalid, 8);
  });
});

describe("A destroy listener", () => {
  it("finds the slot free", async () => {
    const { pool } = setUp({ maxTotal: 1 });
    pool.on("destroy", () => pool.addObject());
    await pool.invalidateObject(await pool.borrowObject());
    assert.equal(pool.numIdle, 1);
  });
});

it("Only the first of two invalidate calls during a hook emits its cause", async () => {
  const pool = new GenericObjectPool({
    create: ({ invalidate }) => ({ invalidate }),
    passivate: flushMicrotasks,
  });
  const causes = [];
  pool.on("error", ({ error }) => causes.push(error));
  await pool.use(({ invalidate }, lease) => {
    const returned = lease.release();
    for (const cause of ["first", "second"]) invalidate(cause);
    return returned;
  });
  assert.deepEqual(causes, ["first"]);
});
