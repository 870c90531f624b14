// The `invalidate` of the create context, on every pool and through every factory wrapper.
import assert from "node:assert/strict";
import { EventEmitter, once } from "node:events";
import { describe, it } from "node:test";
import {
  GenericObjectPool,
  sharedLimitFactory,
  SoftReferenceObjectPool,
  synchronizedPooledFactory,
} from "../../mod.ts";
import { hang, InvalidatingFactory } from "../fixtures/jobs.ts";
import {
  collectGarbage,
  countLiveReferences,
  flushMicrotasks,
  formatCounts,
  trackPromise,
} from "../fixtures/pools.ts";
import { createPermit, FACTORY_CONSUMERS, setUpConsumer } from "./fixtures/factory_consumers.ts";

const CAUSE = new Error("the socket was reset");

for (const [name, createPool] of Object.entries(FACTORY_CONSUMERS)) {
  const setUp = (factory = new InvalidatingFactory()) => setUpConsumer(createPool, factory);

  describe(`invalidate() on ${name}`, () => {
    it("allows create to pass its context as the options of a borrow", async () => {
      const inner = new GenericObjectPool({ create: () => ({}) });
      for (const toOptions of [(context) => context, (context) => ({ ...context, maxWait: 50 })]) {
        const { pool } = setUp({ create: (context) => inner.borrowObject(toOptions(context)) });
        assert.deepEqual(await pool.borrowObject(), {});
      }
    });

    it("rejects the borrower with the error of a failed connect", async () => {
      const socket = new EventEmitter();
      const { pool, getErrors } = setUp({
        async create({ signal, invalidate }) {
          socket.on("error", invalidate);
          await once(socket, "connect", { signal });
          return socket;
        },
      });
      const borrow = trackPromise(pool.borrowObject());
      await flushMicrotasks();
      socket.emit("error", CAUSE);
      await flushMicrotasks();
      assert.deepEqual([borrow.value, formatCounts(pool), getErrors()], [CAUSE, "0/0", []]);
    });

    for (const when of ["synchronously", "later"]) {
      it(`destroys, and never lends, an object that is invalidated in create ${when}`, async () => {
        const { pool, factory, getErrors } = setUp();
        if (when === "synchronously") factory.script.create = () => factory.invalidators[0](CAUSE);
        const gate = when === "later" && factory.gate("create");
        const borrow = trackPromise(pool.borrowObject());
        await flushMicrotasks();
        if (gate) {
          factory.invalidators[0](CAUSE);
          gate.resolve();
        }
        await flushMicrotasks();
        assert.deepEqual([borrow.value.code, borrow.value.cause], ["UNUSABLE_OBJECT", CAUSE]);
        assert.deepEqual([factory.takeCalls(), getErrors()], [
          ["create", "destroy 0 invalidated"],
          [],
        ]);
      });
    }

    it("rejects an add whose object is invalidated in create", async () => {
      const { pool, factory } = setUp();
      factory.script.create = () => factory.invalidators[0](CAUSE);
      await assert.rejects(pool.addObject(), { code: "UNUSABLE_OBJECT", cause: CAUSE });
      assert.equal(formatCounts(pool), "0/0");
    });

    it("aborts a create that hangs after its object is invalidated", async () => {
      const { pool, factory, clock } = setUp();
      factory.script.create = hang;
      const borrow = trackPromise(pool.borrowObject());
      await flushMicrotasks();
      factory.invalidators[0](CAUSE);
      await clock.advance(1);
      assert.equal(factory.signals[0].reason, CAUSE);
      assert.deepEqual([borrow.value.code, borrow.value.cause], ["UNUSABLE_OBJECT", CAUSE]);
    });

    it("destroys an idle object, and no other, and reports the cause once", async () => {
      const { pool, factory, getErrors } = setUp();
      await pool.addObject();
      await pool.addObject();
      factory.invalidators[1](CAUSE);
      factory.invalidators[1](new Error("a second cause"));
      await flushMicrotasks();
      assert.deepEqual([factory.takeDestroyCalls(), getErrors()], [["destroy 1 invalidated"], [
        CAUSE,
      ]]);
      assert.deepEqual([(await pool.borrowObject()).id, factory.signals[1].aborted], [0, false]);
    });

    it("reports nothing if there is no cause", async () => {
      const { pool, factory, getErrors } = setUp();
      await pool.addObject();
      factory.invalidators[0]();
      await flushMicrotasks();
      assert.deepEqual([formatCounts(pool), getErrors()], ["0/0", []]);
    });

    for (const hook of ["activate", "validate"]) {
      it(`lends another object if one is invalidated in ${hook}, and destroys it after that`, async () => {
        const { pool, factory, getErrors } = setUp();
        await pool.addObject();
        const gate = factory.gate(hook);
        const borrow = trackPromise(pool.borrowObject());
        await flushMicrotasks();
        factory.invalidators[0](CAUSE);
        await flushMicrotasks();
        assert.deepEqual(factory.takeDestroyCalls(), []);
        gate.resolve();
        await flushMicrotasks();
        assert.deepEqual([borrow.value.id, factory.takeDestroyCalls()], [1, [
          "destroy 0 invalidated",
        ]]);
        assert.deepEqual(getErrors(), [CAUSE]);
      });

      it(`lends another object if ${hook} itself calls invalidate`, async () => {
        const { pool, factory } = setUp();
        await pool.addObject();
        factory.script[hook] = () => (factory.invalidators[0](CAUSE), true);
        assert.equal((await pool.borrowObject()).id, 1);
        assert.deepEqual(factory.takeDestroyCalls(), ["destroy 0 invalidated"]);
      });
    }

    it("does not keep an object that is invalidated in passivate", async () => {
      const { pool, factory, getErrors } = setUp();
      const object = await pool.borrowObject();
      const gate = factory.gate("passivate");
      const returned = pool.returnObject(object);
      await flushMicrotasks();
      factory.invalidators[0](CAUSE);
      gate.resolve();
      await returned;
      assert.deepEqual([formatCounts(pool), factory.takeDestroyCalls()], ["0/0", [
        "destroy 0 invalidated",
      ]]);
      assert.deepEqual(getErrors(), [CAUSE]);
    });

    it("destroys an active object once, whatever its borrower does next", async () => {
      const { pool, factory, getErrors } = setUp();
      const object = await pool.borrowObject();
      factory.invalidators[0](CAUSE);
      assert.equal(formatCounts(pool), "0/0");
      await pool.returnObject(object);
      await pool.invalidateObject(object);
      await flushMicrotasks();
      assert.deepEqual([factory.takeDestroyCalls(), getErrors()], [["destroy 0 invalidated"], [
        CAUSE,
      ]]);
    });

    it("aborts the signal of the object's lease", async () => {
      const { pool, factory } = setUp();
      const [lease, other] = [await pool.lease(), await pool.lease()];
      factory.invalidators[0](CAUSE);
      const { code, cause } = lease.signal.reason;
      assert.deepEqual([code, cause, other.signal.aborted], ["OBJECT_LOST", CAUSE, false]);
      await lease.release();
      assert.equal(formatCounts(pool), "1/0");
    });

    it("has a different message from invalidateObject, which also aborts that signal", async () => {
      const { pool } = setUp();
      const lease = await pool.lease();
      await pool.invalidateObject(lease.value);
      assert.match(lease.signal.reason.message, /'invalidateObject'/);
    });

    it("does nothing during destroy, after it, or after the pool has closed", async () => {
      const { pool, inner, factory, getErrors } = setUp();
      for (let count = 0; count < 3; count++) await pool.addObject();
      factory.script.destroy = ({ id }) => id === 0 && factory.invalidators[0](CAUSE);
      await pool.clear();
      factory.invalidators[1](CAUSE);
      await inner.close();
      factory.invalidators[2](CAUSE);
      await flushMicrotasks();
      assert.deepEqual([factory.takeDestroyCalls().length, getErrors()], [3, []]);
    });

    it("does not affect a later object that has the same value", async () => {
      const invalidators = [];
      const { pool } = setUp({ create: ({ invalidate }) => (invalidators.push(invalidate), 3) });
      await pool.invalidateObject(await pool.borrowObject());
      await pool.addObject();
      invalidators[0](CAUSE);
      await flushMicrotasks();
      assert.equal(formatCounts(pool), "0/1");
    });

    it("does not throw if destroy or a listener does", async () => {
      const { pool, inner, factory, getErrors } = setUp();
      const destroyError = new Error("destroy failed");
      await pool.addObject();
      factory.script.destroy = () => assert.fail(destroyError);
      inner.on("error", () => assert.fail("The listener failed"));
      factory.invalidators[0](CAUSE);
      await flushMicrotasks();
      assert.deepEqual(new Set(getErrors()), new Set([destroyError, CAUSE]));
    });
  });
}

describe("invalidate()", () => {
  it("does not keep a soft pool's idle object from being collected", async () => {
    const [invalidators, references] = [[], []];
    const pool = new SoftReferenceObjectPool({
      create({ invalidate }) {
        invalidators.push(invalidate);
        return references[references.push(new WeakRef({})) - 1].deref();
      },
    }, { strongFor: 0 });
    await pool.use(() => {});
    await collectGarbage();
    assert.equal(countLiveReferences(references), 0);
    invalidators[0]();
    assert.equal(formatCounts(pool), "0/0");
  });

  it("is not needed by a wrapper that is called with a signal alone", async () => {
    const { signal } = new AbortController();
    const factory = { create: (context) => context };
    for (
      const wrapped of [
        synchronizedPooledFactory(factory),
        sharedLimitFactory(factory, createPermit),
      ]
    ) {
      assert.equal((await wrapped.create({ signal })).signal, signal);
    }
  });
});
