import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { inspect } from "node:util";
import { FAILURE, throwFailure, trackPromise } from "../../../tests/fixtures/pools.ts";
import { generateArray } from "./fixtures/pool_variants.ts";
import { Simulation, testPlainAndKeyed } from "./fixtures/simulation.ts";

const MINUTE = 60_000;

function createPool(options) {
  return new Simulation().createKeyedPool(options);
}

describe("A PerKey option that is a function", () => {
  it("sets maxTotalPerKey, and is called once for each key and again by configure", async () => {
    const calls = [];
    const pool = createPool({ maxTotalPerKey: (key) => (calls.push(key), key) });
    for (const key of [1, 3]) generateArray(4, () => trackPromise(pool.borrowObject(key)));
    assert.deepEqual([pool.numActiveFor(1), pool.numActiveFor(3), calls], [1, 3, [1, 3]]);
    pool.configure({ lifo: false });
    assert.deepEqual(calls, [1, 3, 1, 3]);
    pool.configure({ maxTotalPerKey: (key) => key + 1 });
    assert.deepEqual([pool.numActiveFor(1), pool.numActiveFor(3)], [2, 4]);
    await pool.close();
  });

  for (const option of ["minIdlePerKey", "minTotalPerKey", "maxIdlePerKey"]) {
    it(`sets ${option}`, async () => {
      const pool = createPool({ [option]: (key) => key });
      for (const key of [1, 3]) {
        if (option.startsWith("min")) await pool.preparePool(key);
        else await Promise.all(generateArray(4, () => pool.addObject(key)));
      }
      assert.deepEqual([pool.numIdleFor(1), pool.numIdleFor(3)], [1, 3]);
    });
  }

  it("rejects only the borrows of a key for which it fails", async () => {
    const limits = { good: () => 1, negative: () => -1, missing: () => {}, throws: throwFailure };
    const pool = createPool({ maxTotalPerKey: (key) => limits[key]() });
    await assert.rejects(pool.borrowObject("negative"), /'maxTotalPerKey\(key\)' must be .* -1$/);
    await assert.rejects(pool.borrowObject("missing"), TypeError);
    await assert.rejects(pool.borrowObject("throws"), FAILURE);
    await pool.borrowObject("good");
    assert.deepEqual(pool.keys(), ["good"]);
  });

  it("must not put a minimum over maxIdlePerKey", async () => {
    const pool = createPool({ minIdlePerKey: () => 2, maxIdlePerKey: 1 });
    await assert.rejects(
      pool.borrowObject("a"),
      /'minIdlePerKey' must not be over 'maxIdlePerKey'/,
    );
  });

  it("makes configure throw and change nothing if it fails for a key in use", async () => {
    const pool = createPool({});
    await pool.addObject("a");
    assert.throws(() => pool.configure({ lifo: false, maxIdlePerKey: () => NaN }), RangeError);
    assert.deepEqual([pool.options.lifo, pool.numIdle], [true, 1]);
  });
});

describe("The default minEvictableIdleTime of a keyed pool", () => {
  it("closes the objects of keys that are unused for 30 minutes, and then sets no timer", async () => {
    const simulation = new Simulation();
    const pool = simulation.createKeyedPool({});
    for (let round = 0; round < 2; round++) {
      for (let host = 0; host < 30; host++) await pool.use(host, () => {});
      await simulation.clock.advance(30 * MINUTE);
      assert.equal(pool.numIdle, 30);
      await simulation.clock.advance(2 * MINUTE);
      assert.deepEqual([pool.numTotal, pool.keys(), simulation.clock.numTimers], [0, [], 0]);
    }
  });

  it("is Infinity with a maxTotal or a minimum, also after configure", () => {
    for (const options of [{ maxTotal: 5 }, { minIdlePerKey: 1 }, { minTotalPerKey: () => 0 }]) {
      assert.equal(createPool(options).options.minEvictableIdleTime, Infinity);
      const pool = createPool({});
      pool.configure({ ...pool.options, ...options });
      assert.equal(pool.options.minEvictableIdleTime, Infinity);
    }
  });
});

for (const maxLeasesPerObject of [1, 2]) {
  it(`A key that a job mutates is resolved once, with ${maxLeasesPerObject} leases`, async () => {
    const pool = createPool({ keyOf: ({ host }) => host, maxTotalPerKey: 1, maxLeasesPerObject });
    const keys = generateArray(3, () => ({ host: "a" }));
    const jobs = keys.map((key) => pool.run(key, () => delete key.host));
    keys[2].host = "changed while it waits";
    await Promise.all(jobs);
    assert.deepEqual([pool.numActive, pool.numIdleFor({ host: "a" })], [0, 1]);
  });
}

testPlainAndKeyed("jobDefaults is validated by name, and merged by configure", (setUp) => {
  assert.throws(() => setUp({ jobDefaults: { timeout: 0 } }), /'jobDefaults.timeout' must be/);
  assert.throws(
    () => setUp({ jobDefaults: { signal: 1 } }),
    /'jobDefaults.signal' is not an option/,
  );
  assert.throws(() => setUp({ timeout: 5 }), /use 'jobDefaults.timeout'/);
  const { root, configure } = setUp({ jobDefaults: { timeout: 5 } });
  configure({ jobDefaults: { keepOnError: true } });
  const { timeout, keepOnError } = root.options.jobDefaults;
  assert.deepEqual([timeout, keepOnError], [5, true]);
});

testPlainAndKeyed("JSON.stringify(pool) has the fields that console.log shows", async (setUp) => {
  const { pool, root } = setUp({ name: "db", maxLeasesPerObject: 2 });
  await pool.borrowObject();
  const fields = JSON.parse(JSON.stringify(root));
  const printedNames = inspect(root).match(/\w+(?=:)/g);
  assert.deepEqual(Object.keys(fields), printedNames);
  assert.deepEqual([fields.name, fields.numActive, fields.numLeases], ["db", 1, 1]);
});
