import assert from "node:assert/strict";
import { after, describe, it } from "node:test";
import { waitUntil } from "../fixtures/wait_until.ts";
import { countArrivals, createGate } from "./fixtures/gate.ts";
import { advanceClock, createPool, waitForArrivals } from "./fixtures/pools.ts";

describe("WorkerPool.stream()", () => {
  const pool = createPool();
  after(() => pool.drain());

  async function assertThreadReused() {
    assert.equal(await pool.call("add", [1, 2]), 3);
    assert.deepEqual([pool.stats.createdCount, pool.numActive], [1, 0]);
  }

  it("delivers the chunks of a generator, and holds one lease until they end", async () => {
    const stream = await pool.stream("countTo", [3]);
    assert.equal(pool.numActive, 1);
    assert.deepEqual(await Array.fromAsync(stream), [1, 2, 3]);
    assert.equal(pool.numActive, 0);
  });

  it("delivers a ReadableStream as the body of a Response", async () => {
    const body = await pool.stream("openReadableStream", ["text"]);
    assert.equal(await new Response(body).text(), "text");
  });

  it("transfers a chunk", async () => {
    const [bytes] = await Array.fromAsync(await pool.stream("yieldBytes"));
    assert.deepEqual([...bytes], [1, 2, 3]);
    assert.equal(await pool.call("getLastByteLength"), 0);
  });

  it("produces one chunk for each read, and closes the generator on cancel()", async () => {
    const [progress, cleanup] = [createGate(), createGate()];
    const reader = (await pool.stream("countTo", [Infinity, progress, cleanup])).getReader();
    assert.deepEqual([(await reader.read()).value, (await reader.read()).value], [1, 2]);
    await reader.cancel();
    await assertThreadReused();
    assert.deepEqual([countArrivals(progress), countArrivals(cleanup)], [2, 1]);
  });

  for (
    const [trigger, options, expected] of [
      ["'signal'", {}, { name: "AbortError" }],
      ["'timeout'", { timeout: 100 }, { code: "JOB_TIMEOUT", message: /task "countTo"/ }],
      ["'readTimeout'", { readTimeout: 100 }, /task "countTo" .* 'readTimeout'/],
    ]
  ) {
    it(`closes the generator and keeps the thread after ${trigger}`, async () => {
      const [controller, cleanup] = [new AbortController(), createGate()];
      const { signal } = controller;
      const stream = await pool.stream("countTo", [9, undefined, cleanup], { signal, ...options });
      const reader = stream.getReader();
      await reader.read();
      await advanceClock(pool, 100);
      controller.abort();
      await assert.rejects(reader.read(), expected);
      await waitForArrivals(cleanup);
      await assertThreadReused();
    });
  }

  for (
    const [action, expected] of [
      ["throw", { code: "SOURCE" }],
      ["function", { name: "DataCloneError", message: /a chunk cannot be cloned/ }],
    ]
  ) {
    it(`delivers the earlier chunks before the error for "${action}"`, async () => {
      const reader = (await pool.stream("yieldThen", [action])).getReader();
      assert.equal((await reader.read()).value, "first");
      await assert.rejects(reader.read(), expected);
      await assertThreadReused();
    });
  }

  for (const kind of ["web", "node"]) {
    it(`cancels a ${kind} stream during a read, and keeps the thread`, async () => {
      const [progress, cleanup] = [createGate(), createGate()];
      const reader = (await pool.stream("openSilentStream", [kind, progress, cleanup])).getReader();
      reader.read();
      await waitForArrivals(progress);
      await reader.cancel();
      await waitForArrivals(cleanup);
      await assertThreadReused();
      assert.equal(countArrivals(cleanup), 1);
    });
  }

  it("keeps the thread if a generator sees the abort in a synchronous loop", async () => {
    const gate = createGate();
    const reader = (await pool.stream("pollSignalInGenerator", [gate])).getReader();
    reader.read();
    await waitForArrivals(gate);
    await reader.cancel();
    await assertThreadReused();
  });

  it("keeps the thread if a Node stream fails before its first read", async () => {
    const stream = await pool.stream("openFailingNodeStream");
    await assert.rejects(Array.fromAsync(stream), { code: "SOURCE" });
    await assertThreadReused();
  });

  it("rejects if the task is unknown, throws or returns no iterator", async () => {
    await assert.rejects(pool.stream("missing"), /no such function/);
    await assert.rejects(pool.stream("throwDetailed"), { code: "QUOTA" });
    await assert.rejects(pool.stream("echo", [[1]]), { name: "TypeError", message: /use 'call'/ });
    await assertThreadReused();
  });

  it("fails the reader if the thread exits", async () => {
    await using pool = createPool();
    const reader = (await pool.stream("yieldThen", ["exit"])).getReader();
    await reader.read();
    await assert.rejects(reader.read(), { code: "OBJECT_LOST" });
    await waitUntil("the thread to be destroyed", () => pool.numTotal === 0);
  });
});
