import assert from "node:assert/strict";
import { it } from "node:test";
import { recordEvents, setUp, setUpKeyed } from "../../../tests/fixtures/generic_pools.ts";

const SET_UP_BY_OPTION = { minTotal: setUp, minTotalPerKey: setUpKeyed };

for (const [minTotal, setUpPool] of Object.entries(SET_UP_BY_OPTION)) {
  const kind = setUpPool === setUp ? "plain" : "keyed";
  const keyArguments = setUpPool === setUp ? [] : ["a"];

  const invalidCases = [
    [{ shedLoad: 50 }, TypeError, /'shedLoad' must/],
    [{ shedLoad: null }, TypeError, /'shedLoad' must/],
    [{ shedLoad: { target: "50" } }, TypeError, /'shedLoad\.target' must/],
    [{ shedLoad: { target: -1 } }, RangeError, /'shedLoad\.target' must/],
    [{ shedLoad: { interval: -1 } }, RangeError, /'shedLoad\.interval' must/],
    [{ shedLoad: { interval: NaN } }, RangeError, /'shedLoad\.interval' must/],
    [{ shedLoad: { targett: 5 } }, TypeError, /shedLoad\.targett/],
    [{ [minTotal]: "2" }, TypeError, new RegExp(`'${minTotal}' must`)],
    ...[-1, 1.5, Infinity].map((
      value,
    ) => [{ [minTotal]: value }, RangeError, new RegExp(`'${minTotal}' must`)]),
    [{ [minTotal]: 2, [minTotal.replace("minTotal", "maxIdle")]: 1 }, RangeError, /'minTotal/],
    [{ retryCreate: { isRetriable: false } }, TypeError, /'retryCreate\.isRetriable' must/],
    [{ min: 2 }, TypeError, new RegExp(`'${minTotal}'`)],
  ];
  for (const [options, { name }, message] of invalidCases) {
    it(`The ${kind} pool rejects ${JSON.stringify(options)} and names the option`, () => {
      assert.throws(() => setUpPool(options), { name, message });
      const { pool } = setUpPool();
      assert.throws(() => pool.configure({ lifo: false, ...options }), { name, message });
      assert.equal(pool.options.lifo, true);
    });
  }

  it(`The ${kind} pool shows ${minTotal} and shedLoad with their defaults`, () => {
    const { pool } = setUpPool();
    assert.deepEqual([pool.options[minTotal], pool.options.shedLoad], [0, false]);
    pool.configure({ shedLoad: true });
    assert.deepEqual(pool.options.shedLoad, { target: 50, interval: 1000 });
    assert.ok(Object.isFrozen(pool.options.shedLoad));
    pool.configure({ shedLoad: { target: 20 } });
    pool.configure({ shedLoad: { interval: 500 } });
    assert.deepEqual(pool.options.shedLoad, { target: 20, interval: 500 });
    pool.configure({ shedLoad: undefined });
    assert.equal(pool.options.shedLoad, false);
  });

  it(`The ${kind} pool accepts its own resolved options`, () => {
    const retryCreate = { isRetriable: () => true };
    const { options } = setUpPool({ [minTotal]: 1, shedLoad: true, retryCreate }).pool;
    assert.deepEqual(setUpPool(options).pool.options, options);
  });

  const optionRoutes = {
    "a new pool": (pool) => setUpPool(pool.options).pool,
    "a new pool, spread": (pool) => setUpPool({ ...pool.options, name: "copy" }).pool,
    "configure": (pool) => (pool.configure(pool.options), pool),
    "configure, spread": (pool) => (pool.configure({ ...pool.options, name: "copy" }), pool),
  };
  for (const [route, passOptions] of Object.entries(optionRoutes)) {
    it(`A derived eviction period stays derived through ${route} (${kind})`, () => {
      for (const options of [{}, { minEvictableIdleTime: 40_000 }]) {
        const pool = passOptions(setUpPool(options).pool);
        pool.configure({ minEvictableIdleTime: 200 });
        assert.equal(pool.options.timeBetweenEvictionRuns, 100);
      }
    });

    it(`A given eviction period stays given through ${route} (${kind})`, () => {
      const pool = passOptions(setUpPool({ timeBetweenEvictionRuns: 777 }).pool);
      pool.configure({ minEvictableIdleTime: 200 });
      assert.equal(pool.options.timeBetweenEvictionRuns, 777);
    });
  }

  const changes = {
    "its own options": (pool) => pool.options,
    "another field of abandoned": () => ({ abandoned: { useUsageTracking: true } }),
  };
  for (const [subject, getChanges] of Object.entries(changes)) {
    it(`An overdue lease is not reported again after configure with ${subject} (${kind})`, async () => {
      const { pool, clock } = setUpPool({ abandoned: { removeAbandonedTimeout: 100 } });
      const reports = recordEvents(pool, "abandoned");
      await pool.borrowObject(...keyArguments);
      await clock.advance(1000);
      pool.configure(getChanges(pool));
      await clock.advance(1000);
      assert.equal(reports.length, 1);
    });
  }
}
