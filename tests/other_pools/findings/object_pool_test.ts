import { ObjectPool } from "@smikhalevski/object-pool";
import assert from "node:assert/strict";
import { describe, it } from "node:test";

describe("@smikhalevski/object-pool", () => {
  it("lends undefined after its factory has thrown", () => {
    const pool = new ObjectPool(() => assert.fail("down"));
    assert.throws(() => pool.take(), /down/);
    assert.equal(pool.take(), undefined);
  });

  it("throws from release if the reset throws", () => {
    const pool = new ObjectPool(() => ({}), () => assert.fail("down"));
    assert.throws(() => pool.release(pool.take()), /down/);
  });
});
