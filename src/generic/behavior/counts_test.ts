import assert from "node:assert/strict";
import { it } from "node:test";
import {
  flushMicrotasks,
  hang,
  setUpKeyed,
  trackPromise,
} from "../../../tests/fixtures/generic_pools.ts";
import { generateArray, testEachPool, testKeyedPool } from "./fixtures/pool_variants.ts";

testEachPool("numTotal counts an object from create to the end of destroy", async ({ setUp }) => {
  const { pool, factory } = setUp();
  const snapshots = [];
  async function takeSnapshot() {
    await flushMicrotasks();
    assert.equal(pool.stats.numTotal, pool.numTotal);
    snapshots.push(`${pool.numTotal}/${pool.stats.numCreating}`);
  }
  await takeSnapshot();
  const gates = ["create", "activate", "passivate", "destroy"].map((hook) => factory.gate(hook));
  trackPromise(pool.use(() => {}).then(() => pool.clear()));
  for (const gate of gates) {
    await takeSnapshot();
    gate.resolve();
  }
  await takeSnapshot();
  assert.deepEqual(snapshots, ["0/0", "1/1", "1/0", "1/0", "1/0", "0/0"]);
});

testEachPool("numTotal excludes a timed-out create and its late object", async ({ setUp }) => {
  const { pool, factory, clock } = setUp({ hookTimeouts: { create: 100 } }, { destroy: hang });
  const create = factory.gate("create");
  trackPromise(pool.addObject());
  await clock.advance(100);
  assert.deepEqual([pool.numTotal, pool.stats.numCreating], [0, 0]);
  create.resolve();
  await flushMicrotasks();
  assert.equal(pool.numTotal, 0);
});

testKeyedPool("The keyed pool counts each key, and lists those in use", async ({ setUp }) => {
  const { pool } = setUp({ maxTotalPerKey: 2, maxTotal: 4 }, { slow: { create: hang } });
  assert.deepEqual([...pool.keys()], []);
  await pool.addObject("idle");
  generateArray(5, () => trackPromise(pool.borrowObject("busy")));
  trackPromise(pool.borrowObject("slow"));
  await flushMicrotasks();
  const getCounts = (key) => [pool.numTotalFor(key), pool.numWaitersFor(key)];
  assert.deepEqual(["idle", "busy", "slow", "unknown"].map(getCounts), [[1, 0], [2, 3], [1, 1], [
    0,
    0,
  ]]);
  assert.equal(pool.numTotal, 4);
  assert.deepEqual([...pool.keys()].sort(), ["busy", "idle", "slow"]);

  await pool.clear("idle");
  assert.deepEqual([...pool.keys()].sort(), ["busy", "slow"]);
});

it("keys() returns the keys as they were given, and the counts compare by keyOf", async () => {
  const { pool } = setUpKeyed({ keyOf: ({ host }) => host, maxTotalPerKey: 1 });
  await pool.borrowObject({ host: "a" });
  trackPromise(pool.borrowObject({ host: "a" }));
  assert.deepEqual([...pool.keys()], [{ host: "a" }]);
  assert.deepEqual([pool.numTotalFor({ host: "a" }), pool.numWaitersFor({ host: "a" })], [1, 1]);
});
