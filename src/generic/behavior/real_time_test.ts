// Tests that need real time: a blocked event loop, a stepped wall clock and the runtime's timers.
import assert from "node:assert/strict";
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { it } from "node:test";
import { setImmediate, setTimeout as sleep } from "node:timers/promises";
import { GenericKeyedObjectPool, GenericObjectPool } from "../../../mod.ts";
import { VirtualClock } from "../../../testkit/mod.ts";
import { flushMicrotasks, hang, trackPromise } from "../../../tests/fixtures/generic_pools.ts";
import { recordErrors } from "../../../tests/fixtures/pools.ts";
import { getOutcome, testEachPool } from "./fixtures/pool_variants.ts";

/** Starts a subprocess that replies after 100 ms, even if this process is blocked. */
async function startPeer() {
  const peer = spawn("sh", ["-c", "echo ready; read question; sleep 0.1; echo answer; read end"]);
  await once(peer.stdout, "data");
  return {
    sendRequest: () => (peer.stdin.write("?\n"), once(peer.stdout, "data").then(() => true)),
    stop: () => (peer.stdin.end(), once(peer, "close")),
  };
}

function blockEventLoop(duration) {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, duration);
}

const BORROW_CASES = [
  ["validate", { hookTimeouts: { validate: 300 } }],
  ["activate", { hookTimeouts: { activate: 300 } }],
  ["create", { hookTimeouts: { create: 300 } }],
  ["validate", { maxWait: 300 }],
];

it("A borrow's deadline that fires late lets a reply that has arrived be read first", async () => {
  const peers = await Promise.all([...BORROW_CASES, ...BORROW_CASES].map(startPeer));
  const borrows = peers.map(async ({ sendRequest }, index) => {
    const [hook, options] = BORROW_CASES[index % BORROW_CASES.length];
    const factory = {
      create: () => ({}),
      [hook]: () => sendRequest().then(() => hook !== "create" || {}),
    };
    const isKeyed = index >= BORROW_CASES.length;
    const pool = isKeyed
      ? new GenericKeyedObjectPool(() => factory, options)
      : new GenericObjectPool(factory, options);
    const result = await (isKeyed ? pool.forKey("a") : pool).use(() => "served").catch(String);
    await pool.close();
    return result;
  });
  await sleep(20);
  // After this phase of the event loop, timers run before the next I/O.
  await setImmediate();
  blockEventLoop(600);
  const outcomes = await Promise.all(borrows);
  await Promise.all(peers.map(({ stop }) => stop()));
  assert.deepEqual(outcomes, peers.map(() => "served"));
});

const CLEANUP_CASES = [
  ["passivate", { hookTimeouts: { passivate: 300 } }, (pool) => pool.use(() => {})],
  ["destroy", { hookTimeouts: { destroy: 300 } }, (pool) => pool.use(() => pool.invalidateAll())],
  ["destroy", {}, (pool) => pool.addObject().then(() => pool.drain({ timeout: 300 }))],
];

it("A late deadline of a return, a destroy or a drain also lets a reply be read first", async () => {
  const peers = await Promise.all(CLEANUP_CASES.map(startPeer));
  const cleanups = CLEANUP_CASES.map(async ([hook, options, triggerHook], index) => {
    let hasReplied = false;
    const sendRequest = async () => hasReplied = await peers[index].sendRequest();
    const pool = new GenericObjectPool({ create: () => ({}), [hook]: sendRequest }, options);
    const errors = recordErrors(pool);
    await triggerHook(pool);
    await pool.close();
    return { hasReplied, errors };
  });
  await sleep(20);
  await setImmediate();
  blockEventLoop(600);
  const outcomes = await Promise.all(cleanups);
  await Promise.all(peers.map(({ stop }) => stop()));
  assert.deepEqual(outcomes, CLEANUP_CASES.map(() => ({ hasReplied: true, errors: [] })));
});

it("A deadline that fires late still times out a hook that has no reply", async () => {
  const pool = new GenericObjectPool({ create: hang }, { hookTimeouts: { create: 10 } });
  const borrow = assert.rejects(pool.borrowObject(), { code: "HOOK_TIMEOUT" });
  await setImmediate();
  blockEventLoop(150);
  await borrow;
  await pool.close();
});

for (const [direction, step] of Object.entries({ back: -3_600_000, forward: 3_600_000 })) {
  testEachPool(
    `lastUsed is interpreted correctly after the wall clock steps ${direction}`,
    async ({ createPool }) => {
      const abandoned = { removeAbandonedOnMaintenance: true, removeAbandonedTimeout: 50 };
      const pool = createPool({ create: () => ({}) }, {
        abandoned,
        timeBetweenEvictionRuns: Infinity,
      });
      const object = await pool.borrowObject();
      const { now } = Date;
      Date.now = () => now() + step;
      try {
        await sleep(60);
        object.lastUsed = Date.now();
        await pool.evict();
        assert.equal(pool.numActive, 1, "destroyed while in use");
        await sleep(60);
        await pool.evict();
        assert.equal(pool.numActive, 0, "kept although unused");
      } finally {
        Date.now = now;
        await pool.close();
      }
    },
  );
}

testEachPool(
  "No timer outlives close when setting one re-enters the pool",
  async ({ createPool }) => {
    const clock = new VirtualClock();
    const controller = new AbortController();
    const reentrantClock = {
      now: () => clock.now(),
      schedule(...args) {
        controller.abort();
        return clock.schedule(...args);
      },
    };
    const pool = createPool({ create: () => ({}) }, { maxTotal: 0, clock: reentrantClock });
    const borrow = trackPromise(pool.borrowObject({ signal: controller.signal }));
    await flushMicrotasks();
    await pool.close();
    assert.notEqual(getOutcome(borrow), "pending");
    assert.equal(clock.numTimers, 0);
  },
);

it("Deno's sanitizer finds no timer after the first test of a file", {
  skip: !("Deno" in globalThis),
}, () => {
  const directory = mkdtempSync(join(tmpdir(), "millpond-"));
  const file = join(directory, "first_test.js");
  writeFileSync(
    file,
    `import { GenericObjectPool } from "${new URL("../../../mod.ts", import.meta.url)}";
    Deno.test({ name: "first", sanitizeOps: true }, async () => {
      const pool = new GenericObjectPool({ create: () => Deno.stat(".") });
      await pool.use(() => {});
      await pool.close();
    });`,
  );
  const args = ["test", "--allow-read", "--no-check", "--no-config", file];
  const { status, stdout } = spawnSync(process.execPath, args, { encoding: "utf8" });
  rmSync(directory, { recursive: true });
  assert.equal(status, 0, stdout);
});

it("A fake timer ends a backoff delay even if the system clock has not advanced", async () => {
  const { setTimeout: realSetTimeout } = globalThis;
  const timers = [];
  const fakeSetTimeout = (callback) => (timers.push(callback), realSetTimeout(() => {}));
  const retryCreate = { minDelay: 10_000, maxDelay: 10_000 };
  let createCount = 0;
  const create = () => createCount++ === 0 ? assert.fail("down") : {};
  const pool = new GenericObjectPool({ create }, { retryCreate });
  let borrow;
  globalThis.setTimeout = fakeSetTimeout;
  try {
    borrow = trackPromise(pool.borrowObject());
    timers.at(-1)();
  } finally {
    globalThis.setTimeout = realSetTimeout;
  }
  await flushMicrotasks();
  await pool.close();
  assert.equal(getOutcome(borrow), "resolved");
});
