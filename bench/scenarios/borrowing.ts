// The cost of each way to borrow, beside a bare `borrowObject` and `returnObject`.
import assert from "node:assert/strict";
import {
  type BaseObjectPool,
  erodingPool,
  GenericKeyedObjectPool,
  GenericObjectPool,
  type PoolStats,
  proxiedPool,
  synchronizedPool,
} from "../../mod.ts";
import { createCases, type Sampler, type Scenario, type Section } from "../runner/scenario.ts";
import { CycleMeter, type Item } from "./fixtures/cycle_meter.ts";
import { POOL_SIZE } from "./fixtures/implementations.ts";
import { factory } from "./fixtures/workloads.ts";

type Pool = BaseObjectPool<Item>;
type Job = (item: Item) => Promise<void>;

type Pools = [pool: Pool, inner: { readonly stats: PoolStats }];

interface Method {
  /** Runs `job` once. */
  call(pool: Pool, job: Job): Promise<unknown>;
  /** Creates the pool to call, and the generic pool behind it. */
  createPools?(): Pools;
}

const TIMEOUT_MS = 30_000;

function createPlainPools(decorate = (pool: Pool) => pool, maxLeasesPerObject = 1): Pools {
  const pool = new GenericObjectPool(factory, { maxTotal: POOL_SIZE, maxLeasesPerObject });
  return [decorate(pool), pool];
}

function createKeyedPools(): Pools {
  const pool = new GenericKeyedObjectPool((_key: string) => factory);
  return [pool.forKey("key"), pool];
}

function runJob(pool: Pool, job: Job): Promise<void> {
  return pool.run(job);
}

const METHODS: Record<string, Method> = {
  "`borrowObject`": {
    async call(pool, job) {
      const item = await pool.borrowObject();
      await job(item);
      pool.returnObject(item);
    },
  },
  "`lease`": {
    async call(pool, job) {
      await using lease = await pool.lease();
      await job(lease.value);
    },
  },
  "`use`": { call: (pool, job) => pool.use(job) },
  "`run`": { call: runJob },
  "`run` with `timeout`": { call: (pool, job) => pool.run(job, { timeout: TIMEOUT_MS }) },
  "`run` with `timeout` and a new signal": {
    call: (pool, job) =>
      pool.run(job, { timeout: TIMEOUT_MS, signal: new AbortController().signal }),
  },
  "`stream` of one chunk": {
    async call(pool, job) {
      const stream = await pool.stream(async function* (item) {
        yield await job(item);
      });
      const reader = stream.getReader();
      while (!(await reader.read()).done);
    },
  },
  "`run` on a shared object": { call: runJob, createPools: () => createPlainPools(undefined, 4) },
  "`run` on a key": {
    call: runJob,
    createPools: createKeyedPools,
  },
  "`run` on `erodingPool`": { call: runJob, createPools: () => createPlainPools(erodingPool) },
  "`run` on `synchronizedPool`": {
    call: runJob,
    createPools: () => createPlainPools(synchronizedPool),
  },
  "`run` on `proxiedPool`": { call: runJob, createPools: () => createPlainPools(proxiedPool) },
};

function prepareCase(
  { call, createPools = createPlainPools }: Method,
  callerCount: number,
): Sampler {
  const [pool, inner] = createPools();
  const meter = new CycleMeter();
  // deno-lint-ignore require-await -- A real job returns a promise, which the pool has to await.
  const job: Job = async (item) => meter.useItem(item);
  async function runCaller(): Promise<never> {
    while (true) await call(pool, job);
  }
  for (let i = 0; i < callerCount; i++) runCaller();
  return async (duration) => {
    const nanoseconds = await meter.measure(duration);
    assert.deepEqual([inner.stats.borrowedCount, inner.stats.destroyedCount], [
      meter.cycleCount,
      0,
    ]);
    return nanoseconds;
  };
}

function createScenario(id: string, title: string, names: string[], callerCount: number): Scenario {
  return {
    id,
    title,
    unit: "ns",
    cases: createCases(names, (name) => prepareCase(METHODS[name]!, callerCount)),
    targets: [
      {
        label: "run ÷ use",
        numerator: ["`run`"],
        denominator: ["`use`"],
        bound: "at most",
        limit: 1.2,
      },
    ],
  };
}

export const borrowing: Section = {
  id: "borrowing",
  title: "One job, by method",
  isPublished: true,
  layout: "cases",
  rounds: 15,
  warmUpRounds: 12,
  scenarios: [createScenario("methods", "One caller", Object.keys(METHODS), 1)],
};

export const borrowingUnderLoad: Section = {
  id: "borrowing-100",
  title: "One job, by method, with a queue",
  rounds: 15,
  warmUpRounds: 12,
  scenarios: [
    createScenario("methods-100", "100 callers", [
      "`borrowObject`",
      "`use`",
      "`run`",
      "`run` with `timeout` and a new signal",
    ], 100),
  ],
};
