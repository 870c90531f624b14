import assert from "node:assert/strict";
import { createRequire } from "node:module";
import { do_not_optimize as doNotOptimize, measure } from "mitata";
import { SyncPool } from "../../mod.ts";
import { POOL_SIZE } from "./fixtures/implementations.ts";
import { Item } from "./fixtures/cycle_meter.ts";
import {
  createCases,
  createUpperBound,
  MILLPOND,
  type Sampler,
  type Scenario,
  type Section,
} from "../runner/scenario.ts";

const PEERS = ["deepool", "@smikhalevski/object-pool"] as const;
const BUFFER_BYTES = 65_536;

const require = createRequire(import.meta.url);

interface FreeList<T> {
  obtain(): T;
  free(object: T): void;
}

interface Deepool {
  create<T>(create: () => T): { use(): T; recycle(object: T): void };
}

const FREE_LISTS = {
  [MILLPOND](create) {
    const pool = new SyncPool({ create });
    return { obtain: () => pool.obtain(), free: (item) => pool.free(item) };
  },
  deepool(create) {
    const pool = (require("deepool") as Deepool).create(create);
    return { obtain: () => pool.use(), free: (item) => pool.recycle(item) };
  },
  "@smikhalevski/object-pool"(create) {
    const { ObjectPool }: typeof import("@smikhalevski/object-pool") = require(PEERS[1]);
    const pool = new ObjectPool(create);
    return { obtain: () => pool.take(), free: (item) => pool.release(item) };
  },
  "bare array"(create) {
    const idle: Item[] = [];
    return { obtain: () => idle.pop() ?? create(), free: (item) => idle.push(item) };
  },
  "plain allocation": () => ({ obtain: () => new Item(), free() {} }),
} satisfies Record<string, (create: () => Item) => FreeList<Item>>;

type Name = keyof typeof FREE_LISTS;

/** Samples the mean nanoseconds of `operation`, which includes its garbage collection. */
function createSampler(operation: () => void, repeatCount: number): Sampler {
  // mitata compiles a new loop for each round, so the hot loop is here, where it stays warm.
  function runBatch(): void {
    for (let i = 0; i < repeatCount; i++) operation();
  }
  return async (duration) => {
    const { avg } = await measure(runBatch, {
      min_cpu_time: duration * 1e6,
      batch_threshold: 0,
    });
    return avg / repeatCount;
  };
}

/** Times obtaining `depth` of the `size` objects and then freeing them, per object. */
function prepareCase(name: Name, size: number, depth: number): Sampler {
  let createdCount = 0;
  const pool: FreeList<Item> = FREE_LISTS[name](() => (createdCount++, new Item()));
  const activeItems = Array.from({ length: size }, () => pool.obtain());
  for (const item of activeItems) pool.free(item);
  // A peer may create several objects at a time.
  const initialCount = createdCount;

  // Storing an object makes it escape, so that no engine can eliminate the work.
  function cycleOne(): void {
    const item = pool.obtain();
    doNotOptimize(item);
    pool.free(item);
  }
  function cycleAll(): void {
    for (let i = 0; i < size; i++) activeItems[i] = pool.obtain();
    for (let i = 0; i < size; i++) pool.free(activeItems[i]!);
  }
  const takeSample = createSampler(depth === 1 ? cycleOne : cycleAll, 10_000);
  return async (duration) => {
    const nanoseconds = await takeSample(duration);
    cycleAll();
    assert.equal(createdCount, initialCount, "The pool did not reuse its objects");
    assert.equal(new Set(activeItems).size, size);
    return nanoseconds / depth;
  };
}

function createSmallObjectScenario(
  id: string,
  title: string,
  size: number,
  depth: number,
): Scenario {
  const names = Object.keys(FREE_LISTS) as Name[];
  const target = { numerator: [MILLPOND], bound: "at most" } as const;
  return {
    id,
    title,
    unit: "ns",
    cases: createCases(names, (name) => prepareCase(name, size, depth)),
    targets: [
      { ...target, label: "millpond ÷ bare array", denominator: ["bare array"], limit: 1.5 },
      { ...target, label: "millpond ÷ fastest peer", denominator: PEERS, limit: 1 },
      ...size === 1 ? [createUpperBound(10)] : [],
    ],
  };
}

function createBuffer(): Uint8Array {
  return new Uint8Array(BUFFER_BYTES);
}

function createBufferSampler(pool: FreeList<Uint8Array>): Sampler {
  function operation(): void {
    const bytes = pool.obtain();
    bytes[0]!++;
    doNotOptimize(bytes);
    pool.free(bytes);
  }
  return createSampler(operation, 50);
}

export const sync: Section = {
  id: "sync",
  isPublished: true,
  title: "SyncPool: one obtain and free",
  rounds: 7,
  warmUpRounds: 8,
  peers: PEERS,
  scenarios: [
    createSmallObjectScenario("sync-only", "The only object", 1, 1),
    createSmallObjectScenario("sync-one", "One of ten objects", POOL_SIZE, 1),
    createSmallObjectScenario("sync-ten", "Ten at a time", POOL_SIZE, POOL_SIZE),
    {
      id: "sync-buffer",
      title: "A 64 KiB buffer",
      unit: "ns",
      cases: {
        "SyncPool that zeroes it": () =>
          createBufferSampler(
            new SyncPool({ create: createBuffer, reset: (bytes) => bytes.fill(0) }),
          ),
        "plain allocation": () => createBufferSampler({ obtain: createBuffer, free() {} }),
      },
      targets: [],
    },
  ],
};
