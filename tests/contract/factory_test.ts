// How every pool and factory wrapper treats a factory: validation, destruction and async context.
import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { describe, it } from "node:test";
import { FAILURE, flushMicrotasks, formatCounts, throwFailure } from "../fixtures/pools.ts";
import { FACTORY_CONSUMERS, setUpConsumer } from "./fixtures/factory_consumers.ts";

const CLOSE_METHODS = ["close", "terminate", "kill", "end", "destroy", "dispose"];
const HOOKS = ["create", "activate", "validate", "passivate", "destroy"];

for (const [name, createPool] of Object.entries(FACTORY_CONSUMERS)) {
  const setUp = (factory, options) => setUpConsumer(createPool, factory, options);

  /** Returns which of an object's `methodNames` are called when the pool destroys it. */
  const getCalledMethods = async (methodNames, hooks) => {
    const calls = [];
    const object = {};
    for (const methodName of methodNames) {
      object[methodName] = function () {
        calls.push(this === object ? methodName : "wrong receiver");
      };
    }
    const { pool, inner } = setUp({ create: () => object, ...hooks });
    await pool.addObject();
    await inner.close();
    return calls;
  };

  describe(`With no destroy hook, ${name}`, () => {
    it("calls only the first of the disposal symbols and the close methods", async () => {
      const methodNames = [Symbol.asyncDispose, Symbol.dispose, ...CLOSE_METHODS];
      for (const [index, expected] of methodNames.entries()) {
        assert.deepEqual(await getCalledMethods(methodNames.slice(index)), [expected]);
      }
    });

    it("calls none of them once the factory has an empty destroy", async () => {
      assert.deepEqual(await getCalledMethods([Symbol.dispose, "close"], { destroy() {} }), []);
    });

    it("awaits that method, and emits its rejection", async () => {
      const close = () => flushMicrotasks().then(throwFailure);
      const { pool, inner, getErrors } = setUp({ create: () => ({ close }) });
      await pool.addObject();
      await inner.close();
      assert.deepEqual(getErrors(), [FAILURE]);
    });
  });

  describe(`A factory member that ${name} would ignore`, () => {
    // A keyed pool first sees a factory at the first call for its key.
    const addObject = async (factory) => await setUp(factory).pool.addObject();

    it("is a TypeError that names the correction", async () => {
      for (
        const [members, message] of [
          [{ reset() {} }, /'reset' to 'passivate'/],
          [{ destory() {} }, /'destory' to 'destroy'/],
          [{ maxIdle: 2 }, /'maxIdle' to the pool's options/],
        ]
      ) {
        const factory = { create: () => ({}), ...members };
        await assert.rejects(addObject(factory), { name: "TypeError", message });
      }
    });

    it("is accepted if it is the reset or close of a class", async () => {
      class Factory {
        create = () => ({});
        reset() {}
        close() {}
      }
      await assert.doesNotReject(addObject(new Factory()));
    });
  });

  describe(`The hooks of ${name}`, () => {
    it("see neither the constructing request's async context nor a caller's", async () => {
      const [storage, stores] = [new AsyncLocalStorage(), {}];
      const record = (hook) => (stores[hook] ??= new Set()).add(storage.getStore());
      const factory = Object.fromEntries(HOOKS.map((hook) => [hook, async () => {
        record(hook);
        await null;
        record(hook);
        return hook === "create" ? {} : true;
      }]));
      const { pool, inner } = storage.run("first tenant", () => setUp(factory));
      await storage.run("second tenant", async () => {
        await pool.addObject();
        assert.equal(await pool.use(() => storage.getStore()), "second tenant");
        await pool.invalidateObject(await pool.borrowObject());
        await pool.run(() => {});
        await inner.close();
      });
      assert.deepEqual(
        stores,
        Object.fromEntries(HOOKS.map((hook) => [hook, new Set([undefined])])),
      );
    });
  });

  describe(`The jobDefaults of ${name}`, () => {
    const factory = { create: () => ({}) };

    it("apply to each job that does not override them", async () => {
      const { pool, clock } = setUp(factory, { jobDefaults: { timeout: 10, keepOnError: true } });
      for (const method of ["run", "use"]) {
        await assert.rejects(pool[method](throwFailure), FAILURE);
        await flushMicrotasks();
        assert.equal(formatCounts(pool), "0/1");
      }
      await assert.rejects(pool.run(() => clock.advance(10)), { code: "JOB_TIMEOUT" });
      await flushMicrotasks();
      assert.equal(await pool.run(() => clock.advance(10).then(() => 7), { timeout: 20 }), 7);
    });

    it("are validated at construction, by name", () => {
      assert.throws(() => setUp(factory, { jobDefaults: { timeout: 0 } }), /'jobDefaults.timeout'/);
      assert.throws(() => setUp(factory, { jobDefaults: { signal: 0 } }), /'jobDefaults.signal'/);
      assert.throws(() => setUp(factory, { jobDefaults: 5 }), /'jobDefaults' must be/);
    });
  });
}
