// Runs random loads on healthy pools, which must call no more hooks than their leases need.
// `MODEL_RUNS` and `MODEL_SEED` apply as in `model_test.ts`, with a fifth of the seeds.
import assert from "node:assert/strict";
import { it } from "node:test";
import { GenericKeyedObjectPool, GenericObjectPool } from "../../../mod.ts";
import { drainMicrotasks, ModelClock } from "./fixtures/model_clock.ts";
import { createRandom, HOOKS } from "./fixtures/scenario.ts";
import { FIRST_SEED, SEED_COUNT, TEST_OPTIONS } from "./fixtures/seeds.ts";

const LEASE_COUNT = 40;

/**
 * Runs one load, in which the duration of each hook varies by up to 50%. Returns the calls of each
 * hook, and how many objects the peak concurrency needed.
 */
async function runLoad(seed, isKeyed) {
  const random = createRandom(seed);
  const pickValue = (...values) => values[Math.floor(random() * values.length)];
  const clock = new ModelClock();
  const resolveAfter = (delay, value) =>
    new Promise((resolve) => clock.schedule(() => resolve(value), delay, false));
  const callCounts = Object.fromEntries(HOOKS.map((hook) => [hook, 0]));
  const factory = Object.fromEntries(HOOKS.map((hook) => {
    const duration = hook === "create" ? pickValue(0, 5, 300, 3000) : pickValue(0, 0, 1, 20);
    return [hook, () => {
      const result = hook === "create" ? {} : true;
      callCounts[hook]++;
      return duration === 0 ? result : resolveAfter(duration * (1 + random() / 2), result);
    }];
  }));
  const limit = pickValue(1, 3, 10, 100);
  const keyCount = isKeyed ? pickValue(1, 3) : 1;
  const options = { clock, lifo: pickValue(true, false), maxWait: Infinity, shedLoad: false };
  const pool = isKeyed
    ? new GenericKeyedObjectPool(() => factory, { ...options, maxTotalPerKey: limit })
    : new GenericObjectPool(factory, { ...options, maxTotal: limit });

  const maxArrivalGap = pickValue(1, 10, 200);
  const maxLeaseDuration = pickValue(1, 30, 500);
  const callerCounts = Array(keyCount).fill(0);
  const peakCounts = Array(keyCount).fill(0);
  async function runCaller() {
    const key = Math.floor(random() * keyCount);
    peakCounts[key] = Math.max(peakCounts[key], ++callerCounts[key]);
    const callback = () => resolveAfter(random() * maxLeaseDuration);
    await (isKeyed ? pool.forKey(key) : pool).use(callback, { priority: pickValue(0, 0, 1) });
    callerCounts[key]--;
  }
  const callers = [];
  await drainMicrotasks();
  for (let count = 0; count < LEASE_COUNT; count++) {
    callers.push(runCaller());
    await drainMicrotasks();
    await clock.advanceTo(clock.time + random() * maxArrivalGap);
  }
  await Promise.all([...callers, clock.advanceTo(clock.time + 1_000_000)]);
  const neededCount = peakCounts.reduce((sum, peak) => sum + Math.min(peak, limit), 0);
  return { ...callCounts, neededCount };
}

for (const isKeyed of [false, true]) {
  const className = isKeyed ? "GenericKeyedObjectPool" : "GenericObjectPool";
  it(`${className} calls no unnecessary hook under a healthy load`, TEST_OPTIONS, async () => {
    for (let seed = FIRST_SEED; seed < FIRST_SEED + SEED_COUNT / 5; seed++) {
      const counts = await runLoad(seed, isKeyed);
      const { create, activate, validate, passivate, destroy, neededCount } = counts;
      const message = `MODEL_SEED=${seed}: ${JSON.stringify(counts)}`;
      assert.deepEqual([activate, validate], [LEASE_COUNT, LEASE_COUNT], message);
      // A new object whose waiter has already been served is passivated before it becomes idle, and
      // a borrow that arrives during that hook starts another create.
      const unawaitedCount = passivate - LEASE_COUNT;
      assert.ok(unawaitedCount <= create && create <= neededCount + unawaitedCount, message);
      assert.equal(destroy, 0, message);
    }
  });
}
