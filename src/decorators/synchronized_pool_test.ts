import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { VirtualClock } from "../../testkit/virtual_clock.ts";
import {
  createCustomKeyedPool,
  createCustomPool,
  FAILURE,
  flushMicrotasks,
  RecordingFactory,
  trackPromise,
} from "../../tests/fixtures/pools.ts";
import { GenericKeyedObjectPool } from "../generic/generic_keyed_object_pool.ts";
import { GenericObjectPool } from "../generic/generic_object_pool.ts";
import { SoftReferenceObjectPool } from "../unbounded/soft_reference_object_pool.ts";
import { StackObjectPool } from "../unbounded/stack_object_pool.ts";
import { erodingPool } from "./eroding_pool.ts";
import { proxiedPool } from "./proxied_pool.ts";
import { synchronizedKeyedPool, synchronizedPool } from "./synchronized_pool.ts";

/** Creates a pool whose lock is held by an `addObject` until `gate` settles. */
function setUpWithLockHeld() {
  const [clock, gate, inner] = [new VirtualClock(), Promise.withResolvers(), createCustomPool()];
  inner.addObject = () => gate.promise;
  const pool = synchronizedPool(inner, { clock });
  return { clock, gate, inner, pool, add: trackPromise(pool.addObject()) };
}

describe("A synchronized pool", () => {
  it("runs every kind of call exclusively and in order of arrival, across all keys", async () => {
    const methods = [
      "addObject",
      "borrowObject",
      "returnObject",
      "invalidateObject",
      "clear",
      "close",
    ];
    const [inner, steps] = [createCustomKeyedPool(), []];
    for (const method of methods) {
      inner[method] = async () => {
        steps.push(method);
        await flushMicrotasks();
        steps.push("done");
      };
    }
    const pool = synchronizedKeyedPool(inner);
    const calls = methods.map((method, key) => pool[method](key));
    await Promise.all([...calls, calls[0].then(() => pool.addObject("late"))]);
    assert.deepEqual(steps, [...methods, "addObject"].flatMap((method) => [method, "done"]));
  });

  it("releases the lock after a failure, and reports counts while it is held", async () => {
    const { gate, pool, add } = setUpWithLockHeld();
    const borrow = pool.borrowObject();
    await flushMicrotasks();
    assert.equal(pool.numActive, 0);
    gate.reject(FAILURE);
    await borrow;
    assert.deepEqual([add.value, pool.numActive], [FAILURE, 1]);
  });

  it("times out a borrow that waits for the lock, and never runs it", async () => {
    const { clock, gate, inner, pool } = setUpWithLockHeld();
    const borrow = trackPromise(pool.borrowObject({ maxWait: 100 }));
    const clear = pool.clear();
    await clock.advance(99);
    assert.equal(borrow.state, "pending");
    await clock.advance(1);
    assert.equal(borrow.value.code, "BORROW_TIMEOUT");
    assert.match(borrow.value.message, /holds the lock/);
    gate.resolve();
    await clear;
    assert.deepEqual(inner.calls, [["clear"]]);
  });

  it("times out a borrow that waits behind a call for another key", async () => {
    const [clock, inner] = [new VirtualClock(), createCustomKeyedPool()];
    inner.addObject = () => Promise.withResolvers().promise;
    const pool = synchronizedKeyedPool(inner, { clock });
    pool.addObject("a");
    const borrow = trackPromise(pool.borrowObject("b", { maxWait: 100 }));
    await clock.advance(100);
    assert.deepEqual([borrow.value.code, pool.numActive], ["BORROW_TIMEOUT", 0]);
  });

  it("forwards the remainder of maxWait", async () => {
    const { clock, gate, inner, pool } = setUpWithLockHeld();
    const borrow = pool.borrowObject({ maxWait: 100, priority: 1 });
    await clock.advance(30);
    gate.resolve();
    await borrow;
    assert.deepEqual(inner.calls, [["borrowObject", { maxWait: 70, priority: 1 }]]);
    assert.equal(clock.numTimers, 0);
  });

  it("forwards unchanged the options of a borrow that waited with no maxWait", async () => {
    const { gate, inner, pool } = setUpWithLockHeld();
    const options = { priority: 1 };
    const borrow = pool.borrowObject(options);
    gate.resolve();
    await borrow;
    assert.equal(inner.calls[0][1], options);
  });

  it("honours an abort at any moment before the borrow has the lock", async () => {
    for (let microtaskCount = 0; microtaskCount < 8; microtaskCount++) {
      const { gate, inner, pool } = setUpWithLockHeld();
      const controller = new AbortController();
      const borrow = trackPromise(pool.borrowObject({ signal: controller.signal }));
      gate.resolve();
      for (let index = 0; index < microtaskCount; index++) await null;
      const started = inner.calls.length > 0;
      controller.abort(FAILURE);
      await pool.clear();
      await flushMicrotasks();
      assert.deepEqual(
        [borrow.value === FAILURE, pool.numActive],
        started ? [false, 1] : [true, 0],
      );
    }
  });

  it("rejects invalid borrow options without waiting for the lock", async () => {
    const { pool } = setUpWithLockHeld();
    await assert.rejects(pool.borrowObject({ maxWait: "1" }), { name: "TypeError" });
    await assert.rejects(pool.borrowObject({ signal: AbortSignal.abort(FAILURE) }), FAILURE);
    assert.throws(() => synchronizedPool(pool, { clock: {} }), /'clock' must be/);
  });

  it("closes a library pool without the lock, to end the call that holds the lock", async () => {
    const create = ({ signal }) =>
      new Promise((_, reject) => signal.onabort = () => reject(signal.reason));
    for (const Pool of [StackObjectPool, SoftReferenceObjectPool]) {
      for (const wrap of [(pool) => pool, erodingPool, proxiedPool, synchronizedPool]) {
        for (const method of ["borrowObject", "addObject"]) {
          const pool = synchronizedPool(wrap(new Pool({ create })));
          const calls = [pool[method](), pool[method](), pool.close()].map(trackPromise);
          await flushMicrotasks();
          assert.deepEqual(calls.map(({ state, value }) => value?.code ?? state), [
            "POOL_CLOSED",
            "POOL_CLOSED",
            "resolved",
          ]);
        }
      }
    }
  });

  it("resolves such a close only after the earlier calls", async () => {
    const factory = new RecordingFactory();
    const pool = synchronizedPool(new StackObjectPool(factory));
    const object = await pool.borrowObject();
    const [creating, destroying] = [factory.gate("create"), factory.gate("destroy")];
    const [, , close] = [pool.addObject(), pool.returnObject(object), pool.close()].map(
      trackPromise,
    );
    creating.reject(FAILURE);
    await flushMicrotasks();
    assert.deepEqual([factory.takeCalls().at(-1), close.state], ["destroy 0 closed", "pending"]);
    destroying.resolve();
    await flushMicrotasks();
    assert.equal(close.state, "resolved");
  });

  it("closes a custom pool under the lock, also through other decorators", async () => {
    const { gate, inner, pool } = setUpWithLockHeld();
    const close = synchronizedPool(erodingPool(pool)).close();
    await flushMicrotasks();
    assert.deepEqual(inner.calls, []);
    gate.resolve();
    await close;
    assert.deepEqual(inner.calls, [["close"]]);
  });

  it("runs 20 000 queued calls without a stack overflow", async () => {
    const { gate, inner, pool } = setUpWithLockHeld();
    const calls = Array.from({ length: 20_000 }, () => pool.clear());
    gate.resolve();
    await Promise.all(calls);
    assert.equal(inner.calls.length, 20_000);
  });
});

const LIMITED_POOLS = {
  "a plain pool": [GenericObjectPool, synchronizedPool],
  "a keyed pool": [
    GenericKeyedObjectPool,
    (...args) => synchronizedKeyedPool(...args).forKey("a"),
  ],
  "the view of a key": [
    GenericKeyedObjectPool,
    (pool, options) => synchronizedPool(pool.forKey("a"), options),
  ],
  "other decorators": [
    GenericObjectPool,
    (pool, options) =>
      synchronizedPool(proxiedPool(synchronizedPool(erodingPool(pool), options)), options),
  ],
};

for (const [name, [Pool, synchronize]] of Object.entries(LIMITED_POOLS)) {
  describe(`A synchronized pool over ${name} with maxTotal 1`, () => {
    function setUp(options) {
      const [clock, factory] = [new VirtualClock(), new RecordingFactory()];
      const inner = new Pool(Pool === GenericObjectPool ? factory : () => factory, {
        clock,
        maxTotal: 1,
        ...options,
      });
      return { clock, factory, inner, pool: synchronize(inner, { clock }) };
    }

    it("serves three callers in order of arrival, and counts no failure", async () => {
      const { inner, pool } = setUp();
      const order = [];
      const work = (caller) => flushMicrotasks().then(() => order.push(caller));
      await Promise.all([0, 1, 2].map((caller) => pool.use(() => work(caller))));
      const { borrowedCount, timeoutCount, shedCount } = inner.stats;
      assert.deepEqual([order, borrowedCount, timeoutCount, shedCount], [[0, 1, 2], 3, 0, 0]);
    });

    it("serves waiters by priority after an invalidation", async () => {
      const { pool } = setUp();
      const [lease, order] = [await pool.lease(), []];
      const uses = [0, 1].map((priority) => pool.use(() => order.push(priority), { priority }));
      await flushMicrotasks();
      await Promise.all([lease.invalidate(), ...uses]);
      assert.deepEqual(order, [1, 0]);
    });

    it("applies one maxWait to the wait for the lock and for an object", async () => {
      const { clock, factory, pool } = setUp();
      const gate = factory.gate("create");
      const first = pool.borrowObject();
      const second = trackPromise(pool.borrowObject({ maxWait: 100 }));
      await clock.advance(30);
      gate.resolve();
      await first;
      await clock.advance(69);
      assert.equal(second.state, "pending");
      await clock.advance(1);
      assert.equal(second.value.code, "BORROW_TIMEOUT");
    });

    it("rejects at once if the borrow or the pool disables blockWhenExhausted", async () => {
      const nonBlocking = { blockWhenExhausted: false };
      for (const [poolOptions, borrowOptions] of [[nonBlocking, {}], [{}, nonBlocking]]) {
        const { pool } = setUp(poolOptions);
        await pool.borrowObject();
        await assert.rejects(pool.borrowObject(borrowOptions), { code: "POOL_EXHAUSTED" });
      }
    });
  });
}

it("A synchronized keyed pool serves one key while a borrow waits for another", async () => {
  const options = { clock: new VirtualClock(), maxTotalPerKey: 1 };
  const inner = new GenericKeyedObjectPool((key) => ({ create: () => ({ key }) }), options);
  const pool = synchronizedKeyedPool(inner);
  await pool.borrowObject("a");
  const waiter = trackPromise(pool.borrowObject("a"));
  assert.deepEqual([await pool.borrowObject("b"), waiter.state], [{ key: "b" }, "pending"]);
});
