import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { VirtualClock } from "../../testkit/virtual_clock.ts";
import { collectGarbage } from "../../tests/fixtures/pools.ts";
import { PooledSoftReference } from "./pooled_soft_reference.ts";

describe("PooledSoftReference", () => {
  it("returns its object until that is collected", async () => {
    const kept = {};
    const [held, dropped] = [new PooledSoftReference(kept), new PooledSoftReference({})];
    await collectGarbage();
    assert.equal(held.object, kept);
    assert.equal(dropped.object, undefined);
    assert.equal(dropped.reference.deref(), undefined);
  });

  it("keeps state and times, and does not consult TrackedUse", async () => {
    const clock = new VirtualClock();
    const pooled = new PooledSoftReference({ lastUsed: 99 }, { clock });
    await clock.advance(5);
    assert.equal(pooled.allocate(), true);
    assert.deepEqual([pooled.state, pooled.lastUsedTime], ["ALLOCATED", 5]);
  });

  it("reads through a new reference", () => {
    const pooled = new PooledSoftReference({});
    const other = {};
    pooled.reference = new WeakRef(other);
    assert.equal(pooled.object, other);
  });

  it("refuses a primitive, and a reference that is not weak", () => {
    assert.throws(() => new PooledSoftReference(1), { name: "TypeError", message: /'object'/ });
    assert.throws(
      () => new PooledSoftReference({}).reference = {},
      /'reference' must be a WeakRef/,
    );
  });
});
