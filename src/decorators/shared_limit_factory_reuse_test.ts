import assert from "node:assert/strict";
import { describe, it } from "node:test";
import {
  GenericKeyedObjectPool,
  GenericObjectPool,
  sharedLimitFactory,
  SoftReferenceObjectPool,
  StackObjectPool,
} from "../../mod.ts";
import { VirtualClock } from "../../testkit/virtual_clock.ts";
import { flushMicrotasks, trackPromise } from "../../tests/fixtures/pools.ts";
import { Semaphore } from "./fixtures/semaphore.ts";

const POOLS = {
  plain: (factory, clock) => new GenericObjectPool(factory, { clock }),
  keyed: (factory, clock) => new GenericKeyedObjectPool(() => factory, { clock }),
  stack: (factory, clock) => new StackObjectPool(factory, { clock }),
  soft: (factory, clock) => new SoftReferenceObjectPool(factory, { clock, strongFor: Infinity }),
};

for (const [kind, createPool] of Object.entries(POOLS)) {
  for (const value of kind === "soft" ? [{}] : [3, {}]) {
    /** Creates a pool whose `create` always returns `value`, and whose `destroy` returns `destroyed`. */
    const setUp = (destroyed) => {
      const clock = new VirtualClock();
      const semaphore = new Semaphore(clock);
      let openCount = 0;
      const factory = {
        create: () => (openCount++, value),
        destroy: () => (openCount--, destroyed),
      };
      const options = { clock, yieldTime: 0 };
      const inner = createPool(sharedLimitFactory(factory, semaphore.newPermit, options), clock);
      const pool = inner.forKey?.("key") ?? inner;
      return {
        semaphore,
        inner,
        pool,
        getCounts: () => ({ openCount, permits: semaphore.heldPermits.size }),
      };
    };

    describe(`sharedLimitFactory(), when a ${kind} pool gets the same ${typeof value} again`, () => {
      it("lends it before the previous permit is released, and leaks nothing", async () => {
        const { semaphore, inner, pool, getCounts } = setUp();
        const releasing = semaphore.gate("release");
        trackPromise(pool.invalidateObject(await pool.borrowObject()));
        await flushMicrotasks();
        const next = trackPromise(pool.borrowObject());
        await flushMicrotasks();
        assert.deepEqual(next, { state: "resolved", value });
        releasing.resolve();
        await pool.returnObject(value);
        await inner.close();
        assert.deepEqual(getCounts(), { openCount: 0, permits: 0 });
      });

      for (const closeFirst of [false, true]) {
        it(`leaks nothing if the previous destroy finishes ${closeFirst ? "after" : "before"} a close`, async () => {
          const destroying = Promise.withResolvers();
          const { inner, pool, getCounts } = setUp(destroying.promise);
          trackPromise(pool.invalidateObject(await pool.borrowObject()));
          await flushMicrotasks();
          const next = trackPromise(pool.use(() => {}));
          await flushMicrotasks();
          if (closeFirst) trackPromise(inner.close());
          destroying.resolve();
          await flushMicrotasks();
          await inner.close();
          assert.equal(next.state, closeFirst ? "rejected" : "resolved");
          assert.deepEqual(getCounts(), { openCount: 0, permits: 0 });
        });
      }
    });
  }
}

it("sharedLimitFactory() stops waiting for the previous destroy of a value after writeOffTime", async () => {
  const clock = new VirtualClock();
  const factory = { create: () => 3, destroy: () => new Promise(() => {}) };
  const options = { clock, yieldTime: 0, writeOffTime: 200 };
  const limited = sharedLimitFactory(factory, new Semaphore(clock).newPermit, options);
  const pool = new GenericObjectPool(limited, { clock, hookTimeouts: { destroy: 100 } });
  trackPromise(pool.invalidateObject(await pool.borrowObject()));
  const next = trackPromise(pool.borrowObject());
  await clock.advance(200);
  assert.deepEqual(next, { state: "resolved", value: 3 });
});
