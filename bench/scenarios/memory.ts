import assert from "node:assert/strict";
import { GenericKeyedObjectPool, GenericObjectPool } from "../../mod.ts";
import { POOL_SIZE } from "./fixtures/implementations.ts";
import {
  createArray,
  createExhaustedPool,
  createShortTimeout,
  expectAllRejected,
  factory,
} from "./fixtures/workloads.ts";
import { BATCH_SIZE, measureHeapGrowth } from "./fixtures/heap_growth.ts";
import { measureLiveBytes } from "./fixtures/runtime.ts";
import { Item } from "./fixtures/cycle_meter.ts";
import {
  createUpperBound,
  MILLPOND,
  type Scenario,
  type Section,
  type Target,
} from "../runner/scenario.ts";

const MILLION = 1_000_000;
const MIB = 2 ** 20;
const HEAP_LIMIT = 1024;

// Each case checks its pool after the last measurement, which also keeps the pool alive until then.

async function measureIdleObject(scale: number): Promise<number> {
  const items = createArray(200_000 * scale, () => new Item());
  let createdCount = 0;
  const pool = new GenericObjectPool({ create: () => items[createdCount++]! }, {
    maxTotal: items.length,
  });
  const before = await measureLiveBytes();
  // Borrows each object once, because an engine may box a timestamp when it is first written.
  for (let i = 0; i < items.length; i++) await pool.borrowObject();
  for (const item of items) await pool.returnObject(item);
  const bytes = await measureLiveBytes() - before;
  assert.equal(pool.numIdle, items.length);
  return bytes / items.length;
}

async function measureWaiter(scale: number): Promise<number> {
  const { pool } = await createExhaustedPool();
  const count = 200_000 * scale;
  const before = await measureLiveBytes();
  for (let i = 0; i < count; i++) pool.borrowObject();
  const bytes = await measureLiveBytes() - before;
  assert.equal(pool.numWaiters, count);
  return bytes / count;
}

async function measureCycleGrowth(scale: number): Promise<number> {
  const pool = new GenericObjectPool(factory, { maxTotal: POOL_SIZE });
  const callerCount = 2 * POOL_SIZE;
  async function runCaller(): Promise<void> {
    for (let i = 0; i < BATCH_SIZE / callerCount; i++) pool.returnObject(await pool.borrowObject());
  }
  const count = 10 * MILLION * scale;
  const growth = await measureHeapGrowth(
    count,
    async () => void await Promise.all(createArray(callerCount, runCaller)),
  );
  assert.ok(pool.stats.returnedCount >= count);
  return growth;
}

async function measureTimeoutGrowth(scale: number): Promise<number> {
  const { pool } = await createExhaustedPool();
  const options = createArray(BATCH_SIZE, createShortTimeout);
  const count = MILLION * scale;
  const growth = await measureHeapGrowth(
    count,
    () => expectAllRejected(pool, options, "BORROW_TIMEOUT"),
  );
  assert.ok(pool.stats.timeoutCount >= count);
  return growth;
}

async function measureKeyGrowth(scale: number): Promise<number> {
  const pool = new GenericKeyedObjectPool((_key: string) => factory, { maxTotal: POOL_SIZE });
  let keyIndex = 0;
  const count = MILLION * scale;
  const growth = await measureHeapGrowth(count, async () => {
    for (let i = 0; i < BATCH_SIZE; i++) {
      // A key is removed when its object is invalidated, or evicted for a later key.
      const key = `host-${keyIndex++}`;
      const item = await pool.borrowObject(key);
      await (i % 2 === 0 ? pool.invalidateObject(key, item) : pool.returnObject(key, item));
    }
  });
  assert.ok(pool.stats.createdCount >= count);
  return growth;
}

/** All jobs have one long-lived signal, as a server's shutdown signal is. */
async function measureSignalGrowth(scale: number): Promise<number> {
  const pool = new GenericObjectPool(factory, { maxTotal: POOL_SIZE });
  const options = { signal: new AbortController().signal, timeout: 30_000 };
  const runJob = (): Promise<number> =>
    pool.run((item) => Promise.resolve(item.useCount++), options);
  const count = MILLION * scale;
  // A batch has more jobs than the pool has objects, so the signal covers waits too.
  const growth = await measureHeapGrowth(count, () => Promise.all(createArray(BATCH_SIZE, runJob)));
  assert.ok(pool.stats.returnedCount >= count);
  return growth;
}

async function createFullQueue(scale: number): Promise<GenericObjectPool<Item>> {
  const { pool } = await createExhaustedPool();
  const maxWaiters = MILLION * scale;
  if (scale !== 1) pool.configure({ maxWaiters });
  for (let i = 0; i < maxWaiters; i++) pool.borrowObject();
  return pool;
}

async function measureFullQueue(scale: number): Promise<number> {
  const pool = await createFullQueue(scale);
  const bytes = await measureLiveBytes();
  assert.equal(pool.numWaiters, MILLION * scale);
  return bytes / MIB;
}

async function measureRejection(scale: number): Promise<number> {
  const pool = await createFullQueue(scale);
  const start = performance.now();
  await expectAllRejected(pool, [{}], "POOL_EXHAUSTED");
  return performance.now() - start;
}

function createScenario(
  id: string,
  title: string,
  run: (scale: number) => Promise<number>,
  [limit, unit]: [Target["limit"], string],
): Scenario {
  const targets = [createUpperBound(limit)] as const;
  return { id, title, unit, cases: { [MILLPOND]: (scale: number) => () => run(scale) }, targets };
}

/** A leak of one pointer per operation would be several times this. */
const NO_GROWTH: [number, string] = [1000, "kB"];

export const memory: Section = {
  id: "memory",
  isPublished: true,
  title: "Memory",
  rounds: 1,
  heapLimit: HEAP_LIMIT,
  scenarios: [
    createScenario("idle-bytes", "An idle object", measureIdleObject, [450, "B"]),
    createScenario("waiter-bytes", "A waiter", measureWaiter, [
      { deno: 449, bun: 369, node: 449 },
      "B",
    ]),
    createScenario("flat-cycles", "Heap growth, 10 million cycles", measureCycleGrowth, NO_GROWTH),
    createScenario(
      "flat-timeouts",
      "Heap growth, a million timeouts",
      measureTimeoutGrowth,
      NO_GROWTH,
    ),
    createScenario("flat-keys", "Heap growth, a million keys", measureKeyGrowth, NO_GROWTH),
    createScenario(
      "flat-signal",
      "Heap growth, a million jobs on one signal",
      measureSignalGrowth,
      NO_GROWTH,
    ),
    createScenario("million-heap", "A million waiting: the heap", measureFullQueue, [
      HEAP_LIMIT,
      "MiB",
    ]),
    createScenario("million-rejection", "A million waiting: rejecting one more", measureRejection, [
      5,
      "ms",
    ]),
  ],
};
