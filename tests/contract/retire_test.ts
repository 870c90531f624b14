// The `retire` of the create context, on every pool and through every factory wrapper.
import assert from "node:assert/strict";
import { describe, it } from "node:test";
import {
  FAILURE,
  flushMicrotasks,
  formatCounts,
  RecordingFactory,
  takeDestroyCalls,
  trackPromise,
} from "../fixtures/pools.ts";
import { FACTORY_CONSUMERS, setUpConsumer } from "./fixtures/factory_consumers.ts";

/** `contexts[id]` is a spread of the context of each object. */
class ContextRecordingFactory extends RecordingFactory {
  contexts = [];

  create(context) {
    this.contexts.push({ ...context });
    return super.create(context);
  }
}

for (const [name, createPool] of Object.entries(FACTORY_CONSUMERS)) {
  const setUp = () => setUpConsumer(createPool, new ContextRecordingFactory());

  describe(`retire() on ${name}`, () => {
    it("lets the current lease finish, and destroys the object on its return", async () => {
      const { pool, factory, getErrors } = setUp();
      const lease = await pool.lease();
      factory.contexts[0].retire();
      await flushMicrotasks();
      assert.deepEqual([lease.signal.aborted, takeDestroyCalls(factory)], [false, []]);
      await lease.release();
      assert.equal((await pool.borrowObject()).id, 1);
      assert.deepEqual([takeDestroyCalls(factory), getErrors()], [["destroy 0 invalidated"], []]);
    });

    it("destroys an idle object once, and no other", async () => {
      const { pool, factory } = setUp();
      await pool.addObject();
      await pool.addObject();
      factory.contexts[1].retire();
      factory.contexts[1].retire();
      await flushMicrotasks();
      assert.deepEqual([takeDestroyCalls(factory), formatCounts(pool)], [
        ["destroy 1 invalidated"],
        "0/1",
      ]);
    });

    for (const hook of ["activate", "validate", "passivate"]) {
      it(`destroys the object after a pending ${hook}, and does not lend it`, async () => {
        const { pool, factory } = setUp();
        await pool.addObject();
        const gate = factory.gate(hook);
        const used = pool.use(({ id }) => id);
        await flushMicrotasks();
        factory.contexts[0].retire();
        await flushMicrotasks();
        assert.deepEqual(takeDestroyCalls(factory), []);
        gate.resolve();
        assert.equal(await used, hook === "passivate" ? 0 : 1);
        await flushMicrotasks();
        assert.deepEqual(takeDestroyCalls(factory), ["destroy 0 invalidated"]);
      });
    }

    it("rejects the borrower of an object that retires during create, with no retry", async () => {
      const { pool, factory } = setUp();
      factory.script.create = () => factory.contexts.at(-1).retire();
      const borrow = trackPromise(pool.borrowObject());
      await flushMicrotasks();
      assert.deepEqual([borrow.value?.code, factory.contexts.length], ["UNUSABLE_OBJECT", 1]);
      assert.deepEqual([takeDestroyCalls(factory).length, formatCounts(pool)], [1, "0/0"]);
    });

    it("does not prevent a later invalidate from revoking the lease", async () => {
      const { pool, factory } = setUp();
      const lease = await pool.lease();
      factory.contexts[0].retire();
      factory.contexts[0].invalidate(FAILURE);
      assert.deepEqual([lease.signal.reason.cause, formatCounts(pool)], [FAILURE, "0/0"]);
    });

    it("has no effect after the object is destroyed", async () => {
      const { pool, factory, getErrors } = setUp();
      await pool.invalidateObject(await pool.borrowObject());
      factory.contexts[0].retire();
      await flushMicrotasks();
      assert.deepEqual([takeDestroyCalls(factory), getErrors()], [["destroy 0 invalidated"], []]);
    });
  });
}
