// Measures queries a second through createPgPool and pg.Pool, on a server that it starts.
// Usage: program.ts ROUNDS DURATION. It prints its samples as JSON.
import assert from "node:assert/strict";
import process from "node:process";
import pg from "pg";
import { createPgPool } from "../../../mod.ts";
import { Postgres } from "../../../tests/fixtures/postgres.ts";
import { Sandbox } from "../../../tests/fixtures/sandbox.ts";
import { MILLPOND, type Sample } from "../../runner/scenario.ts";
import { PEER, type Workload, WORKLOADS } from "./workloads.ts";

/**
 * The machine's speed drifts by more than the pools differ. So that the drift affects both equally,
 * a round is divided into this many slices, and the order of the pools alternates.
 */
const SLICE_COUNT = 10;

async function measureRate(pool: pg.Pool, workload: Workload, duration: number): Promise<number> {
  let queryCount = 0;
  const start = performance.now();
  await Promise.all(Array.from({ length: workload.callerCount }, async () => {
    do {
      assert.equal((await pool.query(workload.sql)).rows[0].one, 1);
      queryCount++;
    } while (performance.now() - start < duration);
  }));
  return queryCount / (performance.now() - start) * 1000;
}

/**
 * Takes one sample of each pool. The pools are new, because two of the same class can differ by
 * several percent for as long as they keep their connections.
 */
async function runRound(url: string, workload: Workload, duration: number): Promise<Sample[]> {
  const config = { connectionString: url };
  const cases = [
    { implementation: MILLPOND, pool: createPgPool(pg, config), value: 0 },
    // `end` does not wait for its connections to close, so they can still see the server stop.
    { implementation: PEER, pool: new pg.Pool(config).on("error", () => {}), value: 0 },
  ];
  try {
    for (const { pool } of cases) await measureRate(pool, workload, duration / SLICE_COUNT);
    for (let slice = 0; slice <= SLICE_COUNT; slice++) {
      for (const each of cases.reverse()) {
        const rate = await measureRate(each.pool, workload, duration / SLICE_COUNT);
        // The first slice is a warm-up.
        if (slice > 0) each.value += rate / SLICE_COUNT;
      }
    }
    return cases.map(({ implementation, value }) => ({
      scenario: workload.id,
      implementation,
      value,
    }));
  } finally {
    await Promise.all(cases.map(({ pool }) => pool.end()));
  }
}

const [rounds = NaN, duration = NaN] = process.argv.slice(2).map(Number);
if (!(rounds >= 1 && duration > 0)) throw new Error("Run this as 'deno task bench postgres'");
await using sandbox = new Sandbox();
const url = (await Postgres.create(sandbox)).getUrl();
const samples: Sample[] = [];
for (const workload of WORKLOADS) {
  await runRound(url, workload, 3 * duration);
  for (let round = 0; round < rounds; round++) {
    samples.push(...await runRound(url, workload, duration));
  }
}
console.log(JSON.stringify(samples));
