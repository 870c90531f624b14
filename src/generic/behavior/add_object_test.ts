import assert from "node:assert/strict";
import { describe, it } from "node:test";
import {
  addMany,
  FAILURE,
  flushMicrotasks,
  formatCounts,
  hang,
  setUp,
  takeCallsOf,
  throwFailure,
  trackPromise,
} from "../../../tests/fixtures/generic_pools.ts";

describe("addObject", () => {
  it("does nothing at maxTotal or maxIdle", async () => {
    for (const options of [{ maxTotal: 2 }, { maxIdle: 2 }]) {
      const { pool, factory } = setUp(options, { create: () => Promise.resolve() });
      await Promise.all([pool.addObject(), pool.addObject(), pool.addObject()]);
      assert.deepEqual([takeCallsOf(factory, "create").length, pool.numIdle], [2, 2]);
    }
  });

  it("does nothing if waiters need the remaining slots", async () => {
    const { pool } = setUp({ maxTotal: 2, maxConcurrentCreates: 1 }, { create: hang });
    trackPromise(pool.borrowObject());
    trackPromise(pool.borrowObject());
    const add = trackPromise(pool.addObject());
    await flushMicrotasks();
    assert.equal(add.state, "resolved");
  });

  it("rejects if the pool closes while create is pending", async () => {
    const { pool, factory } = setUp();
    const gate = factory.gate("create");
    const add = pool.addObject();
    void pool.close();
    gate.resolve();
    await assert.rejects(add, { code: "POOL_CLOSED" });
    assert.deepEqual(factory.takeCalls(), ["create", "destroy 0 closed"]);
  });
});

describe("preparePool", () => {
  it("fills to minIdle, within maxTotal and maxConcurrentCreates", async () => {
    for (const maxConcurrentCreates of [1, Infinity]) {
      const { pool } = setUp({ minIdle: 5, maxTotal: 4, maxConcurrentCreates }, {
        create: flushMicrotasks,
      });
      await pool.preparePool();
      assert.deepEqual([pool.numIdle, pool.stats.createdCount], [4, 4]);
    }
  });

  it("shares its create with a borrow in the same tick", async () => {
    const { pool, factory } = setUp({ minIdle: 1, maxTotal: 1 }, { create: flushMicrotasks });
    await Promise.all([pool.preparePool(), pool.borrowObject()]);
    assert.deepEqual(takeCallsOf(factory, "create"), ["create"]);
  });

  it("waits for the creates that are already pending", async () => {
    const { pool, factory } = setUp({ minIdle: 1 });
    const gate = factory.gate("create");
    const [first, second] = [trackPromise(pool.preparePool()), trackPromise(pool.preparePool())];
    await flushMicrotasks();
    assert.deepEqual([first.state, second.state], ["pending", "pending"]);
    gate.resolve();
    await flushMicrotasks();
    assert.deepEqual([second.state, pool.stats.createdCount], ["resolved", 1]);
  });

  it("rejects with the first failure, and emits the others as error events", async () => {
    const behaviors = [() => Promise.reject(FAILURE), () => Promise.reject(FAILURE), hang];
    const { pool, clock, errors } = setUp({ minIdle: 3 }, { create: () => behaviors.shift()() });
    await assert.rejects(pool.preparePool(), (error) => error === FAILURE);
    await flushMicrotasks();
    assert.deepEqual([errors.length, clock.keepsAlive], [1, false]);
  });

  it("does not repeat a create that throws synchronously", async () => {
    const { pool, factory } = setUp({ minIdle: 3 }, { create: throwFailure });
    await assert.rejects(pool.preparePool());
    assert.deepEqual(factory.takeCalls(), ["create"]);
  });
});

describe("minIdle", () => {
  it("creates nothing before the pool's first use", async () => {
    const { pool, factory, clock } = setUp({ minIdle: 2, maxLifetime: 100 });
    pool.configure({ minIdle: 3 });
    await Promise.all([pool.clear(), pool.invalidateAll(), pool.evict()]);
    assert.deepEqual([factory.takeCalls(), clock.numTimers], [[], 0]);
  });

  it("is refilled immediately after a borrow, an invalidation and a clear", async () => {
    const { pool } = setUp({ minIdle: 2, maxTotal: 4 });
    const object = await pool.borrowObject();
    assert.equal(formatCounts(pool), "1/2");
    await pool.borrowObject();
    await pool.borrowObject();
    assert.equal(formatCounts(pool), "3/1");
    await pool.invalidateObject(object);
    assert.equal(formatCounts(pool), "2/2");
    await pool.clear();
    assert.deepEqual([formatCounts(pool), pool.stats.createdCount], ["2/2", 7]);
  });

  it("backs off while creates fail, does not keep the process alive, and recovers", async () => {
    const { pool, factory, clock, errors } = setUp({ minIdle: 2 });
    await addMany(pool, 1);
    factory.script.create = throwFailure;
    await pool.clear();
    await clock.advance(60_000);
    assert.ok(errors.length >= 12 && errors.length <= 30, `${errors.length} attempts`);
    assert.equal(clock.keepsAlive, false);
    factory.script = {};
    await clock.advance(5_000);
    assert.deepEqual([pool.numIdle, clock.numTimers], [2, 0]);
  });

  it("does not make a borrow wait for its backoff", async () => {
    const { pool, factory } = setUp({ minIdle: 1 }, { create: throwFailure });
    await assert.rejects(pool.preparePool());
    factory.script = {};
    await pool.borrowObject();
    assert.equal(formatCounts(pool), "1/1");
  });

  it("never provides a stale object under testOnBorrow, testWhileIdle or maxLifetime", async () => {
    const optionSets = [
      { testOnBorrow: true },
      { testOnBorrow: false, testWhileIdle: true },
      { testOnBorrow: false, maxLifetime: 50_000 },
    ];
    for (const options of optionSets) {
      const createTimes = [];
      const isFresh = ({ id }) => clock.now() - createTimes[id] < 60_000;
      const { pool, clock } = setUp({ minIdle: 2, softMinEvictableIdleTime: 10_000, ...options }, {
        create: () => void createTimes.push(clock.now()),
        validate: isFresh,
      });
      await pool.preparePool();
      await clock.advance(120_000);
      assert.ok(isFresh(await pool.borrowObject()));
      assert.equal(pool.numIdle, 2);
    }
  });
});
