import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { GenericObjectPool } from "../../../mod.ts";
import {
  addMany,
  borrowMany,
  flushMicrotasks,
  hang,
  recordEvents,
  setUp,
  takeCallsOf,
  throwFailure,
  trackPromise,
} from "../../../tests/fixtures/generic_pools.ts";

const CLOSED = { code: "POOL_CLOSED" };

describe("close", () => {
  it("rejects waiters and later borrows immediately, with no create and no timer", async () => {
    const { pool, factory, clock } = setUp({ maxTotal: 1, name: "db" }, {
      destroy: flushMicrotasks,
    });
    await pool.borrowObject();
    const waiter = pool.borrowObject();
    factory.takeCalls();
    const closing = pool.close();
    await assert.rejects(waiter, { message: 'Cannot borrow as pool "db" is closed' });
    for (const method of ["borrowObject", "addObject", "preparePool"]) {
      await assert.rejects(pool[method](), CLOSED);
    }
    await closing;
    assert.throws(() => pool.assertOpen(), CLOSED);
    assert.deepEqual([factory.takeCalls(), clock.numTimers, pool.closed], [[], 0, true]);
  });

  it("destroys the objects created for minIdle, even if none was borrowed", async () => {
    const { pool } = setUp({ minIdle: 2 });
    await pool.preparePool();
    await pool[Symbol.asyncDispose]();
    assert.deepEqual([pool.stats.createdCount, pool.stats.destroyedByReason.closed], [2, 2]);
  });

  it("calls every destroy, and settles within hookTimeouts.destroy", async () => {
    const behaviors = [hang, throwFailure, flushMicrotasks];
    const { pool, clock, errors } = setUp({ hookTimeouts: { destroy: 50 } }, {
      destroy: ({ id }) => behaviors[id](),
    });
    await addMany(pool, 3);
    const closing = trackPromise(pool.close());
    await clock.advance(49);
    assert.deepEqual([closing.state, clock.keepsAlive], ["pending", true]);
    await clock.advance(1);
    assert.deepEqual([closing.state, errors.length, clock.numTimers], ["resolved", 2, 0]);
  });

  it("waits for the destroy of an idle object, and drain also for that of an active one", async () => {
    const { pool, factory } = setUp();
    const closeEvents = recordEvents(pool, "close");
    const borrowed = await pool.borrowObject();
    await pool.addObject();
    const idleGate = factory.gate("destroy");
    const calls = [
      trackPromise(pool.close()),
      trackPromise(pool.close()),
      trackPromise(pool.drain()),
    ];
    const getStates = async () => (await flushMicrotasks(), calls.map(({ state }) => state).join());
    assert.equal(await getStates(), "pending,pending,pending");
    idleGate.resolve();
    assert.equal(await getStates(), "resolved,resolved,pending");
    const activeGate = factory.gate("destroy");
    void pool.returnObject(borrowed);
    assert.equal(await getStates(), "resolved,resolved,pending");
    activeGate.resolve();
    assert.equal(await getStates(), "resolved,resolved,resolved");
    assert.equal(closeEvents.length, 1);
  });

  it("aborts creates, waits for them, and emits no error for the abort", async () => {
    const pool = new GenericObjectPool({
      create: ({ signal }) =>
        new Promise((_, reject) => signal.addEventListener("abort", () => reject(signal.reason))),
    });
    const errors = recordEvents(pool, "error");
    const borrow = trackPromise(pool.borrowObject());
    await pool.close();
    assert.deepEqual([borrow.value.code, errors], ["POOL_CLOSED", []]);
    assert.equal(pool.stats.hookErrorCount, 0);
  });

  it("waits for a pending activate, and then destroys its object with no further hook", async () => {
    const { pool, factory } = setUp();
    const gate = factory.gate("activate");
    trackPromise(pool.borrowObject());
    const closing = pool.close();
    gate.resolve();
    await closing;
    assert.deepEqual(factory.takeCalls(), ["create", "activate 0", "destroy 0 closed"]);
    assert.equal(factory.signals[0].aborted, false);
  });

  it("can be called from the validate of a borrow", async () => {
    const { pool } = setUp({}, { validate: () => (void pool.close(), true) });
    await pool.addObject();
    await assert.rejects(pool.borrowObject(), CLOSED);
    assert.equal(pool.stats.destroyedCount, 1);
  });

  it("cancels its timer synchronously", async () => {
    const { pool, clock } = setUp({ maxTotal: 0, minEvictableIdleTime: 1000 });
    trackPromise(pool.borrowObject());
    assert.equal(clock.numTimers, 1);
    void pool.close();
    assert.equal(clock.numTimers, 0);
    await flushMicrotasks();
  });

  it("leaves no timer, whatever the options", async () => {
    const { pool, factory, clock } = setUp({
      minIdle: 2,
      maxLifetime: 100,
      retryCreate: true,
      abandoned: { logAbandoned: true },
    });
    await pool.use(() => {});
    factory.script.create = throwFailure;
    await pool.clear();
    assert.equal(clock.numTimers, 1);
    await pool.close();
    pool.configure({ maxLifetime: 50 });
    assert.equal(clock.numTimers, 0);
  });
});

describe("drain", () => {
  it("rejects new borrows, serves the queue, waits for every lease, and closes", async () => {
    const { pool, clock } = setUp({ maxTotal: 1, minIdle: 1 });
    const borrowed = await pool.borrowObject();
    const queued = pool.borrowObject();
    const drains = [trackPromise(pool.drain({ timeout: 1000 })), trackPromise(pool.drain())];
    await assert.rejects(pool.borrowObject(), { ...CLOSED, message: /is draining/ });
    await pool.invalidateObject(borrowed);
    const next = await queued;
    assert.deepEqual([pool.closed, drains[0].state], [false, "pending"]);
    await pool.returnObject(next);
    await flushMicrotasks();
    assert.deepEqual(drains.map(({ state }) => state), ["resolved", "resolved"]);
    assert.deepEqual([pool.closed, pool.stats.destroyedCount, clock.numTimers], [true, 2, 0]);
  });

  it("at its timeout destroys the active objects, and waits for no hook", async () => {
    const { pool, factory, clock } = setUp({ maxTotal: 3 }, { passivate: hang, destroy: hang });
    const [leaked, passivating] = await borrowMany(pool, 2);
    void pool.returnObject(passivating);
    const gate = factory.gate("create");
    const waiter = trackPromise(pool.borrowObject());
    const drained = trackPromise(pool.drain({ timeout: 100 }));
    await clock.advance(99);
    assert.deepEqual([drained.state, clock.keepsAlive], ["pending", true]);
    await clock.advance(1);
    assert.deepEqual([drained.state, waiter.value.code], ["resolved", "POOL_CLOSED"]);
    assert.equal(clock.numTimers, 0);
    await pool.returnObject(leaked);
    gate.resolve();
    await flushMicrotasks();
    assert.deepEqual(
      takeCallsOf(factory, "destroy"),
      [0, 1, 2].map((id) => `destroy ${id} closed`),
    );
  });

  it("at its timeout rejects the waiters, and creates nothing for them", async () => {
    const { pool, clock } = setUp({ maxTotal: 1 });
    await pool.borrowObject();
    const waiter = trackPromise(pool.borrowObject());
    await Promise.all([pool.drain({ timeout: 100 }), clock.advance(100)]);
    assert.deepEqual([waiter.value.code, pool.stats.createdCount], ["POOL_CLOSED", 1]);
  });

  it("with a timeout of 0 needs no timer, and on an unused pool calls no hook", async () => {
    const used = setUp();
    await used.pool.borrowObject();
    await used.pool.drain({ timeout: 0 });
    assert.equal(used.pool.stats.destroyedCount, 1);

    const { pool, factory } = setUp({ minIdle: 1 });
    await pool.drain();
    assert.deepEqual([pool.closed, factory.takeCalls()], [true, []]);
  });

  it("rejects invalid options, and leaves the pool open", async () => {
    const { pool } = setUp();
    await assert.rejects(pool.drain({ timeout: -1 }), RangeError);
    await assert.rejects(pool.drain(5000), TypeError);
    await pool.borrowObject();
  });
});
