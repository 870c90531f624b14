import assert from "node:assert/strict";
import {
  borrowMany,
  FAILURE,
  flushMicrotasks,
  formatCounts,
  throwFailure,
} from "../../../tests/fixtures/generic_pools.ts";
import { testEachPool, testKeyedPool } from "./fixtures/pool_variants.ts";

const MINUTE = 60_000;

for (const [maxIdle, batchSize] of [[5, 1], [5, 3], [6, 3]]) {
  const title =
    `minIdle 5 with maxIdle ${maxIdle} reuses objects that are borrowed ${batchSize} at a time`;
  testEachPool(title, async ({ setUp }) => {
    const { pool, clock } = setUp({ minIdle: 5, maxIdle, maxTotal: 20 });
    for (let count = 0; count < 200; count++) {
      const objects = await borrowMany(pool, batchSize);
      await clock.advance(20);
      for (const object of objects) await pool.returnObject(object);
    }
    assert.ok(pool.stats.createdCount <= 10, `${pool.stats.createdCount} creates`);
    assert.ok(pool.numIdle >= 5);
  });
}

testEachPool(
  "A long lease is replaced by an idle object even if minIdle equals maxIdle",
  async ({ setUp }) => {
    const { pool, clock } = setUp({ minIdle: 5, maxIdle: 5, maxTotal: 20 });
    await pool.preparePool();
    await borrowMany(pool, 2);
    await clock.advance(MINUTE);
    assert.equal(formatCounts(pool), "2/5");
  },
);

testEachPool("minTotal creates nothing before the pool's first use", async ({ setUp }) => {
  const { pool, factory, clock } = setUp({ minTotal: 3 });
  await clock.advance(MINUTE);
  assert.deepEqual([factory.takeCalls(), clock.numTimers], [[], 0]);
  await pool.borrowObject();
  await flushMicrotasks();
  assert.equal(formatCounts(pool), "1/2");
});

testEachPool("preparePool fills to minTotal, counting active objects", async ({ setUp }) => {
  const { pool } = setUp({ minTotal: 3 });
  await pool.preparePool();
  assert.equal(formatCounts(pool), "0/3");
  await borrowMany(pool, 3);
  await pool.preparePool();
  assert.equal(formatCounts(pool), "3/0");
});

testEachPool("preparePool rejects if it cannot fill to minTotal", async ({ setUp }) => {
  await assert.rejects(
    setUp({ minTotal: 2 }, { create: throwFailure }).pool.preparePool(),
    FAILURE,
  );
});

testEachPool("minTotal stays within maxTotal", async ({ setUp }) => {
  const { pool, clock } = setUp({ minTotal: 3, maxTotal: 2 });
  await pool.preparePool();
  await clock.advance(MINUTE);
  assert.deepEqual([formatCounts(pool), pool.stats.createdCount], ["0/2", 2]);
});

testEachPool("minTotal and minIdle both hold", async ({ setUp }) => {
  const { pool } = setUp({ minTotal: 3, minIdle: 1 });
  await pool.preparePool();
  assert.equal(formatCounts(pool), "0/3");
  await borrowMany(pool, 3);
  await flushMicrotasks();
  assert.equal(formatCounts(pool), "3/1");
});

testEachPool("A destroyed object is replaced, up to minTotal", async ({ setUp }) => {
  const { pool, clock } = setUp({ minTotal: 2, maxLifetime: MINUTE, maxLifetimeJitter: 0 });
  await pool.preparePool();
  await pool.use((_, lease) => lease.invalidate());
  await flushMicrotasks();
  assert.deepEqual([formatCounts(pool), pool.stats.createdCount], ["0/2", 3]);
  await clock.advance(1.75 * MINUTE);
  assert.deepEqual([formatCounts(pool), pool.stats.destroyedByReason.expired], ["0/2", 2]);
});

for (const limit of ["minEvictableIdleTime", "softMinEvictableIdleTime"]) {
  testEachPool(
    `${limit} stops at minTotal, and the remaining objects can be borrowed`,
    async ({ setUp }) => {
      const { pool, clock } = setUp({ minTotal: 2, [limit]: MINUTE });
      await pool.preparePool();
      for (const object of await borrowMany(pool, 5)) await pool.returnObject(object);
      await clock.advance(10 * MINUTE);
      assert.equal(formatCounts(pool), "0/2");
      await borrowMany(pool, 2);
      assert.deepEqual([pool.stats.createdCount, pool.stats.destroyedCount], [5, 3]);
    },
  );

  testEachPool(`${limit} counts active objects towards minTotal`, async ({ setUp }) => {
    const { pool, clock } = setUp({ minTotal: 2, [limit]: MINUTE });
    const [, , ...rest] = await borrowMany(pool, 4);
    for (const object of rest) await pool.returnObject(object);
    await clock.advance(10 * MINUTE);
    assert.equal(formatCounts(pool), "2/0");
  });
}

testEachPool(
  "Without an eviction run, a borrow evicts stale objects down to minTotal",
  async (variant) => {
    const options = { minTotal: 1, minEvictableIdleTime: 100, timeBetweenEvictionRuns: Infinity };
    const { pool, clock } = variant.setUp(options);
    await pool.preparePool();
    for (const object of await borrowMany(pool, 3)) await pool.returnObject(object);
    await clock.advance(MINUTE);
    await pool.borrowObject();
    assert.deepEqual([pool.stats.createdCount, pool.stats.destroyedCount], [3, 2]);
  },
);

testEachPool("Slow destroys do not let eviction go below minTotal", async ({ setUp }) => {
  const options = { minTotal: 2, minEvictableIdleTime: 100 };
  const { pool, clock } = setUp(options, { destroy: () => new Promise(() => {}) });
  await pool.preparePool();
  for (const object of await borrowMany(pool, 5)) await pool.returnObject(object);
  await clock.advance(1000);
  assert.deepEqual([formatCounts(pool), pool.stats.createdCount], ["0/2", 5]);
});

testEachPool("configure raises and lowers minTotal", async ({ setUp }) => {
  const { pool, clock } = setUp({ minEvictableIdleTime: MINUTE });
  await pool.addObject();
  pool.configure({ minTotal: 3 });
  await flushMicrotasks();
  assert.equal(formatCounts(pool), "0/3");
  pool.configure({ minTotal: undefined });
  await clock.advance(2 * MINUTE);
  assert.equal(formatCounts(pool), "0/0");
});

testKeyedPool("minTotalPerKey yields a slot to another key's waiter", async ({ setUp }) => {
  const { pool, clock } = setUp({ minTotalPerKey: 2, maxTotal: 2 });
  await pool.preparePool("a");
  await pool.borrowObject("b");
  await clock.advance(MINUTE);
  assert.deepEqual([pool.numTotalFor("a"), pool.numTotalFor("b")], [1, 1]);
  assert.equal(pool.stats.createdCount, 3);
});
