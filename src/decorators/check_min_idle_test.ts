import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { describe, it } from "node:test";
import { VirtualClock } from "../../testkit/virtual_clock.ts";
import {
  createCustomKeyedPool,
  createCustomPool,
  FAILURE,
  RecordingFactory,
  throwFailure,
} from "../../tests/fixtures/pools.ts";
import { StackObjectPool } from "../unbounded/stack_object_pool.ts";
import { checkKeyedMinIdle, checkMinIdle } from "./check_min_idle.ts";

function setUp() {
  const [clock, factory] = [new VirtualClock(), new RecordingFactory()];
  const pool = new StackObjectPool(factory);
  return {
    clock,
    factory,
    pool,
    startTask: () => checkMinIdle(pool, { minIdle: 3, period: 100, clock }),
  };
}

describe("checkMinIdle", () => {
  it("adds one object at once and one each period, until it is disposed", async () => {
    const { clock, pool, startTask } = setUp();
    const task = startTask();
    for (const [time, idle] of [[0, 1], [99, 1], [1, 2], [1000, 3]]) {
      await clock.advance(time);
      assert.equal(pool.numIdle, idle);
    }
    assert.deepEqual([task.stopped, clock.numTimers, clock.keepsAlive], [false, 1, false]);
    task[Symbol.dispose]();
    assert.deepEqual([task.stopped, task.error, clock.numTimers], [true, undefined, 0]);
  });

  it("never overlaps itself, and stays cancelled after a pending add", async () => {
    const { clock, factory, pool, startTask } = setUp();
    const gate = factory.gate("create");
    const task = startTask();
    await clock.advance(1000);
    assert.deepEqual(factory.takeCalls(), ["create"]);
    task.cancel();
    gate.resolve();
    await clock.advance(1000);
    assert.deepEqual([pool.numIdle, clock.numTimers], [1, 0]);
  });

  it("stops at a failed add, and keeps the error", async () => {
    const { clock, factory, startTask } = setUp();
    const task = startTask();
    factory.script.create = throwFailure;
    await clock.advance(100);
    assert.deepEqual([task.stopped, task.error, clock.numTimers], [true, FAILURE, 0]);
  });

  it("stops with a TypeError if numIdle is not a number", () => {
    const pool = Object.assign(createCustomPool(), { numIdle: () => 0 });
    const task = checkMinIdle(pool, { minIdle: 1, period: 1, clock: new VirtualClock() });
    assert.deepEqual([task.stopped, task.error.name], [true, "TypeError"]);
    assert.match(task.error.message, /'pool.numIdle' must be a number/);
  });

  it("stops at a closed pool", async () => {
    const { clock, pool, startTask } = setUp();
    const task = startTask();
    await clock.advance(0);
    await pool.close();
    await clock.advance(100);
    assert.deepEqual([task.error.code, clock.numTimers], ["POOL_CLOSED", 0]);
  });

  it("runs its checks outside the caller's async context", () => {
    const [storage, stores] = [new AsyncLocalStorage(), []];
    const pool = createCustomPool(() => stores.push(storage.getStore()));
    const options = { minIdle: 1, period: 1, clock: new VirtualClock() };
    storage.run("tenant", () => checkMinIdle(pool, options)).cancel();
    assert.deepEqual(stores, [undefined]);
  });

  it("starts one task for each key, which fails independently", async () => {
    const clock = new VirtualClock();
    const pool = createCustomKeyedPool((key) => key === "failing" ? throwFailure() : {});
    const tasks = checkKeyedMinIdle(pool, ["a", "failing", "a"], { minIdle: 2, period: 10, clock });
    await clock.advance(100);
    assert.deepEqual([...tasks].map(([key, { error }]) => [key, error]), [["a", undefined], [
      "failing",
      FAILURE,
    ]]);
    assert.deepEqual([pool.numIdleFor("a"), clock.numTimers], [2, 1]);
  });

  it("names an invalid argument before it starts anything", () => {
    const [pool, keyed, validOptions] = [createCustomPool(), createCustomKeyedPool(), {
      minIdle: 1,
      period: 1,
    }];
    assert.throws(() => checkMinIdle({}, validOptions), /'pool.borrowObject'/);
    assert.throws(() => checkMinIdle(pool), { name: "TypeError", message: /'minIdle'/ });
    assert.throws(() => checkMinIdle(pool, { minIdle: 1 }), {
      name: "TypeError",
      message: /'period'/,
    });
    assert.throws(() => checkMinIdle(pool, { ...validOptions, period: 0 }), { name: "RangeError" });
    assert.throws(() => checkMinIdle(pool, { ...validOptions, minIdle: -1 }), {
      name: "RangeError",
    });
    assert.throws(() => checkKeyedMinIdle(keyed, ["a", undefined], validOptions), /'keys\[1\]'/);
    assert.equal(pool.numIdle + keyed.numIdle, 0);
  });
});
