import assert from "node:assert/strict";
import { test } from "node:test";
import { VirtualClock } from "../../testkit/virtual_clock.ts";
import {
  FAILURE,
  flushMicrotasks,
  recordErrors,
  RecordingFactory,
  throwFailure,
  trackPromise,
} from "../../tests/fixtures/pools.ts";
import { GenericKeyedObjectPool } from "../generic/generic_keyed_object_pool.ts";
import { GenericObjectPool } from "../generic/generic_object_pool.ts";
import { Semaphore } from "./fixtures/semaphore.ts";
import { sharedLimitFactory } from "./shared_limit_factory.ts";

const OUTAGE = new Error("the semaphore is down");
const LOST = { code: "UNUSABLE_OBJECT", message: /permit of the shared limit is lost/ };

function setUp({ factory = new RecordingFactory(), limit, limitOptions, ...options } = {}) {
  const clock = new VirtualClock();
  const semaphore = new Semaphore(clock, limit);
  const limited = sharedLimitFactory(factory, semaphore.newPermit, {
    clock,
    yieldTime: 0,
    ...limitOptions,
  });
  const pool = new GenericObjectPool(limited, { clock, ...options });
  return { clock, semaphore, factory, limited, pool, errors: recordErrors(pool) };
}

test("sharedLimitFactory() holds a permit from before create until after destroy", async () => {
  const { clock, semaphore, factory, pool } = setUp();
  const acquiring = semaphore.gate("acquire");
  const borrow = pool.borrowObject();
  await flushMicrotasks();
  assert.deepEqual(factory.takeCalls(), []);
  acquiring.resolve();
  await pool.returnObject(await borrow);

  const [destroying, releasing] = [factory.gate("destroy"), semaphore.gate("release")];
  const closing = trackPromise(pool.close());
  await flushMicrotasks();
  assert.equal(semaphore.releaseCount, 0);
  destroying.resolve();
  await flushMicrotasks();
  assert.deepEqual([semaphore.releaseCount, closing.state], [1, "pending"]);
  releasing.resolve();
  await flushMicrotasks();
  assert.deepEqual([semaphore.heldPermits.size, closing.state, clock.numTimers], [
    0,
    "resolved",
    0,
  ]);
  assert.equal(
    factory.takeCalls().join(),
    "create,activate 0,validate 0,passivate 0,destroy 0 closed",
  );
});

test("sharedLimitFactory() serves a borrower locally while a permit is awaited", async () => {
  const { clock, semaphore, pool } = setUp({ limit: 1 });
  const object = await pool.borrowObject();
  const second = pool.borrowObject();
  await clock.advance(100);
  await pool.returnObject(object);
  assert.equal(await second, object);
  assert.deepEqual([semaphore.permits.length, semaphore.heldPermits.size], [2, 1]);
});

test("sharedLimitFactory() rejects for a failed acquire, and creates and releases nothing", async () => {
  const { semaphore, factory, pool } = setUp();
  semaphore.script.acquire = () => Promise.reject(OUTAGE);
  await assert.rejects(pool.borrowObject(), OUTAGE);
  assert.deepEqual([factory.takeCalls(), semaphore.releaseCount], [[], 0]);
});

test("sharedLimitFactory() rejects for a failed create, whatever the release does", async () => {
  for (const release of [() => {}, () => Promise.reject(OUTAGE), () => new Promise(() => {})]) {
    const { semaphore, factory, pool } = setUp();
    factory.script.create = throwFailure;
    semaphore.script.release = release;
    await assert.rejects(pool.borrowObject(), FAILURE);
    assert.equal(semaphore.releaseCount, 1);
  }
});

test("sharedLimitFactory() stops polling for a permit when the pool closes", async () => {
  const { clock, pool } = setUp({ limit: 0 });
  trackPromise(pool.borrowObject());
  await clock.advance(25);
  const closing = trackPromise(pool.close());
  await clock.advance(10);
  assert.deepEqual([closing.state, clock.numTimers], ["resolved", 0]);
});

test("sharedLimitFactory() releases a permit that arrives after the abort", async () => {
  const { clock, semaphore, factory, pool } = setUp({ hookTimeouts: { create: 100 } });
  const acquiring = semaphore.gate("acquire");
  const borrow = trackPromise(pool.borrowObject());
  await clock.advance(100);
  assert.equal(borrow.value.code, "HOOK_TIMEOUT");
  acquiring.resolve();
  await flushMicrotasks();
  assert.deepEqual([factory.takeCalls(), semaphore.releaseCount, semaphore.heldPermits.size], [
    [],
    1,
    0,
  ]);
});

test("sharedLimitFactory() makes close wait for the permit of a create that it aborts", async () => {
  for (const stage of ["acquire", "create"]) {
    const { semaphore, factory, pool } = setUp();
    const running = stage === "acquire" ? semaphore.gate(stage) : factory.gate(stage);
    const releasing = semaphore.gate("release");
    trackPromise(pool.borrowObject());
    await flushMicrotasks();
    const closing = trackPromise(pool.close());
    running[stage === "acquire" ? "resolve" : "reject"](FAILURE);
    await flushMicrotasks();
    assert.deepEqual([semaphore.releaseCount, closing.state], [1, "pending"]);
    releasing.resolve();
    await flushMicrotasks();
    assert.deepEqual([semaphore.heldPermits.size, closing.state], [0, "resolved"]);
  }
});

test("sharedLimitFactory() keeps the permit of an aborted create until it settles", async () => {
  for (const [outcome, calls] of [["resolve", 2], ["reject", 1]]) {
    const { clock, semaphore, factory, pool } = setUp({ hookTimeouts: { create: 100 } });
    const creating = factory.gate("create");
    trackPromise(pool.borrowObject());
    await clock.advance(200);
    assert.deepEqual([factory.signals[0].aborted, semaphore.heldPermits.size], [true, 1]);
    creating[outcome](FAILURE);
    await flushMicrotasks();
    await pool.close();
    assert.deepEqual([factory.takeCalls().length, semaphore.releaseCount, clock.numTimers], [
      calls,
      1,
      0,
    ]);
  }
});

test("sharedLimitFactory() releases the permit of a hook that hangs at writeOffTime, once", async () => {
  for (const [hook, time] of [["create", 1100], ["destroy", 1000]]) {
    const { clock, semaphore, factory, pool } = setUp({
      hookTimeouts: { create: 100, destroy: 100 },
      limitOptions: { writeOffTime: 1000 },
    });
    const hanging = factory.gate(hook);
    trackPromise(pool.use((_, lease) => lease.invalidate()));
    await clock.advance(time - 1);
    assert.deepEqual([semaphore.heldPermits.size, clock.keepsAlive], [1, false]);
    await clock.advance(1);
    assert.equal(semaphore.heldPermits.size, 0);
    hanging.resolve();
    await flushMicrotasks();
    assert.match(factory.takeCalls().at(-1), /^destroy 0/);
    assert.equal(semaphore.releaseCount, 1);
  }
});

test("sharedLimitFactory() keeps that permit if writeOffTime is Infinity", async () => {
  const { clock, semaphore, factory, pool } = setUp({ limitOptions: { writeOffTime: Infinity } });
  factory.gate("destroy");
  trackPromise(pool.use((_, lease) => lease.invalidate()));
  await clock.advance(1e9);
  assert.deepEqual([semaphore.heldPermits.size, clock.numTimers], [1, 0]);
});

test("sharedLimitFactory() reports a failed destroy, a failed release, or both", async () => {
  for (const expected of [[FAILURE], [OUTAGE], [FAILURE, OUTAGE]]) {
    const { semaphore, factory, pool, errors } = setUp();
    if (expected.includes(FAILURE)) factory.script.destroy = throwFailure;
    if (expected.includes(OUTAGE)) semaphore.script.release = () => Promise.reject(OUTAGE);
    await pool.invalidateObject(await pool.borrowObject());
    assert.deepEqual(errors.flatMap(({ error }) => error.errors ?? [error]), expected);
    assert.equal(semaphore.releaseCount, 1);
  }
});

test("sharedLimitFactory() does not block a pool's slot when a release hangs", async () => {
  const { clock, semaphore, pool } = setUp({ maxTotal: 1, hookTimeouts: { destroy: 100 } });
  semaphore.gate("release");
  pool.invalidateObject(await pool.borrowObject());
  const next = trackPromise(pool.borrowObject());
  await clock.advance(100);
  assert.deepEqual(next.value, { id: 1 });
});

test("sharedLimitFactory() lends no object whose permit is lost, whatever the test options", async () => {
  for (const options of [{}, { testOnBorrow: false }, { testOnBorrowAfterIdle: 1000 }]) {
    const { semaphore, factory, pool, errors } = setUp(options);
    await pool.addObject();
    semaphore.losePermit();
    factory.takeCalls();
    assert.deepEqual(await pool.borrowObject(), { id: 1 });
    assert.deepEqual(factory.takeCalls().filter((call) => call.includes("0")), [
      "destroy 0 invalid",
    ]);
    assert.match(errors[0].error.message, LOST.message);
  }
});

test("sharedLimitFactory() detects a permit that is lost during a hook", async () => {
  for (const [hook, testOnBorrow] of [["activate", false], ["validate", true]]) {
    const { semaphore, factory, pool } = setUp({ testOnBorrow });
    await pool.addObject();
    const running = factory.gate(hook);
    const borrow = pool.borrowObject();
    await flushMicrotasks();
    semaphore.losePermit(semaphore.permits[0]);
    running.resolve();
    assert.deepEqual(await borrow, { id: 1 });
  }
});

test("sharedLimitFactory() destroys an active object whose permit is lost on its return", async () => {
  const { clock, semaphore, pool } = setUp({ factory: { create: () => ({}) } });
  const object = await pool.borrowObject();
  semaphore.losePermit();
  await clock.advance(60_000);
  assert.equal(pool.stats.destroyedCount, 0);
  await pool.returnObject(object);
  assert.deepEqual([pool.stats.destroyedCount, pool.numIdle, semaphore.releaseCount], [1, 0, 1]);
});

test("sharedLimitFactory() lets testWhileIdle find a lost permit", async () => {
  const { semaphore, pool } = setUp({ factory: { create: () => ({}) }, testWhileIdle: true });
  await Promise.all([pool.addObject(), pool.addObject()]);
  semaphore.losePermit();
  await pool.evict();
  assert.equal(pool.numIdle, 1);
});

test("sharedLimitFactory() creates nothing after an acquire that resolves with no permit", async () => {
  const factory = new RecordingFactory();
  const deniedPermit = { isAcquired: false, acquire: () => false, release() {} };
  const pool = new GenericObjectPool(sharedLimitFactory(factory, () => deniedPermit));
  await assert.rejects(pool.borrowObject(), LOST);
  assert.deepEqual(factory.takeCalls(), []);
});

test("sharedLimitFactory() forwards the result of validate, even undefined", async () => {
  const { factory, pool } = setUp();
  factory.script.validate = () => Promise.resolve();
  await assert.rejects(pool.borrowObject(), /'validate' returned undefined/);
});

test("sharedLimitFactory() runs an object's own disposal before the release", async () => {
  const permitCounts = [];
  const dispose =
    async () => (await flushMicrotasks(), permitCounts.push(semaphore.heldPermits.size));
  const factory = { create: () => ({ [Symbol.asyncDispose]: dispose }) };
  const { semaphore, pool } = setUp({ factory });
  await pool.addObject();
  await pool.close();
  assert.deepEqual([permitCounts, semaphore.heldPermits.size], [[1], 0]);
});

test("sharedLimitFactory() limits primitives, and leaks no permit for an unusable result", async () => {
  const values = [0, "", 0, null, undefined];
  const { semaphore, pool } = setUp({ factory: { create: () => values.shift() } });
  assert.deepEqual([await pool.borrowObject(), await pool.borrowObject()], [0, ""]);
  for (
    const message of [/returned one that the pool holds/, /returned null/, /returned undefined/]
  ) {
    await assert.rejects(pool.borrowObject(), { code: "UNUSABLE_OBJECT", message });
  }
  await pool.invalidateObject(0);
  assert.deepEqual([...semaphore.heldPermits], [semaphore.permits[1]]);
});

test("sharedLimitFactory() rejects, but destroys, an object that it did not create", async () => {
  const { semaphore, factory, limited } = setUp();
  const object = { id: 7 };
  assert.throws(() => limited.activate(object, { object }), LOST);
  await limited.destroy(object, { object }, "invalid");
  assert.deepEqual([factory.takeCalls(), semaphore.releaseCount], [["destroy 7 invalid"], 0]);
});

test("sharedLimitFactory() limits the keys of a keyed pool together", async () => {
  const clock = new VirtualClock();
  const { newPermit, heldPermits } = new Semaphore(clock, 1);
  const factoryFor = (key) => sharedLimitFactory({ create: () => ({ key }) }, newPermit, { clock });
  const pool = new GenericKeyedObjectPool(factoryFor, { clock });
  const first = await pool.borrowObject("a");
  const second = trackPromise(pool.borrowObject("b"));
  await clock.advance(100);
  assert.equal(second.state, "pending");
  await pool.invalidateObject("a", first);
  await clock.advance(10);
  assert.deepEqual([second.value, heldPermits.size], [{ key: "b" }, 1]);
});

test("sharedLimitFactory() yields a released permit to a pool that is polling for it", async () => {
  for (const [yieldTime, state] of [[undefined, "resolved"], [0, "pending"]]) {
    const { clock, semaphore, pool } = setUp({
      limit: 1,
      maxTotal: 1,
      limitOptions: { yieldTime },
    });
    const limited = sharedLimitFactory({ create: () => ({}) }, semaphore.newPermit, { clock });
    const object = await pool.borrowObject();
    trackPromise(pool.borrowObject());
    const otherBorrow = trackPromise(new GenericObjectPool(limited, { clock }).borrowObject());
    await clock.advance(5);
    await pool.invalidateObject(object);
    await clock.advance(100);
    assert.equal(otherBorrow.state, state);
  }
});

test("sharedLimitFactory() yields while a release is pending", async () => {
  const { clock, semaphore, pool } = setUp({ limitOptions: { yieldTime: 50 } });
  const release = semaphore.gate("release");
  trackPromise(pool.invalidateObject(await pool.borrowObject()));
  await clock.advance(1);
  const next = trackPromise(pool.borrowObject());
  release.resolve();
  await clock.advance(48);
  assert.equal(semaphore.permits.length, 1);
  await clock.advance(1);
  assert.equal(next.state, "resolved");
});

test("sharedLimitFactory() ends its yield on time, or when the pool closes", async () => {
  const { clock, semaphore, pool } = setUp({ limitOptions: { yieldTime: 50 } });
  await pool.invalidateObject(await pool.borrowObject());
  const next = trackPromise(pool.borrowObject());
  await clock.advance(49);
  assert.equal(next.state, "pending");
  await clock.advance(1);
  await pool.invalidateObject(next.value);
  trackPromise(pool.borrowObject());
  await pool.close();
  assert.deepEqual([semaphore.permits.length, clock.numTimers], [2, 0]);
});

test("sharedLimitFactory() rejects if newPermit does not return a new permit", async () => {
  const { newPermit } = new Semaphore();
  const reusedPermit = newPermit();
  const borrowTwo = (newPermit) => {
    const pool = new GenericObjectPool(sharedLimitFactory({ create: () => ({}) }, newPermit));
    return Promise.all([pool.borrowObject(), pool.borrowObject()]);
  };
  await assert.rejects(
    borrowTwo(() => reusedPermit),
    /'newPermit' must return a new permit each time/,
  );
  for (
    const invalid of [undefined, Promise.resolve(reusedPermit), {
      ...reusedPermit,
      isAcquired: () => true,
    }]
  ) {
    await assert.rejects(borrowTwo(() => invalid), /'newPermit\(\)' must be a Permit/);
  }
});

test("sharedLimitFactory() throws for invalid arguments", () => {
  const [factory, { newPermit }] = [new RecordingFactory(), new Semaphore()];
  for (
    const [args, error] of [
      [[() => factory, newPermit], /TypeError.*'factory' must be/],
      [[factory, newPermit()], /TypeError.*'newPermit' must be a function/],
      [[factory, newPermit, { yieldTime: Infinity }], /RangeError.*'yieldTime' must be/],
      [[factory, newPermit, { writeOffTime: 0 }], /RangeError.*'writeOffTime' must be/],
      [[factory, newPermit, { maxHoldTime: 0 }], /RangeError.*'maxHoldTime' must be/],
      [[factory, newPermit, { limit: 3 }], /TypeError.*'limit' is not an option/],
    ]
  ) assert.throws(() => sharedLimitFactory(...args), error);
});
