import assert from "node:assert/strict";
import { getEventListeners } from "node:events";
import { describe, it } from "node:test";
import {
  addMany,
  borrowMany,
  FAILURE,
  flushMicrotasks,
  formatCounts,
  hang,
  recordEvents,
  setUp,
  trackPromise,
} from "../../../tests/fixtures/generic_pools.ts";

async function setUpExhausted(options = {}, script = {}) {
  const fixture = setUp({ maxTotal: 1, ...options }, script);
  return { ...fixture, borrowed: await fixture.pool.borrowObject() };
}

describe("Waiters", () => {
  it("are served in order of arrival, while more arrive", async () => {
    const { pool, borrowed } = await setUpExhausted();
    const order = [];
    let arrivalCount = 0;
    function addWaiter() {
      const number = arrivalCount++;
      return pool.use(
        () => (order.push(number), void (arrivalCount < 40 && uses.push(addWaiter()))),
      );
    }
    const uses = Array.from({ length: 20 }, addWaiter);
    await pool.returnObject(borrowed);
    for (const use of uses) await use;
    assert.deepEqual(order, Array.from({ length: 40 }, (_, index) => index));
  });

  it("are served by priority first", async () => {
    const { pool, borrowed } = await setUpExhausted();
    const order = [];
    const uses = [0, -1, 5, undefined, Infinity, 5].map((priority, index) =>
      pool.use(() => order.push(index), { priority })
    );
    await Promise.all([pool.returnObject(borrowed), ...uses]);
    assert.deepEqual(order, [4, 2, 5, 0, 3, 1]);
  });

  it("get a returned object before a borrow in the same tick", async () => {
    const { pool, borrowed } = await setUpExhausted();
    const waiter = pool.borrowObject();
    void pool.returnObject(borrowed);
    const laterBorrow = trackPromise(pool.borrowObject());
    assert.equal(await waiter, borrowed);
    assert.equal(laterBorrow.state, "pending");
  });

  it("are served after an invalidation, and after a return that fails validate", async () => {
    for (const method of ["invalidateObject", "returnObject"]) {
      const { pool, factory, borrowed } = await setUpExhausted({ testOnReturn: true });
      factory.script.validate = ({ id }) => id > 0;
      const waiter = pool.borrowObject();
      await pool[method](borrowed);
      assert.deepEqual(await waiter, { id: 1 });
    }
  });

  it("take whichever object is ready first, once their validate has stalled", async () => {
    const { pool, factory, clock } = setUp();
    const [slow, active] = await borrowMany(pool, 2);
    await pool.returnObject(slow);
    const gate = factory.gate("validate");
    const waiter = pool.borrowObject();
    await pool.returnObject(active);
    await clock.advance(99);
    assert.equal(pool.numWaiters, 1);
    await clock.advance(1);
    assert.equal(await waiter, active);
    factory.takeCalls();
    gate.resolve();
    await flushMicrotasks();
    assert.deepEqual([factory.takeCalls(), formatCounts(pool)], [["passivate 0"], "1/1"]);
    assert.deepEqual(pool.listAllObjects().map((pooled) => pooled.borrowedCount), [1, 2]);
  });

  it("do not wait for a hung passivate while a slot is free", async () => {
    const { pool } = setUp({}, { passivate: hang });
    void pool.returnObject(await pool.borrowObject());
    assert.deepEqual(await pool.borrowObject(), { id: 1 });
  });

  it("wait under a maxTotal of 0 until it is raised", async () => {
    const { pool, clock } = setUp({ maxTotal: 0 });
    const [early, late] = [trackPromise(pool.borrowObject({ maxWait: 5 })), pool.borrowObject()];
    await clock.advance(5);
    assert.match(early.value.message, /'maxTotal' \(0\) is reached/);
    pool.configure({ maxTotal: 1 });
    assert.deepEqual(await late, { id: 0 });
  });
});

describe("An abort", () => {
  it("rejects with the reason, and the next waiter is served", async () => {
    for (const abortsFirst of [true, false]) {
      const { pool, borrowed } = await setUpExhausted();
      const controller = new AbortController();
      const aborted = trackPromise(pool.borrowObject({ signal: controller.signal }));
      const next = trackPromise(pool.borrowObject());
      if (abortsFirst) controller.abort(FAILURE);
      void pool.returnObject(borrowed);
      controller.abort(FAILURE);
      await flushMicrotasks();
      assert.deepEqual(
        [aborted.value, next.value],
        abortsFirst ? [FAILURE, borrowed] : [borrowed, undefined],
      );
      assert.equal(getEventListeners(controller.signal, "abort").length, 0);
    }
  });

  it("that has already happened calls no hook", async () => {
    const { pool, factory } = setUp();
    await assert.rejects(pool.borrowObject({ signal: AbortSignal.abort(FAILURE) }), FAILURE);
    assert.deepEqual(factory.takeCalls(), []);
  });

  it("takes precedence over a return by an earlier listener of the same signal", async () => {
    const { pool, borrowed } = await setUpExhausted();
    const controller = new AbortController();
    controller.signal.addEventListener("abort", () => pool.returnObject(borrowed));
    const borrow = pool.borrowObject({ signal: controller.signal });
    controller.abort(FAILURE);
    await assert.rejects(borrow, FAILURE);
    assert.equal(formatCounts(pool), "0/1");
  });

  it("from inside the borrow's own validate rejects the borrow", async () => {
    const controller = new AbortController();
    const { pool } = setUp({}, { validate: () => (controller.abort(FAILURE), hang()) });
    await pool.addObject();
    await assert.rejects(pool.borrowObject({ signal: controller.signal }), FAILURE);
  });

  it("of 10 000 waiters on one signal uses one listener, and leaves none", async () => {
    const { pool, clock } = await setUpExhausted();
    const controller = new AbortController();
    const { signal } = controller;
    const borrows = Array.from({ length: 10_000 }, () => pool.borrowObject({ signal }));
    assert.equal(getEventListeners(signal, "abort").length, 1);
    controller.abort(FAILURE);
    assert.ok((await Promise.allSettled(borrows)).every(({ reason }) => reason === FAILURE));
    assert.deepEqual([getEventListeners(signal, "abort"), clock.numTimers], [[], 0]);
  });
});

describe("A non-blocking borrow", () => {
  it("rejects if a higher priority takes its object, even if a hook has re-entered the pool", async () => {
    const { pool, factory } = setUp({ maxTotal: 1 }, { activate: () => void pool.clear() });
    const gate = factory.gate("create");
    const nonBlocking = trackPromise(pool.borrowObject({ blockWhenExhausted: false }));
    trackPromise(pool.borrowObject({ priority: 1 }));
    gate.resolve();
    await flushMicrotasks();
    assert.equal(nonBlocking.value?.code, "POOL_EXHAUSTED");
  });

  it("rejects instead of waiting for a lease to end", async () => {
    const { pool } = await setUpExhausted({ blockWhenExhausted: false });
    await assert.rejects(pool.borrowObject(), {
      code: "POOL_EXHAUSTED",
      message: /'blockWhenExhausted' is false: 'maxTotal' \(1\) is reached/,
    });
    trackPromise(pool.borrowObject({ blockWhenExhausted: true }));
    assert.equal(pool.numWaiters, 1);
  });

  it("waits for its own create, but not for another borrower's", async () => {
    const { pool } = setUp({ maxTotal: 1, blockWhenExhausted: false }, { create: flushMicrotasks });
    const [own, other] = await Promise.allSettled([pool.borrowObject(), pool.borrowObject()]);
    assert.deepEqual([own.value, other.reason.code], [{ id: 0 }, "POOL_EXHAUSTED"]);
  });

  it("waits for an invalid idle object to be replaced", async () => {
    const { pool } = setUp({ maxTotal: 1, blockWhenExhausted: false }, {
      validate: ({ id }) => id > 0,
      destroy: flushMicrotasks,
    });
    await pool.addObject();
    assert.deepEqual(await pool.borrowObject(), { id: 1 });
  });

  it("rejects once a higher priority has taken its object", async () => {
    const { pool } = setUp({ maxTotal: 1 }, { create: flushMicrotasks });
    const overtaken = pool.borrowObject({ blockWhenExhausted: false });
    trackPromise(pool.borrowObject({ priority: 1 }));
    await assert.rejects(overtaken, { code: "POOL_EXHAUSTED" });
  });

  it("with a maxWait of 0 takes an available object, or times out with no timer", async () => {
    const { pool, borrowed } = await setUpExhausted();
    await assert.rejects(pool.borrowObject({ maxWait: 0 }), { code: "BORROW_TIMEOUT" });
    await pool.returnObject(borrowed);
    assert.equal(await pool.borrowObject({ maxWait: 0 }), borrowed);
  });
});

describe("maxWaiters", () => {
  it("counts only the waiters that need a lease to end", async () => {
    const { pool } = setUp({ maxTotal: 2, maxWaiters: 1 }, { create: hang });
    const controller = new AbortController();
    for (const signal of [controller.signal, undefined, undefined]) {
      trackPromise(pool.borrowObject({ signal }));
    }
    await assert.rejects(pool.borrowObject(), { code: "POOL_EXHAUSTED", message: /'maxWaiters'/ });
    controller.abort();
    trackPromise(pool.borrowObject());
    assert.equal(pool.numWaiters, 3);
  });

  it("applies after an added object has been handed directly to a waiter", async () => {
    const { pool } = setUp({ maxTotal: 1, maxWaiters: 0 }, { passivate: flushMicrotasks });
    await Promise.all([pool.addObject(), pool.borrowObject()]);
    await assert.rejects(pool.borrowObject(), { code: "POOL_EXHAUSTED" });
  });
});

describe("A timeout", () => {
  it("occurs at maxWait, removes the waiter from the queue, and emits an event", async () => {
    const { pool, clock, borrowed } = await setUpExhausted({ maxWait: 100 });
    const timeouts = recordEvents(pool, "timeout");
    const [longWait, shortWait] = [
      trackPromise(pool.borrowObject()),
      trackPromise(pool.borrowObject({ maxWait: 30 })),
    ];
    await clock.advance(99);
    assert.deepEqual([longWait.state, shortWait.state], ["pending", "rejected"]);
    await clock.advance(1);
    assert.deepEqual(timeouts, [
      { error: shortWait.value, duration: 30 },
      { error: longWait.value, duration: 100 },
    ]);
    await pool.returnObject(borrowed);
    assert.deepEqual([formatCounts(pool), pool.stats.timeoutCount], ["0/1", 2]);
  });

  it("covers the hooks too", async () => {
    const { pool, clock } = setUp({ maxWait: 100 }, { validate: hang });
    await addMany(pool, 1);
    const borrow = trackPromise(pool.borrowObject());
    await clock.advance(100);
    assert.match(borrow.value.message, /'validate' or 'passivate' is still pending/);
  });

  it("of nested borrows says that all objects are active, and for how long", async () => {
    const { pool, clock } = setUp({ name: "db", maxTotal: 2, maxWait: 100 });
    await pool.borrowObject();
    await clock.advance(40);
    await pool.borrowObject();
    const [first] = [trackPromise(pool.borrowObject()), trackPromise(pool.borrowObject())];
    await clock.advance(100);
    assert.equal(
      first.value.message,
      `Cannot borrow from pool "db" as 'maxWait' (100 ms) elapsed: 'maxTotal' (2) is reached ` +
        "(active=2, idle=0, creating=0, waiting=2), and the oldest lease is 140 ms old; " +
        "no lease ended during the wait, which indicates a leak, nested borrows or " +
        "leases longer than 'maxWait'",
    );
    assert.ok(!("cause" in first.value));
  });

  it("says that a create is pending, even if that times out at the same time", async () => {
    const { pool, clock } = setUp({}, { create: hang });
    const borrow = trackPromise(pool.borrowObject());
    await clock.advance(30_000);
    assert.match(borrow.value.message, /'create' is still pending \(active=0, idle=0, creating=1/);
  });

  it("says that a destroy is pending, with the failure that led to it", async () => {
    const { pool, clock, borrowed, factory } = await setUpExhausted({ maxWait: 100 }, {
      destroy: hang,
    });
    factory.script.passivate = () => Promise.reject(FAILURE);
    void pool.returnObject(borrowed);
    const borrow = trackPromise(pool.borrowObject());
    await clock.advance(100);
    assert.match(borrow.value.message, /'destroy' is still pending/);
    assert.equal(borrow.value.cause, FAILURE);
  });
});

it("A listener that returns each object at once serves a long queue without a stack overflow", async () => {
  const { pool, errors } = setUp({ maxTotal: 1 });
  const borrowed = await pool.borrowObject();
  const waiters = borrowMany(pool, 20_000);
  pool.on("borrow", ({ object }) => pool.returnObject(object));
  await pool.returnObject(borrowed);
  assert.deepEqual([pool.numWaiters, errors], [0, []]);
  await waiters;
});
