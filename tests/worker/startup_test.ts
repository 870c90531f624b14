import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { Worker as NodeWorker } from "node:worker_threads";
import { exposeTasks } from "../../mod.ts";
import { waitUntil } from "../fixtures/wait_until.ts";
import { createGate, openGate } from "./fixtures/gate.ts";
import {
  advanceClock,
  createPool,
  getFixtureUrl,
  getOutcome,
  toModuleUrl,
  waitForArrivals,
} from "./fixtures/pools.ts";

const createGatedWorker = (gate) =>
  new NodeWorker(getFixtureUrl("gated_worker"), { workerData: { gate } });

describe("WorkerPool's start-up", () => {
  it("loses no call to a module with a top-level await", async () => {
    const module = `await new Promise((resolve) => setTimeout(resolve, 20));
      export const double = (value) => 2 * value;`;
    await using pool = createPool({}, toModuleUrl(module));
    const calls = [1, 2, 3].map((value) => pool.call("double", [value]));
    assert.deepEqual(await Promise.all(calls), [2, 4, 6]);
  });

  it("does not count a start-up of 400 ms towards a 'timeout' of 200 ms", async () => {
    const gate = createGate();
    await using pool = createPool({}, () => createGatedWorker(gate));
    const calls = [1, 2, 3].map((value) => pool.call("echo", [value], { timeout: 200 }));
    await waitForArrivals(gate);
    await advanceClock(pool, 400);
    openGate(gate);
    assert.deepEqual(await Promise.all(calls), [1, 2, 3]);
  });

  it("terminates a thread that exceeds 'hookTimeouts.create'", async () => {
    const gate = createGate();
    let hasExited = false;
    await using pool = createPool(
      { hookTimeouts: { create: 500 } },
      () => createGatedWorker(gate).on("exit", () => hasExited = true),
    );
    const outcome = getOutcome(pool.call("add", [1, 2]));
    await waitForArrivals(gate);
    await advanceClock(pool, 500);
    assert.equal(await outcome, "HOOK_TIMEOUT");
    await waitUntil("the thread to exit", () => hasExited);
  });

  for (
    const [defect, source, message] of [
      ["is missing", getFixtureUrl("missing"), /missing\.ts/],
      ["throws", toModuleUrl("throw new Error('No ' + 'config')"), /No config/],
      ["has several syntax errors", toModuleUrl("export const = 1"), /expected/i],
      ["has one syntax error", toModuleUrl("export const one = ;"), /expected/i],
      ["exits", toModuleUrl("process.exit(7)"), /exited with code 7/],
      ["calls its own pool", getFixtureUrl("recursive_tasks"), /calls its own pool/],
    ]
  ) {
    it(`rejects each call with the cause if the module ${defect}`, async () => {
      await using pool = createPool({}, source);
      const assertRejects = () =>
        assert.rejects(pool.call("add", [1, 2]), (error) => {
          assert.equal(error.code, "UNUSABLE_OBJECT");
          assert.match(error.message, message);
          assert.ok(error.message.includes(error.cause.message));
          assert.ok(error.message.length < 500, error.message);
          return true;
        });
      await Promise.all([assertRejects(), assertRejects()]);
      assert.equal(pool.numTotal, 0);
    });
  }

  it("accepts the URL of a module that calls exposeTasks()", async () => {
    await using pool = createPool({}, getFixtureUrl("exposed_worker"));
    assert.equal(await pool.call("add", [1, 2]), 3);
  });
});

describe("WorkerPool with a function as its source", () => {
  const url = getFixtureUrl("exposed_worker");
  const sources = {
    "a node:worker_threads Worker": () => new NodeWorker(url),
    ..."Worker" in globalThis && { "a Web Worker": () => new Worker(url, { type: "module" }) },
  };

  for (const [kind, source] of Object.entries(sources)) {
    it(`calls, streams and survives a crash on ${kind}`, async () => {
      await using pool = createPool({}, source);
      assert.equal(await pool.call("add", [1, 2]), 3);
      assert.deepEqual(await Array.fromAsync(await pool.stream("countTo", [2])), [1, 2]);
      await assert.rejects(pool.call("exposeAgain"), /already called 'exposeTasks'/);
      await assert.rejects(pool.call("throwUncaught", ["Expected crash"]), (error) => {
        assert.equal(error.code, "OBJECT_LOST");
        assert.match(error.cause.message, /Expected crash/);
        return true;
      });
      assert.equal(await pool.call("add", [1, 2]), 3);
    });
  }

  it("rejects a call if the function returns no Worker", async () => {
    await using pool = createPool({}, () => {});
    await assert.rejects(pool.call("add", [1, 2]), /must return a Worker/);
  });

  it("names 'exposeTasks' if the Worker's module does not call it", async () => {
    await using pool = createPool({}, () => new NodeWorker(new URL(toModuleUrl("process.exit()"))));
    await assert.rejects(pool.call("add", [1, 2]), /before its module .* called 'exposeTasks'/);
  });

  it("exposeTasks() throws on the main thread, and for a value that is no object", () => {
    assert.throws(() => exposeTasks({}), /this is the main thread/);
    assert.throws(() => exposeTasks(() => {}), /'tasks' must be an object/);
  });
});
