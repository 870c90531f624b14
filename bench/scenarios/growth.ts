import assert from "node:assert/strict";
import {
  type BorrowOptions,
  GenericKeyedObjectPool,
  GenericObjectPool,
  type Lease,
} from "../../mod.ts";
import { POOL_SIZE } from "./fixtures/implementations.ts";
import {
  createArray,
  createExhaustedPool,
  createShortTimeout,
  expectAllRejected,
  factory,
  random,
  toShuffled,
} from "./fixtures/workloads.ts";
import { yieldToEventLoop } from "./fixtures/runtime.ts";
import type { Item } from "./fixtures/cycle_meter.ts";
import type { Case, Scenario, Section } from "../runner/scenario.ts";

const SMALL = 20_000;
const LARGE = 200_000;

/** Prepares `count` operations, untimed, and returns the function that runs and checks them. */
type Workload = (count: number) => Promise<() => Promise<void>>;

async function prepareObjects(count: number): ReturnType<Workload> {
  const pool = new GenericObjectPool(factory, { maxTotal: count });
  for (let i = 0; i < count; i++) await pool.addObject();
  const order = toShuffled(createArray(count, (i) => i));
  const activeItems = new Array<Item>(count);
  return async () => {
    for (let i = 0; i < count; i++) activeItems[i] = await pool.borrowObject();
    for (const i of order) pool.returnObject(activeItems[i]!);
    assert.equal(pool.numIdle, count);
  };
}

/** Queues borrowers, then serves them all with one object. */
function createWaiterWorkload(createOptions: () => BorrowOptions): Workload {
  return async (count) => {
    const { pool, item } = await createExhaustedPool();
    const optionsList = createArray(count, createOptions);
    const returnItem = (item: Item): void => void pool.returnObject(item);
    return async () => {
      for (const options of optionsList) pool.borrowObject(options).then(returnItem);
      assert.equal(pool.numWaiters, count);
      returnItem(item);
      while (pool.numIdle === 0) await yieldToEventLoop();
      assert.equal(pool.stats.borrowedCount, count + 1);
    };
  };
}

async function prepareAborts(count: number): ReturnType<Workload> {
  const { pool } = await createExhaustedPool();
  const controllers = createArray(count, () => new AbortController());
  const options = controllers.map(({ signal }) => ({ signal }));
  const order = toShuffled(controllers);
  // Without a reason, each abort would spend most of its time on a new DOMException.
  const reason = { code: "ABORTED" };
  return async () => {
    const rejected = expectAllRejected(pool, options, reason.code);
    for (const controller of order) controller.abort(reason);
    await rejected;
  };
}

async function prepareTimeouts(count: number): ReturnType<Workload> {
  const { pool } = await createExhaustedPool();
  const options = createArray(count, createShortTimeout);
  return () => expectAllRejected(pool, options, "BORROW_TIMEOUT");
}

async function prepareIdleKeys(count: number): ReturnType<Workload> {
  const pool = new GenericKeyedObjectPool((_key: string) => factory);
  const keys = createArray(count, (i) => `host-${i}`);
  for (const key of keys) await pool.addObject(key);
  const order = toShuffled(keys);
  return async () => {
    for (const key of order) pool.returnObject(key, await pool.borrowObject(key));
    assert.deepEqual([pool.numIdle, pool.stats.createdCount], [count, count]);
  };
}

async function prepareWaitingKeys(count: number): ReturnType<Workload> {
  const pool = new GenericKeyedObjectPool((_key: string) => factory, { maxTotal: POOL_SIZE });
  const keys = createArray(count, (i) => `host-${i}`);
  for (let i = 0; i < POOL_SIZE; i++) await pool.addObject(`first-${i}`);
  return async () => {
    for (const key of keys) pool.borrowObject(key).then((item) => pool.returnObject(key, item));
    while (pool.stats.returnedCount < count) await yieldToEventLoop();
    assert.equal(pool.numIdle, POOL_SIZE);
  };
}

async function prepareKeyInvalidations(count: number): ReturnType<Workload> {
  const pool = new GenericKeyedObjectPool((_key: string) => factory);
  const keys = createArray(count, (i) => `host-${i}`);
  for (const key of keys) await pool.addObject(key);
  return async () => {
    for (const key of keys) await pool.invalidateAll(key);
    assert.equal(pool.stats.destroyedCount, count);
  };
}

/** Runs non-blocking jobs on one key, while `count` borrowers wait for another. */
async function prepareNonBlockingJobs(count: number): ReturnType<Workload> {
  const pool = new GenericKeyedObjectPool((_key: string) => factory, { maxTotalPerKey: 1 });
  await pool.borrowObject("blocked");
  for (let i = 0; i < count; i++) pool.borrowObject("blocked", { maxWait: Infinity });
  const options = { blockWhenExhausted: false };
  return async () => {
    for (let i = 0; i < count; i++) await pool.run("free", (item) => item.useCount++, options);
    assert.equal(pool.numWaiters, count);
  };
}

/** Takes two leases of each shared object, and releases them in random order. */
async function prepareSharedObjects(count: number): ReturnType<Workload> {
  const pool = new GenericObjectPool(factory, { maxTotal: count / 2, maxLeasesPerObject: 2 });
  for (let i = 0; i < count / 2; i++) await pool.addObject();
  const order = toShuffled(createArray(count, (i) => i));
  const leases = new Array<Lease<Item>>(count);
  return async () => {
    for (let i = 0; i < count; i++) leases[i] = await pool.lease();
    for (const i of order) leases[i]!.release();
    assert.equal(pool.numIdle, count / 2);
  };
}

/**
 * Repeats `workload` for `duration` ms, and returns the nanoseconds per operation.
 */
async function measureWorkload(
  workload: Workload,
  count: number,
  duration: number,
): Promise<number> {
  let elapsedTime = 0;
  let operationCount = 0;
  for (; elapsedTime < duration; operationCount += count) {
    const run = await workload(count);
    await yieldToEventLoop();
    const start = performance.now();
    await run();
    elapsedTime += performance.now() - start;
  }
  return elapsedTime * 1e6 / operationCount;
}

function createScenario(id: string, title: string, workload: Workload): Scenario {
  const createCase = (count: number): Case => (scale) => (duration) =>
    measureWorkload(workload, count * scale, duration);
  return {
    id,
    title,
    unit: "ns",
    cases: { "20 000": createCase(SMALL), "200 000": createCase(LARGE) },
    targets: [{
      label: "growth",
      numerator: ["200 000"],
      denominator: ["20 000"],
      bound: "at most",
      limit: 3,
    }],
  };
}

export const growth: Section = {
  id: "growth",
  title: "Growth: the cost for each object, waiter or key",
  rounds: 3,
  warmUpRounds: 4,
  scenarios: [
    createScenario("objects", "Objects, returned in random order", prepareObjects),
    createScenario(
      "deadlines",
      "Waiters with mixed deadlines",
      createWaiterWorkload(() => ({ maxWait: 30_000 * (1 + random()) })),
    ),
    createScenario(
      "priorities",
      "Waiters with mixed priorities",
      createWaiterWorkload(() => ({ priority: Math.floor(random() * 1e6) })),
    ),
    createScenario("aborts", "Waiters that abort in random order", prepareAborts),
    createScenario("timeouts", "Waiters that all time out", prepareTimeouts),
    createScenario("keys", "Keys, borrowed in random order", prepareIdleKeys),
    createScenario("waiting-keys", "Keys that wait at `maxTotal`", prepareWaitingKeys),
    createScenario("invalidate-keys", "`invalidateAll` of each key", prepareKeyInvalidations),
    createScenario(
      "non-blocking",
      "Non-blocking jobs beside a blocked key",
      prepareNonBlockingJobs,
    ),
    createScenario("shared-objects", "Leases of shared objects", prepareSharedObjects),
  ],
};
