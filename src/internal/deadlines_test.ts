import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { GenericObjectPool } from "../../mod.ts";
import {
  addMany,
  flushMicrotasks,
  hang,
  setUp,
  trackPromise,
} from "../../tests/fixtures/generic_pools.ts";

const DAY = 86_400_000;

/** Records the delay of each timer that is set. */
function spyOnTimers(clock) {
  const delays = [];
  const { schedule } = clock;
  clock.schedule = (...args) => (delays.push(args[1]), schedule.apply(clock, args));
  return delays;
}

/** Records the calls of a global function until the result is disposed of. */
function spyOnGlobal(name, implementation = globalThis[name]) {
  const [original, calls] = [globalThis[name], []];
  globalThis[name] = (...args) => (calls.push(args), implementation(...args));
  return { calls, [Symbol.dispose]: () => globalThis[name] = original };
}

describe("A pool's deadlines", () => {
  it("share one timer, which is not reset as waiters are served", async () => {
    const { pool, clock } = setUp({ maxTotal: 1 });
    const delays = spyOnTimers(clock);
    await Promise.all(Array.from({ length: 100 }, () => pool.use(flushMicrotasks)));
    assert.deepEqual([delays, clock.numTimers], [[30_000], 0]);
  });

  it("set no timer for a hook whose promise has settled", async () => {
    const ready = () => Promise.resolve(true);
    const { pool, clock } = setUp({}, { activate: ready, validate: ready, passivate: ready });
    await pool.addObject();
    const delays = spyOnTimers(clock);
    await pool.use(() => {});
    assert.deepEqual(delays, []);
  });

  it("keep the process alive only for a waiter, even one with no 'maxWait'", async () => {
    const { pool, clock } = setUp({ maxTotal: 1, maxWait: Infinity, maxLifetime: 1000 });
    const object = await pool.borrowObject();
    assert.deepEqual([clock.numTimers, clock.keepsAlive], [1, false]);
    const waiter = pool.borrowObject();
    assert.deepEqual([clock.numTimers, clock.keepsAlive], [1, true]);
    await Promise.all([pool.returnObject(object), waiter]);
    assert.deepEqual([clock.numTimers, clock.keepsAlive], [1, false]);
  });

  it("set no timer for a hook with no timeout", async () => {
    const { pool, clock } = setUp({ hookTimeouts: { create: Infinity } }, { create: hang });
    const add = trackPromise(pool.addObject());
    await clock.advance(DAY);
    assert.deepEqual([add.state, clock.numTimers], ["pending", 0]);
  });

  it("support 40 days, with no delay above the limit of setTimeout", async () => {
    const { pool, clock } = setUp({ maxTotal: 0, maxWait: 40 * DAY });
    const delays = spyOnTimers(clock);
    const borrow = trackPromise(pool.borrowObject());
    await clock.advance(40 * DAY - 1);
    assert.equal(borrow.state, "pending");
    await clock.advance(1);
    assert.equal(borrow.state, "rejected");
    assert.ok(delays.every((delay) => delay < 2 ** 31));
  });

  it("do not expire when a custom clock's timer fires early", async () => {
    let time = 0, fire;
    const clock = { now: () => time, schedule: (callback) => (fire = callback, () => {}) };
    const borrow = trackPromise(setUp({ maxTotal: 0, maxWait: 100, clock }).pool.borrowObject());
    for (const [now, state] of [[50, "pending"], [100, "rejected"]]) {
      time = now;
      fire();
      await flushMicrotasks();
      assert.equal(borrow.state, state);
    }
  });

  it("share one system timer between consecutive jobs, and leave none after them", async () => {
    await using pool = new GenericObjectPool({ create: () => ({}) });
    await pool.addObject();
    using set = spyOnGlobal("setTimeout");
    using clear = spyOnGlobal("clearTimeout");
    for (let count = 0; count < 10; count++) await pool.run(flushMicrotasks, { timeout: 60_000 });
    await flushMicrotasks();
    assert.deepEqual([set.calls.length, clear.calls.length], [1, 1]);
  });

  it("use a fake timer that is installed directly after a job", async () => {
    await using pool = new GenericObjectPool({ create: () => ({}) });
    await pool.run(flushMicrotasks, { timeout: 60_000 });
    using fake = spyOnGlobal("setTimeout", () => 0);
    const job = trackPromise(pool.run(hang, { timeout: 60_000 }));
    await flushMicrotasks();
    const [[fireTimer]] = fake.calls;
    fireTimer();
    await flushMicrotasks();
    assert.equal(job.value.code, "JOB_TIMEOUT");
  });

  it("ignore the wall clock", async () => {
    const options = { maxTotal: 2, maxLifetime: 600_000, minEvictableIdleTime: 600_000 };
    const pool = new GenericObjectPool({ create: () => ({}) }, options);
    await addMany(pool, 2);
    const { now } = Date;
    try {
      for (const jump of [3_600_000, -3_600_000]) {
        Date.now = () => now() + jump;
        await pool.evict();
        await Promise.all([1, 2, 3].map(() => pool.use(flushMicrotasks)));
      }
    } finally {
      Date.now = now;
    }
    const { destroyedCount, meanActiveTime, meanIdleTime } = pool.stats;
    assert.equal(destroyedCount, 0);
    for (const time of [meanActiveTime, meanIdleTime]) assert.ok(time >= 0 && time < 600_000);
    await pool.close();
  });
});
