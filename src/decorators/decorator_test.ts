import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { inspect } from "node:util";
import {
  createCustomKeyedPool,
  createCustomPool,
  FAILURE,
  formatCounts,
  throwFailure,
} from "../../tests/fixtures/pools.ts";
import { erodingKeyedPool, erodingPool } from "./eroding_pool.ts";
import { proxiedKeyedPool, proxiedPool } from "./proxied_pool.ts";
import { synchronizedKeyedPool, synchronizedPool } from "./synchronized_pool.ts";

const compose = (...decorators) => (pool) => decorators.reduce((inner, wrap) => wrap(inner), pool);

const DECORATORS = {
  eroding: [erodingPool, erodingKeyedPool],
  synchronized: [synchronizedPool, synchronizedKeyedPool],
  proxied: [proxiedPool, proxiedKeyedPool],
  stacked: [
    compose(proxiedPool, synchronizedPool, erodingPool, proxiedPool),
    compose(proxiedKeyedPool, synchronizedKeyedPool, erodingKeyedPool, proxiedKeyedPool),
  ],
};

for (const [name, [plain, keyed]] of Object.entries(DECORATORS)) {
  describe(`The ${name} decorator over a custom pool`, () => {
    it("forwards every call, the borrow options and the counts", async () => {
      const object = {};
      const inner = createCustomPool(() => object);
      const pool = plain(inner);
      const { signal } = new AbortController();
      const options = { signal, maxWait: 5, priority: 2, blockWhenExhausted: false };
      await pool.addObject();
      assert.equal(formatCounts(pool), "0/1");
      await pool.use(() => assert.equal(formatCounts(pool), "1/0"), options);
      await (await pool.lease()).invalidate();
      await pool.clear();
      assert.equal(pool.closed, false);
      await pool[Symbol.asyncDispose]();
      assert.equal(pool.closed, true);
      assert.deepEqual(inner.calls, [
        ["addObject"],
        ["borrowObject", options],
        ["returnObject", object],
        ["borrowObject", undefined],
        ["invalidateObject", object],
        ["clear"],
        ["close"],
      ]);
    });

    it("forwards keys", async () => {
      const pool = keyed(createCustomKeyedPool((key) => ({ key })));
      await Promise.all([pool.addObject("a"), pool.addObject("b")]);
      const lease = await pool.lease("a");
      assert.equal(lease.value.key, "a");
      assert.deepEqual([pool, pool.forKey("a"), pool.forKey("b")].map(formatCounts), [
        "1/1",
        "1/0",
        "0/1",
      ]);
      await lease.release();
      await pool.clear("b");
      assert.deepEqual([pool.numIdleFor("a"), pool.numIdleFor("b")], [1, 0]);
      await pool.clear();
      assert.equal(pool.numIdle, 0);
    });

    it("rejects if the inner pool throws", async () => {
      const inner = createCustomPool();
      const pool = plain(inner);
      const objects = [await pool.borrowObject(), await pool.borrowObject()];
      for (
        const method of [
          "returnObject",
          "invalidateObject",
          "borrowObject",
          "addObject",
          "clear",
          "close",
        ]
      ) {
        inner[method] = throwFailure;
        await assert.rejects(pool[method](objects.pop()), FAILURE);
      }
    });

    it("reflects the inner pool's closed, and forwards recordUse", async () => {
      const object = {};
      const recordedUses = [];
      const optionalMembers = {
        closed: false,
        recordUse: (value) => recordedUses.push(value === object),
      };
      const inners = [createCustomPool(() => object), createCustomKeyedPool(() => object)];
      for (const inner of inners) Object.assign(inner, optionalMembers);
      const pools = [plain(inners[0]), keyed(inners[1])];
      pools[0].recordUse(await pools[0].borrowObject());
      pools[1].recordUse(await pools[1].borrowObject("a"));
      assert.deepEqual(recordedUses, [true, true]);
      assert.deepEqual(pools.map((pool) => pool.closed), [false, false]);
      for (const inner of inners) inner.closed = true;
      assert.deepEqual(pools.map((pool) => pool.closed), [true, true]);
    });

    it("serializes to its counts, without the inner pool's members", async () => {
      const pools = [plain(createCustomPool()), keyed(createCustomKeyedPool())];
      await Promise.all([pools[0].addObject(), pools[1].addObject("secret")]);
      for (const pool of pools) {
        assert.equal(JSON.stringify(pool), '{"numActive":0,"numIdle":1,"closed":false}');
        assert.match(inspect(pool), /Pool { numActive: 0, numIdle: 1, closed: false }$/);
      }
    });

    it("throws for a value that is not its kind of pool", () => {
      assert.throws(() => plain(null), { name: "TypeError", message: /'pool' must be/ });
      assert.throws(() => plain({ ...createCustomPool(), clear: 1 }), /'pool.clear' must be/);
      assert.throws(() => plain(createCustomKeyedPool()), /must be an ObjectPool/);
      assert.throws(() => keyed(createCustomPool()), /must be a KeyedObjectPool/);
    });
  });
}
