// Each test covers a likely defect of Commons Pool 2.13.1's generic pools.
// The tests in src/unbounded cover those of its stack and soft pools.
import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { GenericKeyedObjectPool, GenericObjectPool } from "../../mod.ts";
import { VirtualClock } from "../../testkit/virtual_clock.ts";
import {
  FAILURE,
  flushMicrotasks,
  formatCounts,
  RecordingFactory,
  takeDestroyCalls,
  throwFailure,
  trackPromise,
} from "../fixtures/pools.ts";

function setUpPlain(options) {
  const [clock, factory] = [new VirtualClock(), new RecordingFactory()];
  const pool = new GenericObjectPool(factory, { clock, ...options });
  return { clock, factory, pool, root: pool };
}

function setUpKeyed(options) {
  const [clock, factory] = [new VirtualClock(), new RecordingFactory()];
  const root = new GenericKeyedObjectPool(() => factory, { clock, ...options });
  return { clock, factory, pool: root.forKey("a"), root };
}

for (
  const [name, setUp, suffix] of [["GenericObjectPool", setUpPlain, ""], [
    "GenericKeyedObjectPool",
    setUpKeyed,
    "PerKey",
  ]]
) {
  describe(`${name}, unlike Commons Pool`, () => {
    it("keeps minIdle when maxIdle has no limit", async () => {
      const { pool } = setUp({ [`minIdle${suffix}`]: 2, [`maxIdle${suffix}`]: Infinity });
      await pool.borrowObject();
      await flushMicrotasks();
      assert.equal(formatCounts(pool), "1/2");
    });

    it("frees one slot, not two, when create returns null", async () => {
      const { factory, pool } = setUp({ maxTotal: 1, blockWhenExhausted: false });
      factory.create = () => null;
      await assert.rejects(pool.borrowObject(), { code: "UNUSABLE_OBJECT" });
      delete factory.create;
      await pool.borrowObject();
      await assert.rejects(pool.borrowObject(), { code: "POOL_EXHAUSTED" });
    });

    it("destroys and counts an object that fails testOnCreate, and does not wait", async () => {
      const { factory, pool, root } = setUp({ testOnCreate: true });
      factory.script.validate = () => false;
      const borrow = trackPromise(pool.borrowObject());
      await flushMicrotasks();
      assert.equal(borrow.value?.code, "UNUSABLE_OBJECT");
      assert.deepEqual([takeDestroyCalls(factory), root.stats.destroyedCount], [[
        "destroy 0 invalid",
      ], 1]);
    });

    it("frees the slot of an object whose validate throws on return", async () => {
      const { factory, pool } = setUp({ maxTotal: 1, testOnBorrow: false, testOnReturn: true });
      await pool.use(() => factory.script.validate = throwFailure);
      assert.deepEqual(takeDestroyCalls(factory), ["destroy 0 invalid"]);
      assert.deepEqual(await pool.borrowObject({ blockWhenExhausted: false }), { id: 1 });
    });

    it("destroys an added object whose passivate throws, and frees its slot", async () => {
      const { factory, pool } = setUp({ maxTotal: 1, blockWhenExhausted: false });
      factory.script.passivate = throwFailure;
      await assert.rejects(pool.addObject(), FAILURE);
      await flushMicrotasks();
      assert.deepEqual([takeDestroyCalls(factory), formatCounts(pool)], [
        ["destroy 0 invalid"],
        "0/0",
      ]);
      assert.deepEqual(await pool.borrowObject(), { id: 1 });
    });

    it("does not replace an invalidated object if there is no waiter", async () => {
      const { pool } = setUp();
      await pool.invalidateObject(await pool.borrowObject());
      await flushMicrotasks();
      assert.equal(formatCounts(pool), "0/0");
    });

    const SLOT_RELEASES = {
      "an invalidate": async ({ pool }) => pool.invalidateObject(await pool.borrowObject()),
      "a clear": ({ pool }) => pool.addObject().then(() => pool.clear()),
      "the evictor": ({ pool }) => pool.addObject(),
      "a new object that fails": async ({ factory, pool }) => {
        factory.script.activate = ({ id }) => id === 0 && throwFailure();
        await assert.rejects(pool.borrowObject(), { code: "UNUSABLE_OBJECT" });
      },
    };
    for (const [cause, freeSlot] of Object.entries(SLOT_RELEASES)) {
      it(`serves a waiter from a slot freed by ${cause}, even if destroy fails`, async () => {
        const { clock, factory, pool } = setUp({
          maxTotal: 1,
          minEvictableIdleTime: 10,
          timeBetweenEvictionRuns: 15,
        });
        const gate = factory.gate("destroy");
        const freed = freeSlot({ factory, pool });
        await clock.advance(20);
        assert.equal(takeDestroyCalls(factory).length, 1);
        const waiter = trackPromise(pool.borrowObject());
        await flushMicrotasks();
        assert.equal(waiter.state, "pending");
        gate.reject(FAILURE);
        await freed;
        await flushMicrotasks();
        assert.deepEqual(waiter.value, { id: 1 });
      });
    }
  });
}

describe("GenericKeyedObjectPool, unlike Commons Pool", () => {
  it("destroys nothing of another key for a borrow on a full key", async () => {
    const { factory, root } = setUpKeyed({ maxTotal: 2, maxTotalPerKey: 1 });
    await Promise.all([root.borrowObject("a"), root.addObject("b")]);
    const waiter = trackPromise(root.borrowObject("a"));
    await flushMicrotasks();
    assert.deepEqual([waiter.state, takeDestroyCalls(factory), root.numIdleFor("b")], [
      "pending",
      [],
      1,
    ]);
  });

  it("grants a freed slot to another key's waiter when maxTotalPerKey is Infinity", async () => {
    const { root } = setUpKeyed({ maxTotal: 1, maxTotalPerKey: Infinity });
    const object = await root.borrowObject("a");
    const waiter = trackPromise(root.borrowObject("b"));
    await root.returnObject("a", object);
    await flushMicrotasks();
    assert.deepEqual(waiter.value, { id: 1 });
  });

  it("refills a key that eviction has emptied", async () => {
    const { clock, factory, root } = setUpKeyed({ minIdlePerKey: 1, minEvictableIdleTime: 100 });
    await root.addObject("a");
    await clock.advance(190);
    assert.deepEqual([takeDestroyCalls(factory), root.numIdleFor("a")], [["destroy 0 evicted"], 1]);
  });
});
