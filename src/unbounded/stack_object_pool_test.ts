// The behaviour that it shares with the soft pool is tested in unbounded_pools_test.ts.
import assert from "node:assert/strict";
import { describe, it } from "node:test";
import {
  FAILURE,
  flushMicrotasks,
  formatCounts,
  recordErrors,
  RecordingFactory,
  takeDestroyCalls,
  throwFailure,
} from "../../tests/fixtures/pools.ts";
import { StackObjectPool } from "./stack_object_pool.ts";

function setUp(options) {
  const factory = new RecordingFactory();
  return { factory, pool: new StackObjectPool(factory, options) };
}

describe("StackObjectPool", () => {
  it("destroys the oldest object when a return or an add exceeds maxIdle", async () => {
    const { factory, pool } = setUp({ maxIdle: 2 });
    const objects = await Promise.all([0, 1, 2].map(() => pool.borrowObject()));
    for (const object of objects) await pool.returnObject(object);
    assert.deepEqual(takeDestroyCalls(factory), ["destroy 0 surplus"]);
    await pool.addObject();
    assert.deepEqual(takeDestroyCalls(factory), ["destroy 1 surplus"]);
    assert.deepEqual([await pool.borrowObject(), await pool.borrowObject()], [{ id: 3 }, {
      id: 2,
    }]);
  });

  it("keeps nothing with a maxIdle of 0, on return and on add", async () => {
    const { factory, pool } = setUp({ maxIdle: 0 });
    await pool.use(() => {});
    await pool.addObject();
    assert.deepEqual(takeDestroyCalls(factory), ["destroy 0 surplus", "destroy 1 surplus"]);
    assert.equal(formatCounts(pool), "0/0");
  });

  it("respects maxIdle when returns overlap", async () => {
    const { factory, pool } = setUp({ maxIdle: 2 });
    const objects = await Promise.all([0, 1, 2, 3].map(() => pool.borrowObject()));
    factory.script.passivate = factory.script.destroy = flushMicrotasks;
    await Promise.all(objects.map((object) => pool.returnObject(object)));
    assert.equal(formatCounts(pool), "0/2");
    assert.equal(takeDestroyCalls(factory).length, 2);
  });

  it("rejects a return whose validate throws, and destroys the object", async () => {
    const { factory, pool } = setUp();
    const errors = recordErrors(pool);
    const object = await pool.borrowObject();
    factory.script.validate = throwFailure;
    await assert.rejects(pool.returnObject(object), FAILURE);
    assert.deepEqual(takeDestroyCalls(factory), ["destroy 0 invalid"]);
    assert.deepEqual([formatCounts(pool), errors], ["0/0", []]);
  });

  it("falls back to the defaults for sizes out of range, and throws for invalid options", () => {
    assert.equal(new StackObjectPool().maxSleeping, 8);
    assert.equal(setUp({ maxIdle: -1, initIdleCapacity: 0 }).pool.maxSleeping, 8);
    assert.equal(setUp({ maxIdle: Infinity }).pool.maxSleeping, Infinity);
    assert.throws(() => setUp({ maxIdle: NaN }), { name: "RangeError", message: /'maxIdle'/ });
    assert.throws(() => setUp({ maxIdle: "8" }), { name: "TypeError", message: /'maxIdle'/ });
    assert.throws(() => setUp({ maxSleeping: 8 }), /use 'maxIdle'/);
    assert.throws(() => new StackObjectPool({ maxIdle: 1 }), /'factory' must be/);
  });
});

describe("StackObjectPool with no factory", () => {
  it("is filled by returnObject, synchronously, without changing numActive", async () => {
    const pool = new StackObjectPool();
    for (const value of [0, "", { id: 1 }]) pool.returnObject(value);
    assert.equal(formatCounts(pool), "0/3");
    const borrowed = await Promise.all([0, 1, 2].map(() => pool.borrowObject()));
    assert.deepEqual([borrowed, formatCounts(pool)], [[{ id: 1 }, "", 0], "3/0"]);
  });

  it("rejects a borrow when it is empty, and every add", async () => {
    const pool = new StackObjectPool();
    await assert.rejects(pool.borrowObject(), { code: "POOL_EXHAUSTED" });
    await assert.rejects(pool.addObject(), { name: "TypeError", message: /no factory/ });
  });

  it("detects a second return, and does not accept an object that it has destroyed", async () => {
    const pool = new StackObjectPool();
    const object = {};
    await pool.returnObject(object);
    await assert.rejects(pool.returnObject(object), { code: "NOT_BORROWED" });
    await pool.invalidateObject(await pool.borrowObject());
    await pool.returnObject(object);
    assert.equal(formatCounts(pool), "0/0");
  });

  it("rejects null, undefined and a promise", async () => {
    for (const value of [null, undefined, Promise.resolve()]) {
      await assert.rejects(new StackObjectPool().returnObject(value), { name: "TypeError" });
    }
  });

  it("keeps an object after a use callback throws, until it has a factory", async () => {
    const pool = new StackObjectPool();
    await pool.returnObject({});
    await assert.rejects(pool.use(throwFailure), FAILURE);
    assert.equal(formatCounts(pool), "0/1");
    pool.factory = new RecordingFactory();
    await assert.rejects(pool.use(throwFailure), FAILURE);
    assert.equal(formatCounts(pool), "0/0");
  });

  it("does not call close on an object, since it does not own it", async () => {
    const pool = new StackObjectPool();
    let closeCount = 0;
    await pool.returnObject({ close: () => closeCount++ });
    await pool.close();
    assert.deepEqual([closeCount, pool.numIdle], [0, 0]);
  });

  it("disposes of a surplus object, and of one that is returned after close", async () => {
    const disposed = [];
    const pool = new StackObjectPool(undefined, { maxIdle: 1 });
    const returnDisposable = (id) =>
      pool.returnObject({ [Symbol.dispose]: () => disposed.push(id) });
    await returnDisposable(0);
    await returnDisposable(1);
    assert.deepEqual(disposed, [0]);
    await pool.close();
    await returnDisposable(2);
    assert.deepEqual(disposed, [0, 1, 2]);
  });
});

describe("StackObjectPool.factory", () => {
  it("makes the previous factory destroy its idle objects", async () => {
    const { factory, pool } = setUp();
    await pool.addObject();
    const next = pool.factory = { create: () => "next" };
    assert.equal(pool.factory, next);
    assert.deepEqual(takeDestroyCalls(factory), ["destroy 0 cleared"]);
    assert.equal(await pool.borrowObject(), "next");
  });

  it("does not keep an object that the previous factory was still creating", async () => {
    const { factory, pool } = setUp();
    const gate = factory.gate("create");
    const added = pool.addObject();
    pool.factory = undefined;
    gate.resolve();
    await added;
    assert.deepEqual([takeDestroyCalls(factory), pool.numIdle], [["destroy 0 cleared"], 0]);
  });

  it("cannot be set to an invalid value, while objects are active, or after close", async () => {
    const { factory, pool } = setUp();
    assert.throws(() => pool.factory = {}, /'factory' must be/);
    await pool.borrowObject();
    await pool.addObject();
    assert.throws(() => pool.factory = new RecordingFactory(), /objects are active/);
    assert.equal(formatCounts(pool), "1/1");
    await pool.close();
    assert.throws(() => pool.factory = new RecordingFactory(), { code: "POOL_CLOSED" });
    assert.equal(pool.factory, factory);
  });
});
