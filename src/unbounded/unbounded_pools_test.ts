import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { VirtualClock } from "../../testkit/virtual_clock.ts";
import {
  FAILURE,
  flushMicrotasks,
  formatCounts,
  recordErrors,
  RecordingFactory,
  throwFailure,
  trackPromise,
} from "../../tests/fixtures/pools.ts";
import { SoftReferenceObjectPool } from "./soft_reference_object_pool.ts";
import { StackObjectPool } from "./stack_object_pool.ts";

const CLOSED = { code: "POOL_CLOSED" };
const NOT_BORROWED = { code: "NOT_BORROWED" };

for (
  const [Pool, unlimitedOptions] of [
    [StackObjectPool, { maxIdle: Infinity }],
    [SoftReferenceObjectPool, { strongFor: Infinity }],
  ]
) {
  const setUp = (factory = new RecordingFactory()) => {
    const clock = new VirtualClock();
    const pool = new Pool(factory, { clock, ...unlimitedOptions });
    return { clock, factory, pool, errors: recordErrors(pool) };
  };

  describe(`${Pool.name}: hooks`, () => {
    it("passes each hook the record of its object", async () => {
      const { factory, pool } = setUp();
      const observed = [];
      factory.script.activate = factory.script.passivate = factory.script.destroy = (o, pooled) =>
        observed.push([pooled.object === o, pooled.state, pooled.borrowedCount]);
      await pool.use(() => {});
      await pool.clear();
      assert.deepEqual(observed, [[true, "ALLOCATED", 1], [true, "RETURNING", 1], [
        true,
        "INVALID",
        1,
      ]]);
    });

    it("reuses an object whose return was not awaited, if hooks are synchronous", async () => {
      const { pool } = setUp();
      const object = await pool.borrowObject();
      pool.returnObject(object);
      assert.equal(await pool.borrowObject(), object);
    });

    it("lends and reuses falsy values", async () => {
      const values = [0, ""];
      const { pool } = setUp({ create: () => values.shift() });
      for (const value of [await pool.borrowObject(), await pool.borrowObject()]) {
        await pool.returnObject(value);
      }
      assert.deepEqual([await pool.borrowObject(), await pool.borrowObject()], ["", 0]);
    });

    it("fails once, without retrying, if create returns null or undefined", async () => {
      for (const nullish of [null, undefined]) {
        let calls = 0;
        const { pool } = setUp({ create: () => (calls++, nullish) });
        await assert.rejects(pool.borrowObject(), { code: "UNUSABLE_OBJECT" });
        await assert.rejects(pool.addObject(), { code: "UNUSABLE_OBJECT" });
        assert.deepEqual([calls, formatCounts(pool)], [2, "0/0"]);
      }
    });

    it("neither lends twice nor destroys an object that create returns twice", async () => {
      const singleton = {};
      const { pool, errors } = setUp({ create: () => singleton, destroy: throwFailure });
      await pool.borrowObject();
      await assert.rejects(pool.borrowObject(), { code: "UNUSABLE_OBJECT" });
      assert.deepEqual([formatCounts(pool), errors], ["1/0", []]);
    });

    it("names the result of a validate that returns no boolean", async () => {
      const { factory, pool, errors } = setUp();
      await pool.addObject();
      factory.script.validate = () => Promise.resolve();
      await assert.rejects(pool.borrowObject(), /'validate' returned undefined/);
      assert.deepEqual(errors.map(({ error }) => error.code), ["UNUSABLE_OBJECT"]);
    });

    it("skips any number of invalid idle objects", async () => {
      let [nextId, destroyed, minValidId] = [0, 0, 0];
      const { pool, errors } = setUp({
        create: () => nextId++,
        validate: (id) => id >= minValidId,
        destroy: () => destroyed++,
      });
      while (nextId < 20_000) await pool.addObject();
      minValidId = nextId;
      assert.deepEqual([await pool.borrowObject(), destroyed, errors], [20_000, 20_000, []]);
    });

    it("destroys an object that is invalid on return", async () => {
      const { factory, pool } = setUp();
      await pool.use(() => (factory.takeCalls(), factory.script.validate = () => false));
      assert.deepEqual([factory.takeCalls(), formatCounts(pool)], [
        ["validate 0", "destroy 0 invalid"],
        "0/0",
      ]);
    });

    it("destroys an added object that is invalid, or whose validate throws", async () => {
      const { factory, pool, errors } = setUp();
      factory.script.validate = () => false;
      await pool.addObject();
      assert.match(errors[0].error.message, /'validate' returned false/);
      factory.script.validate = throwFailure;
      await assert.rejects(pool.addObject(), FAILURE);
      const destroys = factory.takeCalls().filter((call) => call.startsWith("destroy"));
      assert.deepEqual([destroys, formatCounts(pool)], [
        ["destroy 0 invalid", "destroy 1 invalid"],
        "0/0",
      ]);
    });

    it("reports each error that no caller receives, even if a listener throws", async () => {
      const { factory, pool, errors } = setUp();
      pool.on("error", throwFailure);
      factory.script.passivate = factory.script.destroy = () => Promise.reject(FAILURE);
      await pool.use(() => {});
      assert.deepEqual(errors.map(({ hook }) => hook).sort(), ["destroy", "passivate"]);
    });

    it("serializes to its counts", async () => {
      const { pool } = setUp();
      await pool.addObject();
      assert.equal(JSON.stringify(pool), '{"numActive":0,"numIdle":1,"closed":false}');
    });

    it("falls back to an object's disposal method", async () => {
      let disposed = 0;
      const { pool } = setUp({ create: () => ({ [Symbol.asyncDispose]: () => disposed++ }) });
      await pool.addObject();
      await pool[Symbol.asyncDispose]();
      assert.deepEqual([disposed, pool.closed], [1, true]);
    });
  });

  describe(`${Pool.name}: returns and invalidation`, () => {
    it("refuses a second return, also during the first, and changes nothing", async () => {
      const { factory, pool } = setUp();
      const object = await pool.borrowObject();
      const gate = factory.gate("passivate");
      const first = pool.returnObject(object);
      assert.equal(formatCounts(pool), "0/0");
      await assert.rejects(pool.returnObject(object), NOT_BORROWED);
      gate.resolve();
      await first;
      factory.takeCalls();
      await assert.rejects(pool.returnObject(object), NOT_BORROWED);
      assert.deepEqual([factory.takeCalls(), formatCounts(pool)], [[], "0/1"]);
    });

    it("refuses a foreign object, even an equal one, and ignores an unknown primitive", async () => {
      const { pool } = setUp();
      const object = await pool.borrowObject();
      for (const method of ["returnObject", "invalidateObject"]) {
        await assert.rejects(pool[method]({ ...object }), NOT_BORROWED);
        await assert.rejects(pool[method](null), NOT_BORROWED);
        await pool[method](7);
      }
      assert.equal(formatCounts(pool), "1/0");
    });

    it("invalidates an idle object, and ignores it from then on", async () => {
      const { factory, pool } = setUp();
      const object = await pool.use((object) => object);
      factory.takeCalls();
      factory.script.destroy = flushMicrotasks;
      await Promise.all([pool.invalidateObject(object), pool.invalidateObject(object)]);
      await pool.invalidateObject(object);
      await pool.returnObject(object);
      assert.deepEqual([factory.takeCalls(), formatCounts(pool)], [
        ["destroy 0 invalidated"],
        "0/0",
      ]);
    });

    it("destroys an object invalidated in a hook after that hook, and lends another", async () => {
      const { factory, pool } = setUp();
      const object = await pool.use((object) => object);
      factory.takeCalls();
      const gate = factory.gate("activate");
      const borrowed = pool.borrowObject();
      const invalidated = trackPromise(pool.invalidateObject(object));
      await pool.returnObject(object);
      await flushMicrotasks();
      assert.deepEqual([factory.takeCalls(), invalidated.state], [["activate 0"], "pending"]);
      gate.resolve();
      assert.deepEqual(await borrowed, { id: 1 });
      await flushMicrotasks();
      assert.deepEqual([factory.takeCalls()[0], invalidated.state], [
        "destroy 0 invalidated",
        "resolved",
      ]);
    });

    it("does not lend an object whose record was invalidated", async () => {
      const { factory, pool } = setUp();
      let record;
      factory.script.activate = (_, pooled) => record = pooled;
      await pool.use(() => record.invalidate());
      assert.equal(formatCounts(pool), "0/0");
      await pool.use(() => {});
      record.invalidate();
      assert.deepEqual(await pool.borrowObject(), { id: 2 });
      factory.script.activate = (_, pooled) => pooled.invalidate();
      await assert.rejects(pool.borrowObject(), /it was invalidated/);
    });

    it("clears oldest first and once each, and still counts the active objects", async () => {
      const { factory, pool } = setUp();
      const [a, b] = await Promise.all([0, 1, 2].map(() => pool.borrowObject()));
      await Promise.all([pool.returnObject(a), pool.returnObject(b)]);
      factory.takeCalls();
      factory.script.destroy = () => pool.invalidateObject(b);
      await pool.clear();
      assert.deepEqual(factory.takeCalls(), ["destroy 0 cleared", "destroy 1 invalidated"]);
      assert.equal(formatCounts(pool), "1/0");
    });
  });

  describe(`${Pool.name}: timeouts, aborts and close`, () => {
    it("rejects invalid options and an aborted signal before any hook", async () => {
      const { factory, pool } = setUp();
      await assert.rejects(pool.borrowObject({ maxWait: -1 }), { name: "RangeError" });
      await assert.rejects(pool.borrowObject({ signal: AbortSignal.abort(FAILURE) }), FAILURE);
      assert.deepEqual(factory.takeCalls(), []);
    });

    for (const hook of ["create", "activate", "validate"]) {
      it(`times out during ${hook}, names that hook, and keeps the object`, async () => {
        const { clock, factory, pool } = setUp();
        const gate = factory.gate(hook);
        const borrow = trackPromise(pool.borrowObject({ maxWait: 100 }));
        await clock.advance(99);
        assert.deepEqual([borrow.state, clock.keepsAlive], ["pending", true]);
        await clock.advance(1);
        assert.equal(borrow.value.code, "BORROW_TIMEOUT");
        assert.match(borrow.value.message, new RegExp(`100 ms.*'${hook}'`));
        gate.resolve();
        await flushMicrotasks();
        assert.deepEqual([factory.takeCalls().at(-1), formatCounts(pool)], ["passivate 0", "0/1"]);
        factory.script.activate = (_, pooled) => assert.equal(pooled.borrowedCount, 1);
        assert.deepEqual(await pool.borrowObject(), { id: 0 });
      });

      it(`aborts during ${hook}, and reports that hook's later failure`, async () => {
        const { factory, pool, errors } = setUp();
        const [gate, controller] = [factory.gate(hook), new AbortController()];
        const borrow = pool.borrowObject({ signal: controller.signal });
        await flushMicrotasks();
        controller.abort("the client disconnected");
        await assert.rejects(borrow, (reason) => reason === "the client disconnected");
        assert.equal(factory.signals[0].aborted, false);
        gate.reject(FAILURE);
        await flushMicrotasks();
        assert.deepEqual([errors, formatCounts(pool)], [[{ error: FAILURE, hook }], "0/0"]);
      });

      it(`closes during ${hook} of a borrow: rejects at once, then destroys`, async () => {
        const { clock, factory, pool } = setUp();
        const gate = factory.gate(hook);
        const borrow = pool.borrowObject({ maxWait: 100 });
        await flushMicrotasks();
        const closes = [trackPromise(pool.close()), trackPromise(pool.close())];
        await assert.rejects(borrow, CLOSED);
        await flushMicrotasks();
        assert.deepEqual(closes.map(({ state }) => state), ["pending", "pending"]);
        assert.equal(factory.signals[0].aborted, hook === "create");
        gate.resolve();
        await flushMicrotasks();
        assert.deepEqual(closes.map(({ state }) => state), ["resolved", "resolved"]);
        assert.deepEqual([factory.takeCalls().at(-1), formatCounts(pool)], [
          "destroy 0 closed",
          "0/0",
        ]);
        assert.equal(clock.numTimers, 0);
      });
    }

    it("serves a maxWait of 0 if no hook is asynchronous, and leaves no timer or listener", async () => {
      const { clock, pool } = setUp();
      let listenerCount = 0;
      const signal = {
        aborted: false,
        addEventListener: () => listenerCount++,
        removeEventListener: () => listenerCount--,
      };
      const borrow = pool.borrowObject({ maxWait: 0, signal });
      assert.equal(listenerCount, 1);
      assert.deepEqual([await borrow, clock.numTimers, listenerCount], [{ id: 0 }, 0, 0]);
    });

    it("closes during the passivate of an add: waits for the destroy", async () => {
      const { factory, pool } = setUp();
      const [passivate, destroy] = [factory.gate("passivate"), factory.gate("destroy")];
      const add = trackPromise(pool.addObject());
      await flushMicrotasks();
      const close = trackPromise(pool.close());
      passivate.resolve();
      await flushMicrotasks();
      assert.deepEqual([factory.takeCalls().at(-1), close.state], ["destroy 0 closed", "pending"]);
      destroy.resolve();
      await flushMicrotasks();
      assert.deepEqual([add.value.code, close.state], ["POOL_CLOSED", "resolved"]);
    });

    it("does not report a create that rejects because the pool closed", async () => {
      for (
        const customError of [undefined, new DOMException("The connect was aborted", "AbortError")]
      ) {
        const { pool, errors } = setUp({
          create: ({ signal }) =>
            new Promise((_, reject) => signal.onabort = () => reject(customError ?? signal.reason)),
        });
        await Promise.all([assert.rejects(pool.borrowObject(), CLOSED), pool.close()]);
        assert.deepEqual(errors, []);
      }
    });

    it("reports a late create that fails because another pool has closed", async () => {
      const other = setUp();
      other.factory.gate("create");
      const { clock, pool, errors } = setUp({ create: () => other.pool.borrowObject() });
      const borrow = trackPromise(pool.borrowObject({ maxWait: 10 }));
      await clock.advance(10);
      other.pool.close();
      await flushMicrotasks();
      assert.equal(borrow.value.code, "BORROW_TIMEOUT");
      assert.deepEqual(errors.map(({ error, hook }) => [error.code, hook]), [[
        "POOL_CLOSED",
        "create",
      ]]);
    });
  });
}
