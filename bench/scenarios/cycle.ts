import assert from "node:assert/strict";
import {
  type Implementation,
  type ImplementationName,
  IMPLEMENTATIONS,
  POOL_SIZE,
  type PoolConfig,
} from "./fixtures/implementations.ts";
import { CycleMeter, Item } from "./fixtures/cycle_meter.ts";
import {
  createCases,
  MILLPOND,
  type Runtime,
  type Sampler,
  type Scenario,
  type Section,
} from "../runner/scenario.ts";

const PEERS = ["generic-pool", "tarn", "sequelize-pool", "lightning-pool"] as const;
/** The other peers cannot disable their borrow timeout. */
const UNLIMITED_PEERS = ["generic-pool", "lightning-pool"] as const;

type Caller = (pool: Implementation, meter: CycleMeter) => Promise<never>;

interface Load {
  callers?: number;
  caller?: Caller;
  validate?: PoolConfig["validate"];
  hasTimeout?: boolean;
}

async function borrowAndReturn(pool: Implementation, meter: CycleMeter): Promise<never> {
  while (true) {
    const item = await pool.borrow();
    const pause = meter.useItem(item);
    if (pause) await pause;
    pool.release(item);
  }
}

async function useCallback(pool: Implementation, meter: CycleMeter): Promise<never> {
  // deno-lint-ignore require-await -- generic-pool's `use` needs a promise.
  const callback = async (item: Item): Promise<void> => meter.useItem(item);
  if (pool.use) {
    while (true) await pool.use(callback);
  }
  while (true) {
    const item = await pool.borrow();
    try {
      await callback(item);
    } finally {
      pool.release(item);
    }
  }
}

async function useLease(pool: Implementation, meter: CycleMeter): Promise<never> {
  if (pool.lease) {
    while (true) {
      await using lease = await pool.lease();
      const pause = meter.useItem(lease.value);
      if (pause) await pause;
    }
  }
  while (true) {
    const item = await pool.borrow();
    try {
      const pause = meter.useItem(item);
      if (pause) await pause;
    } finally {
      pool.release(item);
    }
  }
}

function validateItem(item: Item): boolean {
  return ++item.validateCount > 0;
}

async function prepareCase(name: ImplementationName, load: Load): Promise<Sampler> {
  const { callers = 1, caller = borrowAndReturn, validate, hasTimeout = true } = load;
  const items: Item[] = [];
  const create = (): Item => items[items.push(new Item()) - 1]!;
  const pool: Implementation = await IMPLEMENTATIONS[name]({ create, validate, hasTimeout });
  const borrowed = await Promise.all(Array.from({ length: POOL_SIZE }, () => pool.borrow()));
  for (const item of borrowed) pool.release(item);

  const meter = new CycleMeter();
  for (let i = 0; i < callers; i++) caller(pool, meter);
  return async (duration) => {
    const nanoseconds = await meter.measure(duration);
    assert.equal(items.length, POOL_SIZE);
    assert.equal(items.reduce((sum, item) => sum + item.useCount, 0), meter.cycleCount);
    if (validate) {
      assert.ok(
        items.every((item) => item.validateCount >= item.useCount),
        "'validate' was skipped",
      );
    }
    return nanoseconds;
  };
}

interface Row extends Load {
  id: string;
  title: string;
  peers?: readonly ImplementationName[];
  baselines?: readonly ImplementationName[];
  limit: number | Record<Runtime, number>;
}

function createScenario(
  { id, title, peers = PEERS, baselines = [], limit, ...load }: Row,
): Scenario {
  return {
    id,
    title,
    unit: "ns",
    cases: createCases([MILLPOND, ...peers, ...baselines], (name) => prepareCase(name, load)),
    targets: [
      {
        label: "fastest peer ÷ millpond",
        numerator: peers,
        denominator: [MILLPOND],
        bound: "at least",
        limit,
      },
    ],
  };
}

const ROWS: readonly Row[] = [
  {
    id: "one",
    title: "One caller",
    baselines: ["baseline: array", "baseline: array and clock"],
    limit: { deno: 7, bun: 1.8, node: 3.7 },
  },
  {
    id: "validate",
    title: "Synchronous `validate`",
    validate: validateItem,
    limit: { deno: 6.5, bun: 1.7, node: 3.1 },
  },
  { id: "100", title: "100 callers", callers: 100, limit: { deno: 4.8, bun: 1.4, node: 1.7 } },
  {
    id: "10000",
    title: "10 000 callers",
    callers: 10_000,
    limit: 1,
  },
  {
    id: "async-validate",
    title: "Asynchronous `validate`",
    validate: (item) => Promise.resolve(validateItem(item)),
    // sequelize-pool does not await the result.
    peers: PEERS.filter((name) => name !== "sequelize-pool"),
    limit: { deno: 2.5, bun: 1, node: 1.3 },
  },
  { id: "use", title: "`use(fn)`", caller: useCallback, limit: 1 },
  {
    id: "using",
    title: "`await using`",
    caller: useLease,
    limit: 1,
  },
  {
    id: "one-unlimited",
    title: "One caller, peers unlimited",
    hasTimeout: false,
    peers: UNLIMITED_PEERS,
    limit: 1,
  },
  {
    id: "100-unlimited",
    title: "100 callers, peers unlimited",
    callers: 100,
    hasTimeout: false,
    peers: UNLIMITED_PEERS,
    limit: 1,
  },
];

export const cycle: Section = {
  id: "cycle",
  isPublished: true,
  title: "One borrow and return",
  rounds: 25,
  warmUpRounds: 16,
  peers: PEERS,
  scenarios: ROWS.map(createScenario),
};
