import assert from "node:assert/strict";
import { describe, it } from "node:test";
import {
  createCustomKeyedPool,
  createCustomPool,
  FAILURE,
  flushMicrotasks,
  RecordingFactory,
  throwFailure,
} from "../../tests/fixtures/pools.ts";
import { StackObjectPool } from "../unbounded/stack_object_pool.ts";
import { prefill, prefillKeyed } from "./prefill.ts";

describe("prefill", () => {
  it("adds objects in sequence", async () => {
    const factory = new RecordingFactory();
    const pool = new StackObjectPool(factory);
    const gate = factory.gate("create");
    const filled = prefill(pool, 3);
    await flushMicrotasks();
    assert.deepEqual(factory.takeCalls(), ["create"]);
    gate.resolve();
    await filled;
    await prefill(pool, 0);
    assert.equal(pool.numIdle, 3);
  });

  it("stops at the first failure", async () => {
    let createCount = 0;
    const pool = createCustomPool(() => ++createCount === 2 ? throwFailure() : {});
    await assert.rejects(prefill(pool, 5), FAILURE);
    assert.deepEqual([createCount, pool.numIdle], [2, 1]);
  });

  it("fills the keys in sequence", async () => {
    const createdKeys = [];
    await prefillKeyed(createCustomKeyedPool((key) => createdKeys.push(key)), new Set(["a", 0]), 2);
    assert.deepEqual(createdKeys, ["a", "a", 0, 0]);
  });

  it("does not fill the later keys after a failure", async () => {
    const pool = createCustomKeyedPool((key) => key === "down" ? throwFailure() : {});
    await assert.rejects(prefillKeyed(pool, ["a", "down", "b"], 2), FAILURE);
    assert.deepEqual([pool.numIdleFor("a"), pool.numIdleFor("b")], [2, 0]);
  });

  it("names an invalid argument before it adds anything", async () => {
    const pool = createCustomKeyedPool();
    await assert.rejects(prefill(undefined, 1), { name: "TypeError", message: /'pool'/ });
    await assert.rejects(prefill(pool.of("a"), Infinity), {
      name: "RangeError",
      message: /'count'/,
    });
    await assert.rejects(prefillKeyed(pool, ["a"], -1), { name: "RangeError", message: /'count'/ });
    await assert.rejects(prefillKeyed(pool, "ab", 1), { name: "TypeError", message: /'keys'/ });
    await assert.rejects(prefillKeyed(pool, ["a", null], 1), /'keys\[1\]'/);
    assert.equal(pool.numIdle, 0);
  });
});
