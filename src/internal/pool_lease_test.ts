import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { createCustomPool, FAILURE, throwFailure } from "../../tests/fixtures/pools.ts";
import { NotBorrowedError } from "../contract/errors.ts";
import { acquireLease } from "./pool_lease.ts";

const END_METHODS = [
  ["release", "returnObject"],
  ["invalidate", "invalidateObject"],
  [Symbol.asyncDispose, "returnObject"],
];

describe("A lease", () => {
  for (const [endMethod, method] of END_METHODS) {
    it(`ends at once on ${String(endMethod)}, and ignores later calls`, async () => {
      const pool = createCustomPool(() => 0);
      const lease = await acquireLease(pool, { priority: 1 });
      assert.equal(lease.value, 0);
      const ended = lease[endMethod]();
      assert.throws(() => lease.value, NotBorrowedError);
      await Promise.all([ended, ...END_METHODS.map(([later]) => lease[later]())]);
      assert.deepEqual(pool.calls, [["borrowObject", { priority: 1 }], [method, 0]]);
    });

    it(`rejects from ${String(endMethod)} if the pool throws, and has still ended`, async () => {
      const lease = await acquireLease({ ...createCustomPool(), [method]: throwFailure });
      await assert.rejects(lease[endMethod](), FAILURE);
      assert.throws(() => lease.value, NotBorrowedError);
    });
  }

  it("cannot end the next borrower's lease of the same object", async () => {
    const pool = createCustomPool();
    const stale = await acquireLease(pool);
    await stale.release();
    await acquireLease(pool);
    await stale.invalidate();
    assert.equal(pool.numActive, 1);
  });

  it("rejects if the borrow throws", async () => {
    await assert.rejects(acquireLease(createCustomPool(throwFailure)), FAILURE);
  });
});
