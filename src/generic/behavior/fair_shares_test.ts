import assert from "node:assert/strict";
import { it } from "node:test";
import { flushMicrotasks, trackPromise } from "../../../tests/fixtures/pools.ts";
import { generateArray } from "./fixtures/pool_variants.ts";
import { Simulation } from "./fixtures/simulation.ts";

const KEYS = ["a", "b", "c", "d"];

/** Runs 8 looping callers with 5 ms jobs on each key for 2 s. Returns the job count of each key. */
async function runBusyKeys(simulation, pool, getOptions = () => ({})) {
  const endTime = simulation.clock.now() + 2000;
  const jobCounts = KEYS.map(() => 0);
  const loops = KEYS.flatMap((key, index) =>
    generateArray(8, async () => {
      while (simulation.clock.now() < endTime) {
        await pool.run(key, () => simulation.sleep(5), getOptions(key));
        jobCounts[index]++;
      }
    })
  );
  await Promise.all([...loops, simulation.clock.advance(3000)]);
  return jobCounts;
}

const PRIORITIES = {
  "no priority": () => 0,
  "a priority by queue length": (pool, key) => -pool.numWaitersFor(key),
  "a high priority for one key": (_, key) => Number(key === "a"),
};

for (const [name, getPriority] of Object.entries(PRIORITIES)) {
  it(`Four busy keys with ${name} share maxTotal equally, and keep their objects`, async () => {
    const simulation = new Simulation({ createTime: 20 });
    const pool = simulation.createKeyedPool({ maxTotal: 8 });
    const getOptions = (key) => ({ priority: getPriority(pool, key) });
    const jobCounts = await runBusyKeys(simulation, pool, getOptions);
    assert.ok(jobCounts.every((count) => count >= 740), String(jobCounts));
    assert.ok(pool.stats.createdCount < 30, `${pool.stats.createdCount} creates`);
  });
}

it("With more busy keys than slots, the keys take turns and amortize each create", async () => {
  const simulation = new Simulation({ createTime: 20 });
  const pool = simulation.createKeyedPool({ maxTotal: 3 });
  const jobCounts = await runBusyKeys(simulation, pool);
  // Of each 100 ms, a slot spends 20 in `create` and 80 on 16 jobs.
  assert.ok(jobCounts.every((count) => count >= 220), String(jobCounts));
});

it("A key with one job does not wait for another key's 5000", async () => {
  const simulation = new Simulation({ createTime: 20 });
  const pool = simulation.createKeyedPool({ maxTotal: 8 });
  generateArray(5000, () => trackPromise(pool.run("busy", () => simulation.sleep(5))));
  const job = trackPromise(pool.run("quiet", () => {}));
  await simulation.clock.advance(150);
  assert.equal(job.state, "resolved");
  await pool.drain({ timeout: 0 });
});

const QUANTUMS = [
  [{ createTime: 10 }, 40],
  [{ createTime: 10, destroyTime: 30 }, 120],
  [{ createTime: 400 }, 1000],
];

for (const [times, quantum] of QUANTUMS) {
  it(`With ${JSON.stringify(times)}, an object serves its key for ${quantum} ms`, async () => {
    const simulation = new Simulation(times);
    const { clock, objects } = simulation;
    const pool = simulation.createKeyedPool({ maxTotal: 1 });
    await Promise.all([pool.addObject("a").then(() => pool.clear()), clock.advance(1000)]);
    generateArray(200, () => trackPromise(pool.run("a", () => simulation.sleep(10))));
    trackPromise(pool.run("b", () => {}));
    await clock.advance(times.createTime + quantum - 1);
    assert.equal(objects[1].destroyReason, undefined);
    await clock.advance(1);
    assert.equal(objects[1].destroyReason, "surplus");
  });
}

for (const [count, expected] of [[2, "a"], [3, "b"]]) {
  it(`An object of a key with ${count} objects, beside one with 1, goes to ${expected}`, async () => {
    const pool = new Simulation().createKeyedPool({ maxTotal: count + 1 });
    const [lease] = await Promise.all(generateArray(count, () => pool.lease("a")));
    await pool.lease("b");
    const borrows = [pool.borrowObject("b"), pool.borrowObject("a")];
    await lease.release();
    assert.equal((await Promise.race(borrows)).key, expected);
  });
}

it("A free slot goes to the waiting key with the fewest objects", async () => {
  const pool = new Simulation().createKeyedPool({ maxTotal: 4 });
  const [lease] = await Promise.all(["c", "a", "a", "b"].map((key) => pool.lease(key)));
  const borrows = ["a", "b"].map((key) => trackPromise(pool.borrowObject(key)));
  await lease.invalidate();
  await flushMicrotasks();
  assert.deepEqual(borrows.map(({ state }) => state), ["pending", "resolved"]);
});

it("Keys whose jobs destroy their objects take turns for one slot", async () => {
  const pool = new Simulation().createKeyedPool({ maxTotal: 1 });
  let order = "";
  const runJob = (key) => pool.use(key, (_, lease) => (order += key, lease.invalidate()));
  await Promise.all([..."-aaabbbccc"].map(runJob));
  assert.equal(order, "-abcabcabc");
});
