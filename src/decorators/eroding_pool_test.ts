import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { VirtualClock } from "../../testkit/virtual_clock.ts";
import {
  collectGarbage,
  countLiveReferences,
  createCustomKeyedPool,
  createCustomPool,
  FAILURE,
  throwFailure,
} from "../../tests/fixtures/pools.ts";
import { StackObjectPool } from "../unbounded/stack_object_pool.ts";
import { erodingKeyedPool, erodingPool } from "./eroding_pool.ts";

const FIRST_INTERVAL_MS = 900_000;

/** Commons Pool's intervals: idle count, earlier peak, factor, interval, whether it erodes. */
const INTERVALS = [
  [0, 1, 1, 900_000, false],
  [1, 1, 1, 60_000, true],
  [10, 1, 1, 60_000, true],
  [5, 10, 1, 480_000, true],
  [1, 10, 1, 816_000, true],
  [1, 4, 2, 1_380_000, true],
  [4, 4, 0.5, 30_000, true],
  [0, 4, 0.5, 450_000, false],
  [1, 3, 1, 620_000, true],
];

/** Creates a function that returns an object at a given idle count, and reports any erosion. */
function createProbe(form, options) {
  const inner = form === "plain" ? createCustomPool() : createCustomKeyedPool();
  const pool = form === "plain"
    ? erodingPool(inner, options)
    : erodingKeyedPool(inner, { ...options, perKey: form === "per key" });
  return async (idle, key = "a") => {
    const plainPool = inner.of?.(key) ?? inner;
    plainPool.numIdle = idle;
    await (pool.forKey?.(key) ?? pool).returnObject({});
    return plainPool.calls.at(-1)[0] === "invalidateObject";
  };
}

for (const form of ["plain", "keyed", "per key"]) {
  describe(`An eroding pool, ${form}`, () => {
    for (const [idle, peakIdleCount, factor, interval, erodes] of INTERVALS) {
      it(`waits ${interval} ms after ${idle} idle of ${peakIdleCount}, factor ${factor}`, async () => {
        const clock = new VirtualClock();
        const isEroded = createProbe(form, { factor, clock });
        await isEroded(0);
        await clock.advance(FIRST_INTERVAL_MS * factor);
        assert.equal(await isEroded(99), false);
        await clock.advance(1);
        assert.equal(await isEroded(peakIdleCount), true);
        await clock.advance(60_000 * factor + 1);
        assert.equal(await isEroded(idle), erodes);
        await clock.advance(interval);
        assert.equal(await isEroded(1), false);
        await clock.advance(1);
        assert.equal(await isEroded(1), true);
        assert.equal(clock.numTimers, 0);
      });
    }
  });
}

describe("An eroding pool", () => {
  it("treats a negative idle count as 0", async () => {
    const clock = new VirtualClock();
    const isEroded = createProbe("plain", { clock });
    await clock.advance(FIRST_INTERVAL_MS + 1);
    assert.equal(await isEroded(-1), false);
    await clock.advance(FIRST_INTERVAL_MS + 1);
    assert.equal(await isEroded(1), true);
  });

  it("shares one schedule between keys, unless perKey", async () => {
    for (
      const [form, expected] of [["keyed", [true, false, false]], ["per key", [true, true, false]]]
    ) {
      const clock = new VirtualClock();
      const isEroded = createProbe(form, { clock });
      await Promise.all([isEroded(0, "a"), isEroded(0, "b")]);
      await clock.advance(FIRST_INTERVAL_MS + 1);
      assert.deepEqual(
        [await isEroded(1, "a"), await isEroded(1, "b"), await isEroded(1, "new")],
        expected,
      );
    }
  });

  it("removes the schedules of empty keys, and keeps the others", async () => {
    const clock = new VirtualClock();
    let invalidationCount = 0;
    const pool = erodingKeyedPool({
      ...createCustomKeyedPool(),
      returnObject() {},
      invalidateObject: () => invalidationCount++,
      numIdleFor: (key) => key === "busy" ? 1 : 0,
      numActiveFor: () => 0,
    }, { perKey: true, clock });
    await pool.returnObject("busy", {});
    const keys = Array.from({ length: 5000 }, () => {
      const key = {};
      pool.returnObject(key, {});
      return new WeakRef(key);
    });
    await collectGarbage();
    assert.ok(countLiveReferences(keys) <= 1024);
    await clock.advance(FIRST_INTERVAL_MS + 1);
    await pool.returnObject("busy", {});
    assert.equal(invalidationCount, 1);
  });

  it("does not turn a second return into an erosion", async () => {
    const clock = new VirtualClock();
    const pool = erodingPool(new StackObjectPool({ create: () => ({}) }), { clock });
    await pool.addObject();
    await pool.addObject();
    const object = await pool.use((object) => object);
    await clock.advance(FIRST_INTERVAL_MS + 1);
    await assert.rejects(pool.returnObject(object), { code: "NOT_BORROWED" });
    assert.equal(pool.numIdle, 2);
    await pool.use((again) => assert.equal(again, object));
    assert.equal(pool.numIdle, 1);
  });

  it("forwards the second return of any value, whichever pool it was borrowed from", async () => {
    for (const toValue of [(id) => ({ id }), (id) => id]) {
      for (const borrowTarget of ["inner", "outer"]) {
        for (const isCustomPool of [false, true]) {
          let nextId = 0;
          const [clock, create] = [new VirtualClock(), () => toValue(nextId++)];
          const inner = isCustomPool ? createCustomPool(create) : new StackObjectPool({ create });
          const pool = erodingPool(inner, { clock });
          await Promise.all([pool.addObject(), pool.addObject()]);
          const value = await (borrowTarget === "inner" ? inner : pool).borrowObject();
          await pool.returnObject(value);
          await clock.advance(FIRST_INTERVAL_MS + 1);
          if (isCustomPool) {
            await pool.returnObject(value);
            assert.deepEqual(inner.calls.at(-1), ["returnObject", value]);
          } else {
            await assert.rejects(pool.returnObject(value), { code: "NOT_BORROWED" });
          }
          const before = pool.numIdle;
          await pool.use(() => {});
          assert.deepEqual([before, pool.numIdle], isCustomPool ? [3, 2] : [2, 1]);
        }
      }
    }
  });

  it("erodes an object, or a primitive, that is borrowed from the inner pool", async () => {
    for (const toValue of [(id) => ({ id }), (id) => id]) {
      let nextId = 0;
      const [clock, inner] = [
        new VirtualClock(),
        new StackObjectPool({ create: () => toValue(nextId++) }),
      ];
      const pool = erodingPool(inner, { clock });
      await Promise.all([pool.addObject(), pool.addObject()]);
      await pool.returnObject(await inner.borrowObject());
      await clock.advance(FIRST_INTERVAL_MS + 1);
      await pool.returnObject(await inner.borrowObject());
      assert.deepEqual([pool.numIdle, await pool.borrowObject()], [1, toValue(0)]);
    }
  });

  it("forwards the return of an object that was never borrowed", async () => {
    const clock = new VirtualClock();
    const filled = erodingPool(new StackObjectPool(), { clock });
    const strict = erodingPool(new StackObjectPool({ create: () => ({}) }), { clock });
    await Promise.all([filled.returnObject({}), strict.addObject()]);
    await clock.advance(FIRST_INTERVAL_MS + 1);
    await filled.returnObject({});
    await assert.rejects(strict.returnObject({}), /Cannot return an object/);
    assert.deepEqual([filled.numIdle, strict.numIdle], [2, 1]);
  });

  it("does not return an object whose invalidation failed", async () => {
    const clock = new VirtualClock();
    const inner = Object.assign(createCustomPool(), { numIdle: 1, invalidateObject: throwFailure });
    const pool = erodingPool(inner, { clock });
    await clock.advance(FIRST_INTERVAL_MS + 1);
    await assert.rejects(pool.returnObject({}), FAILURE);
    assert.deepEqual(inner.calls, []);
  });

  it("names an invalid option", () => {
    for (const factor of [0, -1, NaN, Infinity]) {
      assert.throws(() => createProbe("plain", { factor }), {
        name: "RangeError",
        message: /'factor'/,
      });
    }
    assert.throws(() => createProbe("keyed", { factor: "1" }), { name: "TypeError" });
    assert.throws(() => createProbe("plain", { perKey: true }), /'perKey' is not an option/);
  });
});
