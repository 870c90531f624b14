import assert from "node:assert/strict";
import {
  type BorrowOptions,
  GenericKeyedObjectPool,
  GenericObjectPool,
  type GenericObjectPoolOptions,
  type ObjectPool,
  type PoolError,
} from "../../mod.ts";
import { createArray, factory, random } from "./fixtures/workloads.ts";
import { yieldToEventLoop } from "./fixtures/runtime.ts";
import { Item } from "./fixtures/cycle_meter.ts";
import type { Case, Scenario, Section } from "../runner/scenario.ts";
import { createPlainCase } from "./keyed.ts";

const CALLERS_PER_SLOT = 3;

/** Each hook takes one iteration of the event loop, so that many are pending concurrently. */
const slowFactory = {
  create: (): Promise<Item> => yieldToEventLoop().then(() => new Item()),
  validate: (): Promise<boolean> => yieldToEventLoop().then(() => true),
  destroy: yieldToEventLoop,
};

/** Holds one lease for one iteration of the event loop. */
type Borrower = (options: BorrowOptions | undefined) => Promise<void>;

/** The pool has `maxTotal` keys. */
function createKeyedBorrower(maxTotal: number, shedLoad: boolean): Borrower {
  const options = { maxTotal, maxTotalPerKey: maxTotal, shedLoad };
  const pool = new GenericKeyedObjectPool((_key: number) => slowFactory, options);
  return (options) => pool.use(Math.floor(random() * maxTotal), yieldToEventLoop, options);
}

function createPlainBorrower(maxTotal: number, shedLoad: boolean): Borrower {
  const pool = new GenericObjectPool(slowFactory, { maxTotal, shedLoad });
  return (options) => pool.use(yieldToEventLoop, options);
}

/** Times a full pool. The callers stop between two samples, when each has been served. */
function createFullPoolCase(
  createBorrower: typeof createPlainBorrower,
  maxTotal: number,
  shedLoad: boolean,
): Case {
  return () => {
    const borrow = createBorrower(maxTotal, shedLoad);
    return async (duration) => {
      const start = performance.now();
      let leaseCount = 0;
      await Promise.all(createArray(CALLERS_PER_SLOT * maxTotal, async () => {
        do {
          const options = shedLoad ? { priority: Math.floor(random() * 3) } : undefined;
          await borrow(options).then(() => leaseCount++, expectShed);
        } while (performance.now() - start < duration);
      }));
      return (performance.now() - start) * 1e6 / leaseCount;
    };
  };
}

function expectShed(error: PoolError): void {
  assert.equal(error.code, "POOL_EXHAUSTED");
}

function createGrowthScenario(
  id: string,
  title: string,
  createBorrower: typeof createPlainBorrower,
  shedLoad: boolean,
): Scenario {
  const [small, large] = ["120 slots", "1200 slots"];
  return {
    id,
    title,
    unit: "ns",
    cases: {
      [small]: createFullPoolCase(createBorrower, 120, shedLoad),
      [large]: createFullPoolCase(createBorrower, 1200, shedLoad),
    },
    targets: [{
      label: "growth",
      numerator: [large],
      denominator: [small],
      bound: "at most",
      limit: 3,
    }],
  };
}

/** The options of the other pools that one server may have. */
const OTHER_POOL_OPTIONS: readonly GenericObjectPoolOptions[] = [
  {},
  { lifo: false },
  { name: "named", minIdle: 1 },
  { maxUses: 1000 },
  { maxWaiters: 100, testOnReturn: true },
  { maxLifetime: 60_000, retryCreate: true },
];

async function runOtherPools(): Promise<void> {
  for (const options of OTHER_POOL_OPTIONS) {
    const pools: Pick<ObjectPool<Item>, "borrowObject" | "returnObject" | "close">[] = [
      new GenericObjectPool(factory, options),
      new GenericObjectPool({ ...factory, validate: () => true }, options),
    ];
    for (const pool of pools) {
      await Promise.all(createArray(20, async () => {
        for (let i = 0; i < 2000; i++) await pool.returnObject(await pool.borrowObject());
      }));
      await pool.close();
    }
  }
}

const oneCallerCase = createPlainCase(true);
const [ALONE, AFTER] = ["alone", "after twelve"];

export const scale: Section = {
  id: "scale",
  title: "The cost of a lease in a larger pool, and in a process with other pools",
  rounds: 9,
  warmUpRounds: 12,
  scenarios: [
    createGrowthScenario("full-keyed", "A full keyed pool", createKeyedBorrower, false),
    createGrowthScenario("shed", "`shedLoad` and priorities", createPlainBorrower, true),
    createGrowthScenario("shed-keyed", "Both at once", createKeyedBorrower, true),
    {
      id: "other-pools",
      title: "One caller, after twelve other pools",
      unit: "ns",
      cases: {
        [ALONE]: oneCallerCase,
        [AFTER]: (scale) => runOtherPools().then(() => oneCallerCase(scale)),
      },
      targets: [{
        label: "speed kept",
        numerator: [ALONE],
        denominator: [AFTER],
        bound: "at least",
        limit: 0.8,
      }],
    },
  ],
};
