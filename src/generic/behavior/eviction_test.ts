import assert from "node:assert/strict";
import { addMany, flushMicrotasks, trackPromise } from "../../../tests/fixtures/generic_pools.ts";
import {
  generateArray,
  getOutcome,
  resolveAfter,
  testEachPool,
  testKeyedPool,
} from "./fixtures/pool_variants.ts";

const MINUTE = 60_000;

for (const testOnBorrow of [true, false]) {
  const title = `Eviction reaches an unused key beside a busy one (testOnBorrow ${testOnBorrow})`;
  testKeyedPool(title, async ({ setUp }) => {
    const options = { lifo: false, testWhileIdle: true, minEvictableIdleTime: 200, testOnBorrow };
    const { pool, getFactory, clock } = setUp(options);
    for (const key of [...generateArray(4, () => "busy"), "quiet"]) {
      await pool.addObject(key);
      getFactory(key).script.validate = () => resolveAfter(clock, 5, true);
    }
    while (clock.now() < 500) {
      trackPromise(pool.use("busy", () => {}));
      await clock.advance(4);
    }
    assert.equal(pool.numIdleFor("quiet"), 0);
  });
}

testKeyedPool(
  "Objects that are returned during an eviction run do not count towards it",
  async ({ setUp }) => {
    const { pool, getFactory } = setUp({ lifo: false, testWhileIdle: true, testOnBorrow: false });
    const borrowed = await pool.borrowObject("busy");
    for (const key of ["busy", "busy", "quiet"]) await pool.addObject(key);
    getFactory("quiet").takeCalls();
    const validate = getFactory("busy").gate("validate");
    const run = pool.evict();
    await flushMicrotasks();
    await pool.returnObject("busy", borrowed);
    validate.resolve();
    await run;
    assert.deepEqual(getFactory("quiet").takeCalls(), ["activate 0", "validate 0", "passivate 0"]);
  },
);

for (const lifo of [true, false]) {
  testEachPool(
    `An eviction run tests the objects that were idle at its start (lifo ${lifo})`,
    async ({ setUp }) => {
      const { pool, factory } = setUp({ lifo, testWhileIdle: true, testOnBorrow: false });
      const borrowed = await pool.borrowObject();
      await addMany(pool, 3);
      factory.takeCalls();
      const validate = factory.gate("validate");
      const run = pool.evict();
      await flushMicrotasks();
      await pool.returnObject(borrowed);
      validate.resolve();
      await run;
      const validateCalls = factory.takeCalls().filter((call) => call.startsWith("validate"));
      assert.deepEqual(validateCalls.sort(), ["validate 1", "validate 2", "validate 3"]);
    },
  );
}

for (const minimum of ["minIdlePerKey", "minTotalPerKey"]) {
  const options = { [minimum]: 1, minEvictableIdleTime: MINUTE };

  testKeyedPool(
    `${minimum} lapses for a key that is unused for the idle limit`,
    async (variant) => {
      const { pool, clock } = variant.setUp(options);
      for (let key = 0; key < 200; key++) await pool.use(key, () => {});
      await clock.advance(10 * MINUTE);
      assert.equal(pool.numIdle, 0);
      assert.ok(pool.stats.createdCount <= 400, `${pool.stats.createdCount} creates`);
      assert.deepEqual([...pool.keys()], []);
    },
  );

  testKeyedPool(`${minimum} keeps a key that is in use or was prepared`, async ({ setUp }) => {
    const { pool, clock } = setUp(options);
    await pool.preparePool("prepared");
    await pool.use("once", () => {});
    while (clock.now() < 10 * MINUTE) {
      await pool.use("regular", (_, lease) => lease.invalidate());
      await clock.advance(MINUTE / 2);
    }
    const idleCounts = ["prepared", "regular", "once"].map((key) => pool.numIdleFor(key));
    assert.deepEqual(idleCounts, [1, 1, 0]);
  });

  testKeyedPool(`${minimum} applies again to a key that is used again`, async ({ setUp }) => {
    const { pool, clock } = setUp(options);
    await pool.use("a", () => {});
    await clock.advance(10 * MINUTE);
    assert.equal(pool.numIdle, 0);
    const use = trackPromise(pool.use("a", (_, lease) => lease.invalidate()));
    await clock.advance(1000);
    assert.deepEqual([getOutcome(use), pool.numIdle], ["resolved", 1]);
  });
}
