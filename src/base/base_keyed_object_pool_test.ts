import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { createCustomKeyedPool, formatCounts } from "../../tests/fixtures/pools.ts";
import { BaseKeyedObjectPool } from "./base_keyed_object_pool.ts";
import { BaseObjectPool } from "./base_object_pool.ts";
import { PoolClosedError } from "../contract/errors.ts";

function createSubclassPool() {
  const { close: _, ...members } = createCustomKeyedPool((key) => `of ${key}`);
  return Object.assign(new BaseKeyedObjectPool(), members);
}

describe("BaseKeyedObjectPool", () => {
  it("ends lease() and use() under the key of their borrow", async () => {
    const pool = createSubclassPool();
    await (await pool.lease("a", { priority: 1 })).invalidate();
    assert.equal(await pool.use("b", (object) => object, { priority: 2 }), "of b");
    assert.deepEqual([pool.of("a").calls, pool.of("b").calls], [
      [["borrowObject", { priority: 1 }], ["invalidateObject", "of a"]],
      [["borrowObject", { priority: 2 }], ["returnObject", "of b"]],
    ]);
  });

  it("is closed by disposal", async () => {
    const pool = createSubclassPool();
    pool.assertOpen();
    await pool[Symbol.asyncDispose]();
    assert.equal(pool.closed, true);
    assert.throws(() => pool.assertOpen(), PoolClosedError);
  });
});

describe("forKey", () => {
  it("is a plain pool that counts and affects one key", async () => {
    const pool = createSubclassPool();
    const view = pool.forKey(0);
    assert.ok(view instanceof BaseObjectPool);
    await Promise.all([pool.addObject(1), view.addObject()]);
    assert.equal(formatCounts(view), "0/1");
    await view.use(() => assert.equal(formatCounts(view), "1/0"), { maxWait: 5 });
    await view.invalidateObject(await view.borrowObject());
    await view.clear();
    assert.deepEqual(pool.of(0).calls, [
      ["addObject"],
      ["borrowObject", { maxWait: 5 }],
      ["returnObject", "of 0"],
      ["borrowObject", undefined],
      ["invalidateObject", "of 0"],
      ["clear"],
    ]);
    assert.deepEqual(pool.of(1).calls, [["addObject"]]);
  });

  it("once closed refuses borrows, accepts returns and leaves the keyed pool open", async () => {
    const pool = createSubclassPool();
    const view = pool.forKey("a");
    const lease = await view.lease();
    await view.close();
    await assert.rejects(view.borrowObject(), PoolClosedError);
    await assert.rejects(view.addObject(), PoolClosedError);
    await lease.release();
    assert.deepEqual([view.closed, pool.closed, pool.forKey("a").closed], [true, false, false]);
    assert.equal(pool.numIdleFor("a"), 1);
  });

  it("closes with the keyed pool", async () => {
    const pool = createSubclassPool();
    const view = pool.forKey("a");
    await pool.close();
    await assert.rejects(view.borrowObject(), PoolClosedError);
  });

  it("refuses a nullish key, with which clear() would clear every key", () => {
    for (const key of [null, undefined]) {
      assert.throws(() => createSubclassPool().forKey(key), {
        name: "TypeError",
        message: /'key'/,
      });
    }
  });
});
