import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { RUNTIME } from "../fixtures/subprocess.ts";
import { waitUntil } from "../fixtures/wait_until.ts";
import { createGate, openGate } from "./fixtures/gate.ts";
import {
  advanceClock,
  createPool,
  createRunCounts,
  getOutcome,
  range,
  toModuleUrl,
  waitForArrivals,
} from "./fixtures/pools.ts";

/** Leaves the pool's thread idle, unable to receive calls, and set to exit when the gate opens. */
async function prepareExit(pool) {
  const gate = createGate();
  await pool.call("exitAfterReply", [gate]);
  await waitForArrivals(gate);
  return gate;
}

describe("A thread of a WorkerPool that crashes", () => {
  it("fails 4 of 1000 calls with 4 crashes, and runs each call once", async () => {
    await using pool = createPool({ maxTotal: 2 });
    const runCounts = createRunCounts(1000);
    const isCrash = (index) => index % 250 === 200;
    const calls = range(1000).map((index) =>
      getOutcome(pool.call("perform", [runCounts, index, isCrash(index) ? "exit" : "return"]))
    );
    const expected = range(1000).map((index) => isCrash(index) ? "OBJECT_LOST" : index);
    assert.deepEqual(await Promise.all(calls), expected);
    assert.deepEqual(new Set(runCounts), new Set([1]));
    assert.equal(pool.stats.cutShortCount, 4);
  });

  for (
    const [name, argument, cause] of [
      ["exitThread", 3, /exited with code 3/],
      ["throwUncaught", "Expected crash", /Expected crash/],
    ]
  ) {
    it(`passes the cause to the caller of ${name}(), and is replaced`, async () => {
      await using pool = createPool();
      await assert.rejects(pool.call(name, [argument]), (error) => {
        assert.equal(error.code, "OBJECT_LOST");
        assert.match(error.message, new RegExp(`^Cannot finish task "${name}" on the pool`));
        assert.match(error.cause.message, cause);
        return true;
      });
      assert.equal(await pool.call("add", [1, 2]), 3);
    });
  }

  it("fails no call if it is idle, and the pool emits the cause", async () => {
    await using pool = createPool();
    const event = new Promise((resolve) => pool.on("error", resolve));
    const gate = await prepareExit(pool);
    openGate(gate);
    await waitUntil("the thread to be destroyed", () => pool.numTotal === 0);
    assert.match((await event).error.message, /exited with code 1/);
    assert.equal(await pool.call("add", [1, 2]), 3);
  });

  it("passes on the calls and streams that it had not started, in order, during drain()", async () => {
    await using pool = createPool();
    pool.on("error", () => {});
    const gate = await prepareExit(pool);
    const order = [];
    const calls = [
      pool.stream("countTo", [1]).then((stream) => {
        order.push("stream");
        return Array.fromAsync(stream);
      }),
      pool.call("echo", [2]).finally(() => order.push("call")),
    ];
    await advanceClock(pool, 0);
    const drained = pool.drain();
    openGate(gate);
    assert.deepEqual(await Promise.all(calls), [[1], 2]);
    await drained;
    assert.deepEqual(order, ["stream", "call"]);
    assert.equal(pool.stats.cutShortCount, 0);
  });

  it("fails a call whose arguments it had been transferred", async () => {
    await using pool = createPool();
    const gate = await prepareExit(pool);
    const bytes = new Uint8Array(1);
    const outcome = getOutcome(pool.call("echo", [bytes], { transfer: [bytes.buffer] }));
    await advanceClock(pool, 0);
    openGate(gate);
    assert.equal(await outcome, "OBJECT_LOST");
  });

  it("fails every call that overlaps on it", async () => {
    await using pool = createPool({ maxLeasesPerObject: 3 });
    const gate = createGate();
    const calls = [
      pool.call("wait", [gate]),
      pool.call("wait", [gate]),
      pool.call("exitThread", [1]),
    ];
    const queued = pool.call("add", [1, 2]);
    assert.deepEqual(await Promise.all(calls.map(getOutcome)), Array(3).fill("OBJECT_LOST"));
    assert.equal(await queued, 3);
  });

  it("is not replaced without end if every thread exits before its first call", async () => {
    const module =
      `const { millpondPort: port } = process.getBuiltinModule("node:worker_threads").workerData;
      Object.defineProperty(port, "onmessage", { set: () => port.addEventListener("message", () => process.exit()) });
      port.start();`;
    await using pool = createPool({}, toModuleUrl(module));
    pool.on("error", () => {});
    assert.equal(await getOutcome(pool.call("add", [1, 2])), "OBJECT_LOST");
    assert.equal(pool.stats.createdCount, 4);
  });

  it("fails one call for exceeding 'resourceLimits'", { skip: RUNTIME !== "node" }, async () => {
    const module = `export function allocate(count) {
      return Array.from({ length: count }, () => new Array(1000).fill(0)).length;
    }`;
    const resourceLimits = { maxOldGenerationSizeMb: 16 };
    await using pool = createPool({ resourceLimits }, toModuleUrl(module));
    const error = await pool.call("allocate", [20_000]).catch((error) => error);
    assert.deepEqual([error.code, error.cause.code], ["OBJECT_LOST", "ERR_WORKER_OUT_OF_MEMORY"]);
    assert.equal(await pool.call("allocate", [1]), 1);
  });
});
