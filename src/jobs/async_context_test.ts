import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { describe, it } from "node:test";
import { GenericKeyedObjectPool, GenericObjectPool } from "../../mod.ts";
import { flushMicrotasks, hang, KINDS, setUp, trackPromise } from "../../tests/fixtures/jobs.ts";

const storage = new AsyncLocalStorage();

for (const kind of KINDS) {
  describe(`The async context on ${kind}`, () => {
    it("of a generator is its caller's, on a read and on a cancel", async () => {
      const { pool } = setUp(kind);
      const stores = [];
      const stream = await storage.run("caller", () =>
        pool.stream(async function* () {
          try {
            while (true) yield stores.push(storage.getStore());
          } finally {
            stores.push(storage.getStore());
          }
        }));
      await storage.run("reader", async () => {
        const reader = stream.getReader();
        await reader.read();
        await reader.read();
        await reader.cancel();
      });
      await flushMicrotasks();
      assert.deepEqual(stores, ["caller", "caller", "caller"]);
    });

    for (const method of ["run", "use"]) {
      it(`of a lease.signal listener in ${method}() is its own if another borrow revokes it`, async () => {
        const abandoned = { removeAbandonedOnBorrow: true, removeAbandonedTimeout: 1_000 };
        const { pool, clock } = setUp(kind, { abandoned });
        const stores = [];
        function listenAndHang(_, lease) {
          lease.signal.addEventListener("abort", () => stores.push(storage.getStore()));
          return hang();
        }
        trackPromise(storage.run("owner", () => pool[method](listenAndHang)));
        await clock.advance(2_000);
        await storage.run("other", () => pool.lease());
        assert.deepEqual(stores, ["owner"]);
      });
    }
  });
}

describe("The hooks of a pool that a request has constructed", () => {
  const POOLS = {
    "a generic pool": (factory) => new GenericObjectPool(factory),
    "a keyed pool": (factory) => new GenericKeyedObjectPool(() => factory).forKey("key"),
  };
  for (const [name, createPool] of Object.entries(POOLS)) {
    it(`see no request's store, on ${name}`, async () => {
      const calls = new Set();
      const hooks = ["create", "activate", "passivate", "destroy"];
      const factory = Object.fromEntries(
        hooks.map((hook) => [hook, () => (calls.add(`${hook} ${storage.getStore()}`), {})]),
      );
      let pool;
      for (const tenant of ["first", "second"]) {
        await storage.run(tenant, () => (pool ??= createPool(factory)).use(() => {}));
      }
      await storage.run("third", () => pool.clear());
      assert.deepEqual([...calls], hooks.map((hook) => `${hook} undefined`));
    });
  }
});
