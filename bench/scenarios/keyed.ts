import assert from "node:assert/strict";
import { GenericKeyedObjectPool, GenericObjectPool } from "../../mod.ts";
import { POOL_SIZE } from "./fixtures/implementations.ts";
import { createArray, factory } from "./fixtures/workloads.ts";
import { CycleMeter } from "./fixtures/cycle_meter.ts";
import type { Case, Scenario, Section } from "../runner/scenario.ts";

const PLAIN = "plain pool";

/** Times the plain pool. Without `reuse`, every cycle creates an object and destroys it. */
export function createPlainCase(reuse: boolean): Case {
  return () => {
    const pool = new GenericObjectPool(factory, {
      maxTotal: POOL_SIZE,
      maxIdle: reuse ? POOL_SIZE : 0,
    });
    const meter = new CycleMeter();
    async function runCaller(): Promise<never> {
      while (true) {
        const item = await pool.borrowObject();
        const pause = meter.useItem(item);
        if (pause) await pause;
        pool.returnObject(item);
      }
    }
    runCaller();
    return async (duration) => {
      const nanoseconds = await meter.measure(duration);
      assert.equal(pool.stats.borrowedCount, meter.cycleCount);
      assert.equal(pool.stats.createdCount, reuse ? 1 : meter.cycleCount);
      return nanoseconds;
    };
  };
}

/** Times a keyed pool whose one caller uses `count` keys round-robin. */
function createKeyedCase(count: number, maxTotal: number): Case {
  return async () => {
    const pool = new GenericKeyedObjectPool((_key: string) => factory, { maxTotal });
    const keys = createArray(count, (i) => `host-${i}`);
    for (const key of keys) await pool.returnObject(key, await pool.borrowObject(key));
    const meter = new CycleMeter();
    async function runCaller(): Promise<never> {
      while (true) {
        const key = keys[meter.cycleCount % count]!;
        const item = await pool.borrowObject(key);
        const pause = meter.useItem(item);
        if (pause) await pause;
        pool.returnObject(key, item);
      }
    }
    runCaller();
    return async (duration) => {
      const nanoseconds = await meter.measure(duration);
      assert.equal(pool.stats.createdCount, maxTotal >= count ? count : count + meter.cycleCount);
      return nanoseconds;
    };
  };
}

function createScenario(id: string, title: string, cases: Record<string, Case>): Scenario {
  const targets = Object.keys(cases).filter((name) => name !== PLAIN).map((name) => (
    {
      label: `${name} ÷ plain`,
      numerator: [name],
      denominator: [PLAIN],
      bound: "at most",
      limit: 2,
    } as const
  ));
  return { id, title, unit: "ns", cases, targets };
}

export const keyedPool: Section = {
  id: "keyed",
  title: "The keyed pool: one borrow and return",
  rounds: 9,
  warmUpRounds: 12,
  scenarios: [
    createScenario("keyed-reuse", "The key has an idle object", {
      [PLAIN]: createPlainCase(true),
      "10 keys": createKeyedCase(10, Infinity),
      "10 000 keys": createKeyedCase(10_000, Infinity),
      "10 keys at maxTotal": createKeyedCase(10, 10),
      "10 000 keys at maxTotal": createKeyedCase(10_000, 10_000),
    }),
    createScenario("keyed-displace", "Each borrow destroys and creates", {
      [PLAIN]: createPlainCase(false),
      "10 keys with maxTotal 5": createKeyedCase(10, 5),
      "10 000 keys with maxTotal 5000": createKeyedCase(10_000, 5000),
    }),
  ],
};
