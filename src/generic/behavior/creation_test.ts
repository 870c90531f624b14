import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { GenericObjectPool } from "../../../mod.ts";
import { VirtualClock } from "../../../testkit/mod.ts";
import {
  borrowMany,
  FAILURE,
  flushMicrotasks,
  formatCounts,
  hang,
  setUp,
  takeCallsOf,
  throwFailure,
  trackPromise,
} from "../../../tests/fixtures/generic_pools.ts";

const rejectWithFailure = () => Promise.reject(FAILURE);

describe("A create that fails", () => {
  it("rejects one borrow with its own error, and is not retried", async () => {
    for (const create of [throwFailure, rejectWithFailure]) {
      const { pool, factory, clock, errors } = setUp({}, { create });
      await assert.rejects(pool.borrowObject(), (error) => error === FAILURE);
      await clock.advance(60_000);
      assert.deepEqual([factory.takeCalls(), errors, clock.numTimers], [["create"], [], 0]);
    }
  });

  it("costs the pool no capacity", async () => {
    const { pool, factory } = setUp({ maxTotal: 2 }, { create: rejectWithFailure });
    await assert.rejects(pool.borrowObject());
    factory.script = {};
    assert.equal((await borrowMany(pool, 2)).length, 2);
    assert.equal(pool.stats.hookErrorCount, 1);
  });

  it("frees its slot for the next waiter", async () => {
    const { pool, factory } = setUp({ maxTotal: 1 });
    const gate = factory.gate("create");
    const [first, second] = [trackPromise(pool.borrowObject()), trackPromise(pool.borrowObject())];
    gate.reject(FAILURE);
    await flushMicrotasks();
    assert.deepEqual([first.value, second.state], [FAILURE, "resolved"]);
  });

  it("is emitted as an error event if another object has served its waiter", async () => {
    const { pool, factory, errors } = setUp();
    const borrowed = await pool.borrowObject();
    const gate = factory.gate("create");
    const waiter = pool.borrowObject();
    await pool.returnObject(borrowed);
    assert.equal(await waiter, borrowed);
    gate.reject(FAILURE);
    await flushMicrotasks();
    assert.deepEqual(errors, [{ error: FAILURE, hook: "create" }]);
  });

  it("does not overflow the stack with 100 000 waiters", async () => {
    const { pool } = setUp({ maxTotal: 0 }, { create: throwFailure });
    const outcomes = Promise.allSettled(Array.from({ length: 100_000 }, () => pool.borrowObject()));
    pool.configure({ maxTotal: 1 });
    assert.ok((await outcomes).every(({ reason }) => reason === FAILURE));
  });
});

describe("retryCreate", () => {
  it("delays the attempts, and makes the last failure the cause of the timeout", async () => {
    const attemptTimes = [];
    const retryCreate = { minDelay: 10, maxDelay: 80 };
    const { pool, clock, errors } = setUp({ retryCreate, maxWait: 1000 }, {
      create: () => (attemptTimes.push(clock.now()), rejectWithFailure()),
    });
    const borrow = trackPromise(pool.borrowObject());
    await clock.advance(1000);
    assert.equal(borrow.value.code, "BORROW_TIMEOUT");
    assert.equal(borrow.value.cause, FAILURE);
    assert.match(borrow.value.message, /creates keep failing/);
    assert.equal(errors.length, attemptTimes.length);
    const gaps = attemptTimes.slice(1).map((time, index) => time - attemptTimes[index]);
    assert.ok(gaps[0] >= 10 && gaps[0] <= 20);
    assert.ok(gaps.slice(2).every((gap) => gap >= 40 && gap <= 80));
    assert.ok(new Set(gaps.slice(2)).size > 1, "the delays have jitter");
  });

  it("probes the factory with one create, and then serves every waiter", async () => {
    const retryCreate = { minDelay: 10, maxDelay: 10 };
    const { pool, factory, clock } = setUp({ retryCreate }, { create: rejectWithFailure });
    const borrows = trackPromise(borrowMany(pool, 5));
    await clock.advance(0);
    factory.takeCalls();
    const gate = factory.gate("create");
    await clock.advance(100);
    assert.deepEqual(factory.takeCalls(), ["create"]);
    gate.resolve();
    await clock.advance(0);
    assert.equal(borrows.state, "resolved");
  });

  it("serves waiters from its existing objects while a full server refuses creates", async () => {
    const clock = new VirtualClock();
    let openCount = 0, refusedCount = 0;
    const create = () => openCount < 100 ? { id: openCount++ } : (refusedCount++, throwFailure());
    const pools = Array.from(
      { length: 6 },
      () => new GenericObjectPool({ create }, { maxTotal: 25, retryCreate: true, clock }),
    );
    const runWork = () => new Promise((resolve) => clock.schedule(resolve, 10, false));
    const servedCounts = pools.map(() => 0);
    for (let round = 0; round < 30; round++) {
      pools.forEach((pool, index) => void pool.use(runWork).then(() => servedCounts[index]++));
    }
    await clock.advance(50);
    assert.deepEqual([servedCounts, refusedCount], [pools.map(() => 30), 6]);
  });
});

describe("A create that hangs", () => {
  it("times out: its signal aborts, its slot is freed, and its late object is destroyed", async () => {
    const { pool, factory, clock } = setUp({ maxTotal: 1, hookTimeouts: { create: 50 } });
    const gate = factory.gate("create");
    const first = trackPromise(pool.borrowObject());
    await clock.advance(50);
    assert.equal(first.value.code, "HOOK_TIMEOUT");
    assert.equal(factory.signals[0].reason, first.value);
    assert.deepEqual(await pool.borrowObject(), { id: 1 });
    gate.resolve();
    await flushMicrotasks();
    assert.deepEqual(takeCallsOf(factory, "destroy"), ["destroy 0 surplus"]);
    assert.equal(pool.stats.overdueHookCount, 1);
    await pool.close();
    assert.equal(factory.signals[1].aborted, false);
  });

  it("has a late failure emitted, unless that is the reason of its own abort", async () => {
    const errorFactories = [
      (reason) => reason,
      (cause) => new Error("aborted", { cause }),
      () => FAILURE,
    ];
    const { pool, factory, clock, errors } = setUp({ hookTimeouts: { create: 50 } });
    for (const createError of errorFactories) {
      const gate = factory.gate("create");
      trackPromise(pool.borrowObject());
      await clock.advance(50);
      gate.reject(createError(factory.signals.at(-1).reason));
    }
    await flushMicrotasks();
    assert.deepEqual(errors, [{ error: FAILURE, hook: "create" }]);
  });

  it("does not have its late result destroyed if the pool already holds that value", async () => {
    const clock = new VirtualClock();
    let resolveCreate, destroyedCount = 0;
    const pool = new GenericObjectPool({
      create: () => resolveCreate ? "same" : new Promise((resolve) => resolveCreate = resolve),
      destroy: () => destroyedCount++,
    }, { clock, hookTimeouts: { create: 50 } });
    trackPromise(pool.borrowObject());
    await clock.advance(50);
    resolveCreate(await pool.borrowObject());
    await flushMicrotasks();
    assert.deepEqual([destroyedCount, formatCounts(pool)], [0, "1/0"]);
  });

  it("delays only the borrow that started it", async () => {
    const { pool, factory, clock } = setUp({ maxWait: 100 });
    factory.gate("create");
    trackPromise(pool.borrowObject());
    await clock.advance(100);
    assert.deepEqual(await pool.borrowObject(), { id: 1 });
  });

  it("is relied on by a later borrow only for its first 1000 ms", async () => {
    for (const [age, state] of [[1000, "pending"], [1001, "resolved"]]) {
      const { pool, factory, clock } = setUp();
      const borrowed = await pool.borrowObject();
      factory.gate("create");
      await Promise.all([pool.borrowObject(), pool.returnObject(borrowed)]);
      await clock.advance(age);
      const later = trackPromise(pool.borrowObject());
      await flushMicrotasks();
      assert.equal(later.state, state);
    }
  });

  it("continues after its borrow aborts, and its object becomes idle", async () => {
    const { pool, factory } = setUp();
    const gate = factory.gate("create");
    const controller = new AbortController();
    trackPromise(pool.borrowObject({ signal: controller.signal }));
    controller.abort();
    gate.resolve();
    await flushMicrotasks();
    assert.deepEqual([factory.takeCalls(), formatCounts(pool)], [["create", "passivate 0"], "0/1"]);
    assert.equal(factory.signals[0].aborted, false);
  });
});

describe("The context of a create", () => {
  it("keeps its signal when it is spread into other options", async () => {
    const pool = new GenericObjectPool({ create: (context) => ({ ...context, context }) });
    const { signal, invalidate, retire, context, ...rest } = await pool.borrowObject();
    assert.ok(signal instanceof AbortSignal);
    assert.deepEqual([signal === context.signal, rest], [true, {}]);
    assert.deepEqual([invalidate, retire], [context.invalidate, context.retire]);
  });
});

describe("A new object", () => {
  it("can be falsy, a function or frozen", async () => {
    const values = [0, "", false, NaN, () => {}, Object.freeze({})];
    const remainingValues = [...values];
    const pool = new GenericObjectPool({ create: () => remainingValues.shift() }, { lifo: false });
    for (let round = 0; round < 2; round++) {
      assert.deepEqual(await borrowMany(pool, values.length), values);
      for (const value of values) await pool.returnObject(value);
    }
  });

  it("is unusable if it is null, or one that the pool holds", async () => {
    const results = ["one", null, undefined, "one"];
    const pool = new GenericObjectPool({ create: () => results.shift() }, { maxTotal: 2 });
    await pool.borrowObject();
    for (const message of [/returned null/, /returned undefined/, /the pool holds/]) {
      await assert.rejects(pool.borrowObject(), { code: "UNUSABLE_OBJECT", message });
    }
    assert.equal(formatCounts(pool), "1/0");
  });

  it("is unusable if validate returns undefined, and the error says so", async () => {
    const { pool, factory } = setUp({}, { validate: () => Promise.resolve() });
    await assert.rejects(pool.borrowObject(), {
      code: "UNUSABLE_OBJECT",
      message: /'validate' returned undefined/,
    });
    assert.deepEqual(takeCallsOf(factory, "destroy"), ["destroy 0 invalid"]);
  });

  it("is unusable if activate fails, with that failure as the cause", async () => {
    const { pool } = setUp({}, { activate: rejectWithFailure });
    await assert.rejects(pool.borrowObject(), { code: "UNUSABLE_OBJECT", cause: FAILURE });
  });

  it("is unusable if it is invalidated or expires before its first lease, with no busy loop", async () => {
    const invalidating = setUp({ minIdle: 1 });
    invalidating.pool.on("create", ({ object }) => invalidating.pool.invalidateObject(object));
    await assert.rejects(invalidating.pool.borrowObject(), /was invalidated when new/);

    const { pool, factory, clock } = setUp({ maxLifetime: 10 });
    const gate = factory.gate("validate");
    const borrow = trackPromise(pool.borrowObject());
    await clock.advance(20);
    gate.resolve();
    await flushMicrotasks();
    assert.match(borrow.value.message, /was expired when new/);
  });

  it("is unusable if a hook or listener invalidates the whole pool each time", async () => {
    const invalidatePool = (pool, result) => (void pool.invalidateAll(), result);
    const scriptFactories = [
      (pool) => (pool.on("create", () => invalidatePool(pool)), {}),
      (pool) => ({ validate: () => invalidatePool(pool, true) }),
      (pool) => ({ validate: () => Promise.resolve().then(() => invalidatePool(pool, true)) }),
      (pool) => ({ validate: () => Promise.resolve().then(() => invalidatePool(pool, false)) }),
    ];
    for (const createScript of scriptFactories) {
      const { pool, factory } = setUp({ minIdle: 1 });
      pool.on("create", () => pool.stats.createdCount > 100 && pool.close());
      factory.script = createScript(pool);
      await assert.rejects(pool.borrowObject(), { code: "UNUSABLE_OBJECT" });
      await flushMicrotasks();
      assert.equal(pool.closed, false);
    }
  });

  it("is reported as unusable just as quickly to a later borrow", async () => {
    const { pool, factory, clock } = setUp();
    factory.script.validate = () => Boolean(pool.invalidateAll());
    for (let count = 0; count < 2; count++) {
      const borrow = trackPromise(pool.borrowObject());
      await clock.advance(1000);
      assert.equal(borrow.value?.code, "UNUSABLE_OBJECT");
    }
  });

  it("is replaced with backoff if each is invalidated at once, unless a borrow waits", async () => {
    const { pool, clock } = setUp({ minIdle: 2, retryCreate: true });
    const unsubscribe = pool.on("create", async ({ object }) => {
      await flushMicrotasks();
      if (pool.stats.createdCount < 500) await pool.invalidateObject(object);
    });
    await pool.preparePool();
    for (let turn = 0; turn < 100; turn++) await clock.advance(100);
    assert.ok(pool.stats.createdCount > 10 && pool.stats.createdCount < 30);
    unsubscribe();
    await pool.use(() => {});
    await clock.advance(5000);
    await flushMicrotasks();
    assert.equal(formatCounts(pool), "0/2");
  });

  it("is validated first with testOnCreate", async () => {
    const { pool, factory } = setUp({ testOnCreate: true, testOnBorrow: false });
    await pool.borrowObject();
    await pool.addObject();
    assert.deepEqual(
      factory.takeCalls(),
      ["create", "validate 0", "activate 0", "create", "validate 1", "passivate 1"],
    );
  });
});

describe("maxConcurrentCreates", () => {
  it("starts creates one at a time, those for waiters before those for addObject", async () => {
    const { pool, factory } = setUp({ maxConcurrentCreates: 1 });
    const gate = factory.gate("create");
    const calls = [pool.borrowObject(), pool.addObject(), pool.borrowObject()];
    assert.deepEqual(factory.takeCalls(), ["create"]);
    gate.resolve();
    assert.deepEqual(await Promise.all(calls), [{ id: 0 }, undefined, { id: 1 }]);
    assert.equal(formatCounts(pool), "2/1");
  });

  it("rejects a queued addObject when the pool closes", async () => {
    const { pool } = setUp({ maxConcurrentCreates: 1 }, { create: hang });
    trackPromise(pool.addObject());
    const queued = pool.addObject();
    void pool.close();
    await assert.rejects(queued, { code: "POOL_CLOSED" });
  });
});
