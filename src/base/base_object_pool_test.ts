import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { createCustomPool } from "../../tests/fixtures/pools.ts";
import { BaseObjectPool } from "./base_object_pool.ts";
import { PoolClosedError } from "../contract/errors.ts";

function createSubclassPool() {
  const { borrowObject, returnObject, calls } = createCustomPool(() => "it");
  return Object.assign(new BaseObjectPool(), { borrowObject, returnObject, calls });
}

describe("BaseObjectPool", () => {
  it("builds lease and use on a subclass's borrow and return", async () => {
    const pool = createSubclassPool();
    await (await pool.lease({ priority: 1 })).release();
    assert.equal(await pool.use((object) => object, { priority: 2 }), "it");
    assert.deepEqual(pool.calls, [
      ["borrowObject", { priority: 1 }],
      ["returnObject", "it"],
      ["borrowObject", { priority: 2 }],
      ["returnObject", "it"],
    ]);
  });

  it("is closed as soon as close is called, which can be repeated", async () => {
    const pool = createSubclassPool();
    pool.assertOpen();
    assert.equal(pool.closed, false);
    const closes = [pool.close(), pool.close()];
    assert.equal(pool.closed, true);
    assert.throws(() => pool.assertOpen(), PoolClosedError);
    await Promise.all(closes);
  });

  it("is disposed of through a subclass's close", () => {
    const closing = Promise.resolve();
    assert.equal(
      Object.assign(createSubclassPool(), { close: () => closing })[Symbol.asyncDispose](),
      closing,
    );
  });
});
