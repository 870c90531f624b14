import assert from "node:assert/strict";
import { GenericKeyedObjectPool } from "../../../mod.ts";
import { VirtualClock } from "../../../testkit/mod.ts";
import { flushMicrotasks, trackPromise } from "../../../tests/fixtures/generic_pools.ts";
import { getOutcome, testEachPool, testKeyedPool } from "./fixtures/pool_variants.ts";

/** Returns a factory of the lowest free number from 3 up, as for file descriptors. */
function createDescriptorFactory() {
  const openValues = new Set();
  function create() {
    let value = 3;
    while (openValues.has(value)) value++;
    openValues.add(value);
    return value;
  }
  return { create, destroy: (value) => openValues.delete(value) };
}

const OPTIONS = {
  maxTotal: 1,
  timeBetweenEvictionRuns: Infinity,
  abandoned: { removeAbandonedOnMaintenance: true, removeAbandonedTimeout: 100 },
};

/** The ways in which the pool revokes the lease of the value 3. */
const REVOCATIONS = {
  invalidateObject: (pool) => pool.invalidateObject(3),
  "its removal as abandoned": (pool, clock) => clock.advance(200).then(() => pool.evict()),
};

async function assertStillActive(pool, lease) {
  const third = trackPromise(pool.lease());
  await flushMicrotasks();
  assert.equal(getOutcome(third), "pending");
  assert.deepEqual([pool.numActive, pool.stats.destroyedCount], [1, 1]);
  await lease.release();
  await flushMicrotasks();
  assert.equal(third.value.value, 3);
}

for (const [revocation, revokeLease] of Object.entries(REVOCATIONS)) {
  for (const endMethod of ["release", "invalidate", Symbol.asyncDispose]) {
    testEachPool(
      `A stale ${String(endMethod)} does nothing after ${revocation}`,
      async ({ createPool }) => {
        const clock = new VirtualClock();
        const pool = createPool(createDescriptorFactory(), { ...OPTIONS, clock });
        const stale = await pool.lease();
        await revokeLease(pool, clock);
        const current = await pool.lease();
        assert.equal(current.value, 3);
        await stale[endMethod]();
        await assertStillActive(pool, current);
      },
    );
  }

  testEachPool(`The end of use() does nothing after ${revocation}`, async ({ createPool }) => {
    const clock = new VirtualClock();
    const pool = createPool(createDescriptorFactory(), { ...OPTIONS, clock });
    const work = Promise.withResolvers();
    const stale = pool.use(() => work.promise);
    await flushMicrotasks();
    await revokeLease(pool, clock);
    const current = await pool.lease();
    work.resolve();
    await stale;
    await assertStillActive(pool, current);
  });
}

testEachPool(
  "A lease whose object was returned by returnObject does not end a later lease",
  async ({ setUp }) => {
    const { pool } = setUp({ maxTotal: 1 });
    const stale = await pool.lease();
    await pool.returnObject(stale.value);
    await pool.lease();
    await Promise.allSettled([stale.release()]);
    assert.deepEqual([pool.numActive, pool.numIdle], [1, 0]);
  },
);

testKeyedPool("A stale lease from forKey does nothing", async ({ adaptHooks }) => {
  const options = { maxTotal: 1, clock: new VirtualClock() };
  const pool = new GenericKeyedObjectPool(() => adaptHooks(createDescriptorFactory()), options)
    .forKey("a");
  const stale = await pool.lease();
  await pool.invalidateObject(3);
  await pool.lease();
  await stale.release();
  assert.deepEqual([pool.numActive, pool.numIdle], [1, 0]);
});

for (const method of ["returnObject", "invalidateObject"]) {
  testKeyedPool(
    `${method} of a destroyed number does not affect another key's equal number`,
    async ({ adaptHooks }) => {
      const options = { clock: new VirtualClock() };
      const pool = new GenericKeyedObjectPool(() => adaptHooks(createDescriptorFactory()), options);
      assert.deepEqual([await pool.borrowObject("a"), await pool.borrowObject("b")], [3, 3]);
      await pool.invalidateObject("a", 3);
      await pool[method]("a", 3);
      assert.deepEqual([pool.numActiveFor("b"), pool.numIdle], [1, 0]);
    },
  );
}
