import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { VirtualClock } from "../../testkit/virtual_clock.ts";
import {
  flushMicrotasks,
  formatCounts,
  RecordingFactory,
  trackPromise,
} from "../../tests/fixtures/pools.ts";
import { SoftReferenceObjectPool } from "./soft_reference_object_pool.ts";
import { StackObjectPool } from "./stack_object_pool.ts";

for (const Pool of [StackObjectPool, SoftReferenceObjectPool]) {
  describe(`${Pool.name}: a hook that awaits the invalidation of its own object`, () => {
    for (const hook of ["activate", "validate", "passivate"]) {
      for (const [when, delay] of [["synchronously", 0], ["after an await", 1000]]) {
        it(`does not deadlock in ${hook}, ${when}`, async () => {
          const [clock, factory] = [new VirtualClock(), new RecordingFactory()];
          const pool = new Pool(factory, { clock });
          await pool.addObject();
          factory.script[hook] = async (object) => {
            delete factory.script[hook];
            if (delay > 0) await null;
            await pool.invalidateObject(object);
            return true;
          };
          const used = trackPromise(pool.use(() => {}));
          await (delay > 0 ? clock.advance(delay) : flushMicrotasks());
          assert.equal(used.state, "resolved");
          assert.ok(factory.takeCalls().includes("destroy 0 invalidated"));
          await pool.close();
          assert.deepEqual([formatCounts(pool), clock.numTimers], ["0/0", 0]);
        });
      }
    }
  });

  describe(`${Pool.name}: a value that is created again before its destroy has finished`, () => {
    async function recreateValue(value) {
      const [gate, destroyed] = [Promise.withResolvers(), []];
      const destroy = (object) => (destroyed.push(object), gate.promise);
      const pool = new Pool({ create: () => value, destroy }, { clock: new VirtualClock() });
      pool.invalidateObject(await pool.borrowObject());
      const borrow = trackPromise(pool.borrowObject());
      await flushMicrotasks();
      const stateDuringDestroy = borrow.state;
      gate.resolve();
      await flushMicrotasks();
      await pool.returnObject(borrow.value);
      assert.equal(formatCounts(pool), "0/1");
      await pool.close();
      assert.deepEqual(destroyed, [value, value]);
      return stateDuringDestroy;
    }

    it("is lent at once if it is a primitive", async () => {
      assert.equal(await recreateValue(3), "resolved");
    });

    it("is lent after that hook if it is an object", async () => {
      assert.equal(await recreateValue({}), "pending");
    });
  });
}
