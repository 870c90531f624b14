import assert from "node:assert/strict";
import { setTimeout as delay } from "node:timers/promises";
import { GenericKeyedObjectPool, GenericObjectPool } from "../../mod.ts";
import { factory } from "./fixtures/workloads.ts";
import { measureLiveBytes, yieldToEventLoop } from "./fixtures/runtime.ts";
import { createUpperBound, MILLPOND, type Scenario, type Section } from "../runner/scenario.ts";

const COUNT = 200_000;
const EVICT_ALL = { minEvictableIdleTime: 1, timeBetweenEvictionRuns: Infinity };

/** Returns the longest time in ms between two iterations of the event loop while `pool` evicts. */
async function measureLongestBlock(pool: { evict(): Promise<void> }): Promise<number> {
  // Collects the garbage from filling the pool, so that the eviction run is not charged for it.
  await measureLiveBytes();
  await delay(2 * EVICT_ALL.minEvictableIdleTime);
  let isRunning = true;
  let longest = 0;
  let previousTime = performance.now();
  pool.evict().then(() => isRunning = false);
  while (isRunning) {
    await yieldToEventLoop();
    const now = performance.now();
    longest = Math.max(longest, now - previousTime);
    previousTime = now;
  }
  return longest;
}

async function evictAll(count: number): Promise<number> {
  const pool = new GenericObjectPool(factory, { ...EVICT_ALL, maxTotal: count });
  for (let i = 0; i < count; i++) await pool.addObject();
  const longestBlock = await measureLongestBlock(pool);
  assert.equal(pool.stats.destroyedByReason.evicted, count);
  return longestBlock;
}

async function validateAll(count: number): Promise<number> {
  let validateCount = 0;
  const pool = new GenericObjectPool({ ...factory, validate: () => ++validateCount > 0 }, {
    maxTotal: count,
    testWhileIdle: true,
    timeBetweenEvictionRuns: Infinity,
  });
  for (let i = 0; i < count; i++) await pool.addObject();
  const longestBlock = await measureLongestBlock(pool);
  assert.deepEqual([validateCount, pool.numIdle], [count, count]);
  return longestBlock;
}

async function evictKeys(count: number): Promise<number> {
  const pool = new GenericKeyedObjectPool((_key: number) => factory, EVICT_ALL);
  for (let key = 0; key < count; key++) await pool.addObject(key);
  const longestBlock = await measureLongestBlock(pool);
  assert.equal(pool.stats.destroyedByReason.evicted, count);
  return longestBlock;
}

function createScenario(
  id: string,
  title: string,
  run: (count: number) => Promise<number>,
): Scenario {
  return {
    id,
    title,
    unit: "ms",
    cases: { [MILLPOND]: (scale: number) => () => run(COUNT * scale) },
    targets: [createUpperBound(5)],
  };
}

export const eviction: Section = {
  id: "eviction",
  title: "An eviction run over 200 000 idle objects: the longest block of the event loop",
  rounds: 3,
  scenarios: [
    createScenario("evict", "All are evicted", evictAll),
    createScenario("evict-none", "All are validated and kept", validateAll),
    createScenario("evict-keys", "All are evicted, a key each", evictKeys),
  ],
};
