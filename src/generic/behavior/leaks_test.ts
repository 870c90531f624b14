import assert from "node:assert/strict";
import { describe, it } from "node:test";
import {
  borrowMany,
  FAILURE,
  flushMicrotasks,
  recordEvents,
  setUp,
  setUpKeyed,
  takeCallsOf,
  throwFailure,
  trackPromise,
} from "../../../tests/fixtures/generic_pools.ts";

function setUpLeaks(abandoned, options = {}) {
  const logs = [];
  const logWriter = (text) => logs.push(text);
  const fixture = setUp({
    abandoned: { removeAbandonedTimeout: 100, logWriter, ...abandoned },
    ...options,
  });
  return { ...fixture, logs, reports: recordEvents(fixture.pool, "abandoned") };
}

async function borrowAndLeak(pool) {
  const object = await pool.borrowObject();
  return object;
}

describe("Leak detection", () => {
  it("with logAbandoned logs the borrow site once, as the timeout does, and revokes nothing", async () => {
    const { pool, clock, logs } = setUpLeaks({ logAbandoned: true }, { maxTotal: 2, maxWait: 500 });
    await pool.addObject();
    await borrowAndLeak(pool);
    await borrowAndLeak(pool);
    const third = trackPromise(pool.borrowObject());
    await clock.advance(500);
    assert.equal(logs.length, 2);
    for (const text of [...logs, third.value.message]) {
      assert.match(text, /\nBorrowed\n +at (async )?borrowAndLeak .*leaks_test/);
    }
    assert.match(logs[0], /^A lease from the pool has been unused for 100 ms, and may have leaked/);
    assert.equal(pool.numActive, 2);
  });

  it("without requireFullStackTrace logs only the calling line", async () => {
    const { pool, clock, logs } = setUpLeaks({ logAbandoned: true, requireFullStackTrace: false });
    await borrowAndLeak(pool);
    await clock.advance(100);
    assert.equal(logs[0].split("\n").length, 3);
  });

  it("writes to console.warn by default", async () => {
    const { pool, clock } = setUp({ abandoned: { logAbandoned: true } });
    const { warn } = console;
    const warnings = [];
    console.warn = (text) => warnings.push(text);
    try {
      await pool.borrowObject();
      await clock.advance(300_000);
    } finally {
      console.warn = warn;
    }
    assert.equal(warnings.length, 1);
  });

  it("with only removeAbandonedTimeout emits an event and does nothing else", async () => {
    const { pool, clock, logs, reports } = setUpLeaks({});
    const object = await pool.borrowObject();
    await pool.use(() => {});
    await clock.advance(1000);
    assert.deepEqual([reports, logs], [[{ object, duration: 100, reclaimed: false }], []]);
  });

  it("on maintenance reclaims the lease for a waiter, and its later return does nothing", async () => {
    const { pool, factory, clock } = setUpLeaks({ removeAbandonedOnMaintenance: true }, {
      maxTotal: 1,
    });
    const object = await pool.borrowObject();
    const waiter = trackPromise(pool.borrowObject());
    await clock.advance(100);
    await pool.returnObject(object);
    assert.deepEqual(takeCallsOf(factory, "destroy"), ["destroy 0 abandoned"]);
    assert.deepEqual([waiter.value, pool.numActive], [{ id: 1 }, 1]);
  });

  it("on borrow reclaims only when the pool is nearly exhausted, and needs no timer", async () => {
    const { pool, clock, reports } = setUpLeaks({ removeAbandonedOnBorrow: true }, { maxTotal: 5 });
    await borrowMany(pool, 2);
    await clock.advance(100);
    await pool.evict();
    await pool.borrowObject();
    assert.deepEqual([reports.length, clock.numTimers], [0, 0]);
    await pool.borrowObject();
    assert.deepEqual([reports.length, pool.numActive], [2, 2]);
  });

  it("is run by evict(), which waits for the destroy", async () => {
    const { pool, factory, clock } = setUpLeaks({ removeAbandonedOnMaintenance: true }, {
      timeBetweenEvictionRuns: Infinity,
    });
    await pool.borrowObject();
    await clock.advance(100);
    const gate = factory.gate("destroy");
    const run = trackPromise(pool.evict());
    await flushMicrotasks();
    assert.deepEqual([run.state, pool.numActive], ["pending", 0]);
    gate.resolve();
  });

  it("keeps a lease that is in use, according to recordUse or the object's lastUsed", async () => {
    for (const useUsageTracking of [true, false]) {
      const { pool, clock, reports } = setUpLeaks({ useUsageTracking });
      const [recorded, tracked] = await borrowMany(pool, 2);
      await clock.advance(60);
      pool.recordUse(recorded);
      pool.recordUse({});
      tracked.lastUsed = 60;
      await clock.advance(90);
      assert.equal(reports.length, useUsageTracking ? 0 : 1);
      await clock.advance(50);
      assert.equal(reports.length, 2);
    }
  });

  it("tolerates a logWriter that throws, and a listener that ends leases", async () => {
    const { pool, factory, clock, errors } = setUpLeaks({
      removeAbandonedOnMaintenance: true,
      logAbandoned: true,
      logWriter: throwFailure,
    });
    const objects = await borrowMany(pool, 2);
    pool.on("abandoned", () => objects.forEach((object) => pool.returnObject(object)));
    await clock.advance(100);
    assert.deepEqual(errors, [{ error: FAILURE }]);
    assert.deepEqual([takeCallsOf(factory, "destroy"), pool.numIdle], [["destroy 0 abandoned"], 1]);
  });

  it("covers the leases that were active when it was enabled, until it is disabled", async () => {
    const { pool, clock } = setUpKeyed();
    const reports = recordEvents(pool, "abandoned");
    const object = await pool.borrowObject("a");
    await pool.addObject("a");
    pool.configure({ abandoned: { removeAbandonedTimeout: 100 } });
    await clock.advance(100);
    pool.configure({ maxTotal: 5 });
    await pool.borrowObject("b");
    await clock.advance(50);
    pool.configure({ abandoned: undefined });
    await clock.advance(1000);
    assert.deepEqual(reports, [{ key: "a", object, duration: 100, reclaimed: false }]);
    assert.equal(clock.numTimers, 0);
  });
});

it("A refill does not take the slot that a borrow frees by removing an abandoned lease", async () => {
  const { pool, factory, clock } = setUpKeyed({
    maxTotal: 1,
    minTotalPerKey: 1,
    abandoned: { removeAbandonedOnBorrow: true, removeAbandonedTimeout: 100 },
  });
  await pool.borrowObject("a");
  await clock.advance(200);
  factory.gate("passivate");
  assert.deepEqual(await pool.borrowObject("b", { blockWhenExhausted: false }), { id: 1 });
});

it("The abandoned event has the time for which the lease has been unused", async () => {
  const { pool, clock } = setUp({ abandoned: { removeAbandonedTimeout: 100 } });
  const durations = [];
  pool.on("abandoned", ({ duration }) => durations.push(duration));
  await clock.advance(1000);
  await pool.borrowObject();
  await clock.advance(100);
  assert.deepEqual(durations, [100]);
});

it("An object's record drops its borrow site when the object is returned", async () => {
  const { pool } = setUp({ abandoned: { logAbandoned: true } });
  const traces = [];
  const printTrace = () => pool.listAllObjects()[0].printStackTrace((text) => traces.push(text));
  await pool.use(printTrace);
  printTrace();
  assert.deepEqual(traces.map((text) => text.split("\n")[0]), ["Borrowed"]);
});
