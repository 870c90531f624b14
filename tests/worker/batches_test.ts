import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { systemClock } from "../../mod.ts";
import { TIMEOUT_MS, waitUntil } from "../fixtures/wait_until.ts";
import { createGate, openGate } from "./fixtures/gate.ts";
import {
  advanceClock,
  createPool,
  createRunCounts,
  getOutcome,
  range,
  waitForArrivals,
  warmUp,
} from "./fixtures/pools.ts";

/**
 * Makes a call that stops at a gate, and `count` calls in a batch behind it.
 *
 * @param getOptions Returns the options of the call at an index. The first call has index 0.
 */
async function startBlockedBatch(pool, count, { action = "block", getOptions = () => ({}) } = {}) {
  await warmUp(pool);
  const [gate, runCounts] = [createGate(), createRunCounts(count + 1)];
  const outcomes = range(count + 1).map((index) => {
    const args = index === 0 ? [runCounts, 0, action, gate] : [runCounts, index];
    return getOutcome(pool.call("perform", args, getOptions(index)));
  });
  await waitForArrivals(gate);
  return { gate, runCounts, outcomes, [Symbol.dispose]: () => openGate(gate) };
}

/** Blocks the host, which therefore receives no reply, until the call at `index` has started. */
function blockUntilRun(runCounts, index) {
  assert.notEqual(Atomics.wait(runCounts, index, 0, TIMEOUT_MS), "timed-out");
}

describe("WorkerPool's batches", () => {
  it("let a thread run several calls while the host is blocked", async () => {
    await using pool = createPool();
    await warmUp(pool);
    const runCounts = createRunCounts(3);
    const calls = range(3).map((index) => pool.call("perform", [runCounts, index]));
    await Promise.resolve();
    blockUntilRun(runCounts, 2);
    assert.deepEqual([...runCounts], [1, 1, 1]);
    assert.deepEqual(await Promise.all(calls), [0, 1, 2]);
  });

  it("count each call as one waiter, and then as one lease and one job", async () => {
    await using pool = createPool();
    using batch = await startBlockedBatch(pool, 3);
    const { borrowedCount, returnedCount } = pool.stats;
    const events = [];
    for (const name of ["borrow", "job", "return"]) pool.on(name, () => events.push(name));
    assert.deepEqual([pool.numLeases, pool.numWaiters, pool.stats.numWaiters], [1, 3, 3]);
    openGate(batch.gate);
    assert.deepEqual(await Promise.all(batch.outcomes), [0, 1, 2, 3]);
    assert.deepEqual(events.slice(-9), range(3).flatMap(() => ["borrow", "job", "return"]));
    assert.equal(pool.stats.borrowedCount - borrowedCount, 3);
    assert.equal(pool.stats.returnedCount - returnedCount, 4);
    assert.deepEqual([pool.numLeases, pool.numWaiters], [0, 0]);
  });

  for (const action of ["block", "wait"]) {
    it(`move to a free thread 2 ms after a slow call ("${action}") has delayed them`, async () => {
      await using pool = createPool();
      using batch = await startBlockedBatch(pool, 5, { action });
      pool.configure({ maxTotal: 2 });
      await advanceClock(pool, 2);
      assert.deepEqual(await Promise.all(batch.outcomes.slice(1)), [1, 2, 3, 4, 5]);
      openGate(batch.gate);
      assert.equal(await batch.outcomes[0], 0);
      await Promise.all(range(4).map(() => pool.call("add", [1, 2])));
      assert.deepEqual([...batch.runCounts], [1, 1, 1, 1, 1, 1]);
    });
  }

  it("keep the queue position of a revoked call", async () => {
    await using pool = createPool();
    using batch = await startBlockedBatch(pool, 3);
    const order = [];
    const later = pool.call("echo", ["later"]);
    const urgent = pool.call("echo", ["urgent"], { priority: 1 });
    await advanceClock(pool, 2);
    openGate(batch.gate);
    await Promise.all(
      [later, urgent, ...batch.outcomes].map(async (call) => order.push(await call)),
    );
    assert.deepEqual(order, [0, "urgent", 1, 2, 3, "later"]);
  });

  it("keep the 'maxWait' deadline of a revoked call, and do not start its 'timeout'", async () => {
    await using pool = createPool();
    const getOptions = (index) => [{}, { maxWait: 100 }, { timeout: 1 }][index];
    using batch = await startBlockedBatch(pool, 2, { getOptions });
    await advanceClock(pool, 99);
    assert.equal(pool.numWaiters, 2);
    await advanceClock(pool, 1);
    assert.equal(pool.numWaiters, 1);
    openGate(batch.gate);
    assert.deepEqual(await Promise.all(batch.outcomes), [0, "BORROW_TIMEOUT", 2]);
    assert.deepEqual([...batch.runCounts], [1, 0, 1]);
  });

  it("reject an aborted call at once, and never run it", async () => {
    await using pool = createPool();
    const controller = new AbortController();
    const getOptions = (index) => index === 2 ? { signal: controller.signal } : {};
    using batch = await startBlockedBatch(pool, 3, { getOptions });
    controller.abort();
    assert.equal(await batch.outcomes[2], "AbortError");
    openGate(batch.gate);
    assert.deepEqual(await Promise.all(batch.outcomes), [0, 1, "AbortError", 3]);
    assert.deepEqual([...batch.runCounts], [1, 1, 0, 1]);
  });

  for (const abortedIndex of [0, 1]) {
    it(`fail only call ${abortedIndex} if it is aborted while its reply is in transit`, async () => {
      await using pool = createPool({ jobDefaults: { abortGracePeriod: 0 } });
      const controller = new AbortController();
      const getOptions = (index) => index === abortedIndex ? { signal: controller.signal } : {};
      using batch = await startBlockedBatch(pool, 2, { getOptions });
      openGate(batch.gate);
      blockUntilRun(batch.runCounts, 2);
      controller.abort();
      assert.deepEqual(
        await Promise.all(batch.outcomes),
        range(3).with(abortedIndex, "AbortError"),
      );
      assert.deepEqual([...batch.runCounts], [1, 1, 1]);
    });
  }

  it("move to a new thread if an aborted call does not stop", async () => {
    await using pool = createPool({ jobDefaults: { abortGracePeriod: 0 } });
    const controller = new AbortController();
    const getOptions = (index) => index === 0 ? { signal: controller.signal } : {};
    using batch = await startBlockedBatch(pool, 2, { action: "wait", getOptions });
    controller.abort();
    assert.deepEqual(await Promise.all(batch.outcomes), ["AbortError", 1, 2]);
  });

  it("pass each call its own clone of a common argument", async () => {
    await using pool = createPool();
    const object = { count: 0 };
    const results = await Promise.all(range(300).map(() => pool.call("incrementField", [object])));
    assert.deepEqual(new Set(results), new Set([1]));
  });

  it("fail only the call that throws or cannot be cloned", async () => {
    await using pool = createPool();
    await warmUp(pool);
    const runCounts = createRunCounts(5);
    const actions = [undefined, "throw", undefined, () => {}, undefined];
    const calls = actions.map((action, index) => pool.call("perform", [runCounts, index, action]));
    assert.deepEqual(await Promise.all(calls.map(getOutcome)), [
      0,
      "Error",
      2,
      "DataCloneError",
      4,
    ]);
    assert.deepEqual([...runCounts, pool.stats.createdCount], [1, 1, 1, 0, 1, 1]);
  });

  it("do not follow a call whose error would discard the thread", async () => {
    await using pool = createPool();
    await warmUp(pool);
    const threadId = await pool.call("getThreadId");
    const failure = getOutcome(pool.call("perform", [null, 0, "throw"], { keepOnError: false }));
    assert.notEqual(await pool.call("getThreadId"), threadId);
    assert.equal(await failure, "Error");
  });

  it("do not exceed 'maxUses'", async () => {
    await using pool = createPool({ maxUses: 100 });
    const threadIds = await Promise.all(range(250).map(() => pool.call("getThreadId")));
    const callCounts = Object.values(Object.groupBy(threadIds, String)).map(({ length }) => length);
    assert.deepEqual(callCounts, [100, 100, 50]);
  });

  it("do not put a call that follows invalidateAll() on an old thread", async () => {
    await using pool = createPool();
    await warmUp(pool, "getThreadId");
    const before = pool.call("getThreadId");
    const invalidated = pool.invalidateAll();
    assert.notEqual(await pool.call("getThreadId"), await before);
    await invalidated;
  });

  it("finish during drain(), also if they are revoked", async () => {
    await using pool = createPool();
    using batch = await startBlockedBatch(pool, 2);
    const drained = pool.drain();
    await advanceClock(pool, 2);
    openGate(batch.gate);
    assert.deepEqual(await Promise.all(batch.outcomes), [0, 1, 2]);
    await drained;
  });

  it("are rejected by close(), as other waiters are", async () => {
    await using pool = createPool();
    using batch = await startBlockedBatch(pool, 2);
    await pool.close();
    openGate(batch.gate);
    assert.deepEqual(await Promise.all(batch.outcomes), [0, "POOL_CLOSED", "POOL_CLOSED"]);
    await waitUntil("the thread to be destroyed", () => pool.numTotal === 0);
  });

  it("are served if 'maxLeasesPerObject' is raised", async () => {
    await using pool = createPool();
    using batch = await startBlockedBatch(pool, 2, { action: "wait" });
    pool.configure({ maxLeasesPerObject: 3 });
    const later = pool.call("echo", ["later"]);
    openGate(batch.gate);
    assert.deepEqual(await Promise.all([...batch.outcomes, later]), [0, 1, 2, "later"]);
    assert.deepEqual([...batch.runCounts, pool.numLeases], [1, 1, 1, 0]);
  });

  it("settle 3000 mixed calls on real timers, and run none twice", async () => {
    await using pool = createPool({ maxTotal: 3, clock: systemClock });
    const runCounts = createRunCounts(3000);
    const getAction = (index) =>
      index % 701 === 700 ? "exit" : index % 13 === 0 ? "throw" : "return";
    let nextIndex = 0;
    await Promise.all(
      range(50).map(async () => {
        while (nextIndex < runCounts.length) {
          const index = nextIndex++;
          const [controller, action] = [new AbortController(), getAction(index)];
          const isAborted = index % 7 === 3;
          const call = pool.call("perform", [runCounts, index, action], {
            signal: controller.signal,
          });
          if (isAborted) setImmediate(() => controller.abort());
          const outcome = await getOutcome(call);
          if (isAborted && outcome === "AbortError") continue;
          assert.equal(outcome, { exit: "OBJECT_LOST", throw: "Error", return: index }[action]);
          assert.equal(runCounts[index], 1);
        }
      }),
    );
    await pool.drain();
    assert.equal(Math.max(...runCounts), 1);
    assert.deepEqual([pool.numTotal, pool.numWaiters], [0, 0]);
  });
});
