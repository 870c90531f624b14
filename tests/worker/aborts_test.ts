import assert from "node:assert/strict";
import { getEventListeners } from "node:events";
import { describe, it } from "node:test";
import { countArrivals, createGate, openGate } from "./fixtures/gate.ts";
import { advanceClock, createPool, getOutcome, waitForArrivals } from "./fixtures/pools.ts";

describe("WorkerPool's 'signal'", () => {
  it("rejects at once if it has aborted, and starts no thread", async () => {
    await using pool = createPool();
    const signal = AbortSignal.abort(new Error("Client left"));
    await assert.rejects(pool.call("add", [1, 2], { signal }), /Client left/);
    assert.equal(pool.numTotal, 0);
  });

  it("removes a queued call, which never runs", async () => {
    await using pool = createPool();
    const [gate, controller] = [createGate(), new AbortController()];
    const running = pool.call("block", [gate]);
    const queued = pool.call("block", [gate], { signal: controller.signal });
    await waitForArrivals(gate);
    controller.abort();
    await assert.rejects(queued, { name: "AbortError" });
    openGate(gate);
    assert.equal(await running, await pool.call("getThreadId"));
    assert.equal(countArrivals(gate), 1);
  });

  it("lets the task clean up, and keeps the thread", async () => {
    await using pool = createPool();
    const [gate, cleanup, controller] = [createGate(), createGate(), new AbortController()];
    const call = pool.call("cleanUpOnAbort", [gate, cleanup], { signal: controller.signal });
    await waitForArrivals(gate);
    controller.abort(new Error("Client left"));
    await assert.rejects(call, /Client left/);
    await pool.call("getThreadId");
    assert.equal(countArrivals(cleanup), 1);
    assert.deepEqual([pool.stats.createdCount, pool.stats.cutShortCount], [1, 1]);
  });

  for (const member of ["throwIfAborted", "aborted"]) {
    it(`reaches a synchronous loop through this.signal.${member}`, async () => {
      await using pool = createPool();
      const [gate, controller] = [createGate(), new AbortController()];
      const call = pool.call("pollSignal", [gate, member], { signal: controller.signal });
      await waitForArrivals(gate);
      controller.abort();
      await assert.rejects(call, { name: "AbortError" });
      await pool.call("getThreadId");
      assert.equal(pool.stats.createdCount, 1);
    });
  }

  it("has no listener left after its calls", async () => {
    await using pool = createPool();
    const { signal } = new AbortController();
    await Promise.all(Array.from({ length: 300 }, () => pool.call("add", [1, 2], { signal })));
    assert.equal(getEventListeners(signal, "abort").length, 0);
  });
});

describe("WorkerPool's 'timeout'", () => {
  it("rejects at once, and replaces the thread after 'abortGracePeriod' (1000 ms)", async () => {
    await using pool = createPool({ name: "images" });
    const gate = createGate();
    const call = assert.rejects(pool.call("wait", [gate], { timeout: 200 }), {
      code: "JOB_TIMEOUT",
      message: /pool "images".*'timeout'.*200 ms/,
    });
    await waitForArrivals(gate);
    await advanceClock(pool, 200);
    await call;
    await advanceClock(pool, 999);
    assert.equal(pool.numActive, 1);
    await advanceClock(pool, 1);
    assert.equal(await pool.call("add", [1, 2]), 3);
    assert.deepEqual([pool.stats.createdCount, pool.stats.destroyedCount], [2, 1]);
  });

  it("replaces a thread that is blocked in a synchronous task", async () => {
    await using pool = createPool({ jobDefaults: { timeout: 200, abortGracePeriod: 0 } });
    const gate = createGate();
    try {
      const outcome = getOutcome(pool.call("block", [gate]));
      await waitForArrivals(gate);
      await advanceClock(pool, 200);
      assert.equal(await outcome, "JOB_TIMEOUT");
      assert.equal(await pool.call("add", [1, 2]), 3);
    } finally {
      openGate(gate);
    }
  });

  it("drops the late result, and resolves the next call with its own", async () => {
    await using pool = createPool();
    const gate = createGate();
    const outcome = getOutcome(pool.call("block", [gate], { timeout: 200 }));
    await waitForArrivals(gate);
    await advanceClock(pool, 200);
    const next = pool.call("echo", ["own result"]);
    openGate(gate);
    assert.deepEqual([await outcome, await next], ["JOB_TIMEOUT", "own result"]);
    assert.equal(pool.stats.createdCount, 1);
  });
});
