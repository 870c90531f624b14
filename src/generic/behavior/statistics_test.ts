import assert from "node:assert/strict";
import { describe, it } from "node:test";
import {
  FAILURE,
  flushMicrotasks,
  formatCounts,
  recordEvents,
  setUp,
  throwFailure,
} from "../../../tests/fixtures/generic_pools.ts";

/** An object is created in 10 ms, active for 20, idle for 40, borrowed again and invalidated. */
async function runTwoLeases({ pool, factory, clock }) {
  const gate = factory.gate("create");
  const borrow = pool.borrowObject();
  await clock.advance(10);
  gate.resolve();
  const object = await borrow;
  await clock.advance(20);
  await pool.returnObject(object);
  await clock.advance(40);
  await pool.invalidateObject(await pool.borrowObject());
  return object;
}

describe("stats", () => {
  it("is a snapshot of the counts and times", async () => {
    const fixture = setUp();
    const before = fixture.pool.stats;
    await runTwoLeases(fixture);
    const { destroyedByReason, ...rest } = fixture.pool.stats;
    assert.deepEqual(rest, {
      numActive: 0,
      numLeases: 0,
      numIdle: 0,
      numWaiters: 0,
      numTotal: 0,
      numCreating: 0,
      shedCount: 0,
      cutShortCount: 0,
      createdCount: 1,
      destroyedCount: 1,
      borrowedCount: 2,
      returnedCount: 1,
      timeoutCount: 0,
      hookErrorCount: 0,
      overdueHookCount: 0,
      meanActiveTime: 20,
      meanIdleTime: 20,
      meanBorrowWaitTime: 5,
      maxBorrowWaitTime: 10,
    });
    assert.deepEqual(destroyedByReason, { ...before.destroyedByReason, invalidated: 1 });
    assert.deepEqual([before.destroyedByReason.invalidated, before.meanActiveTime], [0, 0]);
  });

  it("computes its means over the last 100 leases, and its maximum over all", async () => {
    const fixture = setUp();
    await runTwoLeases(fixture);
    for (let count = 0; count < 100; count++) await fixture.pool.use(() => {});
    const { meanActiveTime, meanBorrowWaitTime, maxBorrowWaitTime } = fixture.pool.stats;
    assert.deepEqual([meanActiveTime, meanBorrowWaitTime, maxBorrowWaitTime], [0, 0, 10]);
  });
});

describe("Events", () => {
  it("describe an object's lifecycle, with the duration of each phase", async () => {
    const fixture = setUp();
    const log = [];
    for (const name of ["create", "borrow", "return", "destroy", "close"]) {
      fixture.pool.on(name, (payload) => log.push([name, payload]));
    }
    const object = await runTwoLeases(fixture);
    await fixture.pool.close();
    assert.deepEqual(log, [
      ["create", { object, duration: 10 }],
      ["borrow", { object, duration: 10 }],
      ["return", { object, duration: 20 }],
      ["borrow", { object, duration: 0 }],
      ["destroy", { object, reason: "invalidated" }],
      ["close", {}],
    ]);
  });

  it("send a listener's failure to the error event, until it is unsubscribed", async () => {
    const { pool, errors } = setUp();
    const unsubscribers = [
      pool.on("borrow", throwFailure),
      pool.on("return", () => Promise.reject(FAILURE)),
    ];
    await pool.use(() => {});
    await flushMicrotasks();
    for (const unsubscribe of unsubscribers) unsubscribe();
    await pool.use(() => {});
    assert.deepEqual([errors, formatCounts(pool)], [
      [{ error: FAILURE }, { error: FAILURE }],
      "0/1",
    ]);
  });

  it("may re-enter the pool", async () => {
    const { pool } = setUp({ maxTotal: 1 });
    const destroyed = recordEvents(pool, "destroy");
    pool.on("return", ({ object }) => pool.invalidateObject(object));
    await Promise.all([pool.use(() => {}), pool.use(() => {})]);
    assert.deepEqual(destroyed.map(({ object }) => object.id), [0, 1]);
  });

  it("have fixed names", () => {
    assert.throws(() => setUp().pool.on("acquire", () => {}), /one of create, borrow, return/);
  });
});
