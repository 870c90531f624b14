import assert from "node:assert/strict";
import { test } from "node:test";
import { VirtualClock } from "../../../testkit/virtual_clock.ts";
import { GenericKeyedObjectPool } from "../../generic/generic_keyed_object_pool.ts";
import { instrumentPool } from "./instrument_pool.ts";
import { createMeter, createPool } from "./fixtures/meter.ts";

test("instrumentPool() reports a resize, and no stale limit once it is Infinity", async () => {
  const { reader, meter } = createMeter();
  const pool = createPool({ name: "a" });
  instrumentPool(pool, meter);
  const getLimits = async () => {
    const values = await reader.collectValues("a");
    return [values.limit, values["idle.max"], values["idle.min"]];
  };
  assert.deepEqual(await getLimits(), [8, undefined, 0]);
  pool.configure({ maxTotal: 20, maxIdle: 5, minIdle: 2 });
  assert.deepEqual(await getLimits(), [20, 5, 2]);
  pool.configure({ maxTotal: Infinity });
  assert.deepEqual(await getLimits(), [0, 5, 2]);
});

test("instrumentPool() sums a keyed pool's idle limits over its keys", async () => {
  const { reader, meter } = createMeter();
  const options = { name: "a", maxIdlePerKey: 2, minIdlePerKey: 1, clock: new VirtualClock() };
  const pool = new GenericKeyedObjectPool(() => ({ create: () => ({}) }), options);
  instrumentPool(pool, meter);
  const getIdleValues = async () => {
    const values = await reader.collectValues("a");
    return [values["idle.min"], values.idle, values["idle.max"]];
  };
  assert.deepEqual(await getIdleValues(), [0, 0, 0]);
  for (const key of "aabbc") await pool.addObject(key);
  assert.deepEqual(await getIdleValues(), [3, 5, 6]);
  pool.configure({ maxTotal: 5 });
  assert.deepEqual(await getIdleValues(), [3, 5, 5]);
});

test("instrumentPool() reports the larger of the two minimums as idle.min", async () => {
  for (const [minIdle, minTotal] of [[1, 3], [3, 1]]) {
    const { reader, meter } = createMeter();
    const plain = createPool({ name: "plain", minIdle, minTotal });
    const keyed = new GenericKeyedObjectPool(() => ({ create: () => ({}) }), {
      name: "keyed",
      minIdlePerKey: minIdle,
      minTotalPerKey: minTotal,
      clock: new VirtualClock(),
    });
    await Promise.all([plain.preparePool(), keyed.preparePool("a"), keyed.preparePool("b")]);
    for (const [pool, expected] of [[plain, 3], [keyed, 6]]) {
      instrumentPool(pool, meter);
      const values = await reader.collectValues(pool.options.name);
      assert.deepEqual([values["idle.min"], values.idle], [expected, expected]);
    }
  }
});

test("instrumentPool() sums limits that are functions of the key", async () => {
  const { reader, meter } = createMeter();
  const pool = new GenericKeyedObjectPool(() => ({ create: () => ({}) }), {
    name: "a",
    maxTotalPerKey: (key) => 10 * key,
    maxIdlePerKey: (key) => 3 * key,
    minIdlePerKey: (key) => key,
    minTotalPerKey: () => 2,
    clock: new VirtualClock(),
  });
  instrumentPool(pool, meter);
  for (const key of [1, 4]) await pool.addObject(key);
  const values = await reader.collectValues("a");
  assert.deepEqual([values["idle.min"], values["idle.max"]], [2 + 4, 3 + 12]);
});
