import assert from "node:assert/strict";
import { describe, it } from "node:test";
import {
  erodingKeyedPool,
  GenericKeyedObjectPool,
  proxiedKeyedPool,
  synchronizedKeyedPool,
} from "../../mod.ts";
import { flushMicrotasks, throwFailure } from "../../tests/fixtures/pools.ts";

const WRAPPERS = {
  "a keyed pool": (pool) => pool,
  "a proxied pool": proxiedKeyedPool,
  "an eroding pool": erodingKeyedPool,
  "a synchronized pool": synchronizedKeyedPool,
};

/** Each way to hold a lease under `key` for the duration of `callback`. */
const BORROWS = {
  run: (pool, key, callback) => pool.run(key, callback),
  use: (pool, key, callback) => pool.use(key, callback),
  forKey: (pool, key, callback) => pool.forKey(key).run(callback),
  stream: async (pool, key, callback) =>
    Array.fromAsync(
      await pool.stream(key, function* () {
        yield callback();
      }),
    ),
  async lease(pool, key, callback) {
    await using _lease = await pool.lease(key);
    callback();
  },
};

function createPool() {
  const options = { keyOf: (url) => url.host, maxTotalPerKey: 1 };
  return new GenericKeyedObjectPool(() => ({ create: () => ({}) }), options);
}

for (const [kind, wrap] of Object.entries(WRAPPERS)) {
  describe(`The key of a lease on ${kind}`, () => {
    for (const [name, borrow] of Object.entries(BORROWS)) {
      it(`is resolved once by ${name}(), even if the callback changes it`, async () => {
        for (const end of [() => {}, throwFailure]) {
          await using inner = createPool();
          const url = { host: "a" };
          await Promise.allSettled([borrow(wrap(inner), url, () => (url.host = "b", end()))]);
          await flushMicrotasks();
          assert.deepEqual([url.host, inner.numActive], ["b", 0]);
        }
      });
    }

    it("is resolved once if it changes during the wait", async () => {
      await using inner = createPool();
      const [pool, url] = [wrap(inner), { host: "a" }];
      const lease = await pool.lease({ host: "a" });
      const job = pool.run(url, () => "done");
      await flushMicrotasks();
      url.host = "b";
      await lease.release();
      assert.equal(await job, "done");
      await flushMicrotasks();
      assert.deepEqual([inner.numActive, inner.numIdleFor({ host: "a" })], [0, 1]);
    });
  });
}
