import assert from "node:assert/strict";
import { describe, it } from "node:test";
import {
  addMany,
  FAILURE,
  flushMicrotasks,
  formatCounts,
  setUp,
  setUpKeyed,
  takeCallsOf,
  throwFailure,
  trackPromise,
} from "../../../tests/fixtures/generic_pools.ts";

const NO_TIMER = { timeBetweenEvictionRuns: Infinity };

/** Returns a policy that keeps every object, and the ids that it was called with. */
function createRecordingPolicy() {
  const testedIds = [];
  return { testedIds, evictionPolicy: (_, { object }) => (testedIds.push(object.id), false) };
}

describe("The evictor", () => {
  it("starts from minEvictableIdleTime alone, and does not keep the process alive", async () => {
    const { pool, clock } = setUp({ maxTotal: 5, minEvictableIdleTime: 100 });
    await addMany(pool, 5);
    await clock.advance(100);
    assert.deepEqual([pool.numIdle, clock.keepsAlive], [5, false]);
    await clock.advance(50);
    assert.equal(pool.stats.destroyedByReason.evicted, 5);
  });

  it("keeps the newest minIdle objects under softMinEvictableIdleTime", async () => {
    const { pool, factory, clock } = setUp({ softMinEvictableIdleTime: 100 });
    await addMany(pool, 4);
    pool.configure({ minIdle: 2 });
    await clock.advance(1000);
    assert.deepEqual(takeCallsOf(factory, "destroy"), ["destroy 0 evicted", "destroy 1 evicted"]);
  });

  it("tests numTestsPerEvictionRun objects, oldest first, and resumes after them", async () => {
    for (const numTestsPerEvictionRun of [2, -3]) {
      const { testedIds, evictionPolicy } = createRecordingPolicy();
      const { pool } = setUp({ ...NO_TIMER, evictionPolicy, numTestsPerEvictionRun });
      await addMany(pool, 5);
      for (let run = 0; run < 3; run++) await pool.evict();
      assert.deepEqual(testedIds, [0, 1, 2, 3, 4, 0]);
    }
  });

  it("skips an object that was borrowed between runs", async () => {
    const { testedIds, evictionPolicy } = createRecordingPolicy();
    const { pool } = setUp({ ...NO_TIMER, evictionPolicy, numTestsPerEvictionRun: 1, lifo: false });
    await addMany(pool, 4);
    await pool.evict();
    await Promise.all([pool.borrowObject(), pool.borrowObject()]);
    await pool.evict();
    assert.deepEqual(testedIds, [0, 2]);
  });

  it("visits one key after another, on one timer", async () => {
    const { testedIds, evictionPolicy } = createRecordingPolicy();
    const { pool, clock } = setUpKeyed({ evictionPolicy, numTestsPerEvictionRun: 3 });
    for (const key of ["a", "b", "a", "b"]) await pool.addObject(key);
    assert.equal(clock.numTimers, 1);
    await clock.advance(60_000);
    assert.deepEqual(testedIds, [0, 2, 1, 3, 0, 2]);
  });

  it("passes the limits, the record and the idle count to evictionPolicy", async () => {
    const calls = [];
    const { pool, clock } = setUp({
      ...NO_TIMER,
      minEvictableIdleTime: 5,
      evictionPolicy: (config, { idleTime }, count) => calls.push([config, idleTime, count]) === 1,
    });
    await addMany(pool, 2);
    await clock.advance(10);
    await pool.evict();
    const config = { minEvictableIdleTime: 5, softMinEvictableIdleTime: Infinity, minIdle: 0 };
    assert.deepEqual(calls, [[config, 10, 2], [config, 10, 1]]);
    assert.deepEqual(await pool.borrowObject(), { id: 1 });
  });

  it("keeps the object and emits an error if evictionPolicy throws or is asynchronous", async () => {
    for (const evictionPolicy of [throwFailure, () => Promise.resolve(true)]) {
      const { pool, errors } = setUp({ evictionPolicy });
      await pool.addObject();
      await pool.evict();
      assert.equal(pool.numIdle, 1);
      assert.match(errors[0].error.message, /the hook failed|must be synchronous/);
    }
  });

  it("destroys an object that fails any hook under testWhileIdle, and continues", async () => {
    const { pool, factory, clock, errors } = setUp({ testWhileIdle: true });
    await addMany(pool, 4);
    factory.script = {
      activate: ({ id }) => id === 0 && throwFailure(),
      validate: ({ id }) => Promise.resolve(id !== 1),
      passivate: ({ id }) => id === 2 && Promise.reject(FAILURE),
    };
    await clock.advance(30_000);
    assert.deepEqual(
      takeCallsOf(factory, "destroy"),
      [0, 1, 2].map((id) => `destroy ${id} invalid`),
    );
    assert.deepEqual(errors.map(({ hook }) => hook), ["activate", "passivate"]);
    assert.equal(pool.listAllObjects()[0].idleTime, 30_000);
  });

  it("withholds the object under test, which a waiter gets afterwards", async () => {
    for (const lifo of [true, false]) {
      const { pool, factory } = setUp({ ...NO_TIMER, maxTotal: 2, testWhileIdle: true, lifo });
      await addMany(pool, 2);
      const gate = factory.gate("validate");
      const run = pool.evict();
      assert.deepEqual(await pool.borrowObject(), { id: 1 });
      const waiter = trackPromise(pool.borrowObject());
      await flushMicrotasks();
      assert.deepEqual([waiter.state, formatCounts(pool)], ["pending", "1/1"]);
      gate.resolve();
      await run;
      assert.deepEqual(waiter.value, { id: 0 });
    }
  });

  it("never overlaps two runs", async () => {
    const { pool, factory, clock } = setUp({ testWhileIdle: true, timeBetweenEvictionRuns: 10 });
    await addMany(pool, 2);
    const gate = factory.gate("validate");
    await clock.advance(100);
    const manualRun = pool.evict();
    await flushMicrotasks();
    assert.deepEqual(takeCallsOf(factory, "validate"), ["validate 0"]);
    gate.resolve();
    await manualRun;
    assert.deepEqual(takeCallsOf(factory, "validate"), ["validate 1", "validate 0", "validate 1"]);
  });

  it("resolves evict() when its destroys have finished, and rejects it once closed", async () => {
    const { pool, factory } = setUp({ evictionPolicy: () => true });
    await addMany(pool, 2);
    const gate = factory.gate("destroy");
    const run = trackPromise(pool.evict());
    await flushMicrotasks();
    assert.deepEqual([run.state, pool.numIdle], ["pending", 0]);
    gate.resolve();
    await pool.close();
    await assert.rejects(pool.evict(), { code: "POOL_CLOSED" });
  });

  it("yields to the event loop during a long run, and stops when the pool closes", async () => {
    let time = 0, fireTimer;
    const clock = { now: () => time, schedule: (callback) => (fireTimer = callback, () => {}) };
    const evictionPolicy = () => (time += 0.1, true);
    const { pool } = setUp({ ...NO_TIMER, maxTotal: 100, clock, evictionPolicy });
    await addMany(pool, 100);
    const run = pool.evict();
    await flushMicrotasks();
    assert.equal(pool.numIdle, 68);
    fireTimer();
    await flushMicrotasks();
    assert.equal(pool.numIdle, 36);
    await Promise.all([pool.close(), run]);
    assert.equal(pool.stats.destroyedByReason.evicted, 64);
  });
});

it("An eviction run skips an object that is added to a later key during the run", async () => {
  const { pool, factory } = setUpKeyed({ testWhileIdle: true });
  for (const key of "ab") await pool.addObject(key);
  const gate = factory.gate("validate");
  const run = pool.evict();
  await pool.addObject("b");
  gate.resolve(true);
  await run;
  assert.deepEqual(takeCallsOf(factory, "validate"), ["validate 0", "validate 1"]);
});
