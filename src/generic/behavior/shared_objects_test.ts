import assert from "node:assert/strict";
import { it } from "node:test";
import { GenericObjectPool } from "../../../mod.ts";
import {
  FAILURE,
  flushMicrotasks,
  throwFailure,
  trackPromise,
} from "../../../tests/fixtures/pools.ts";
import { hang } from "../../../tests/fixtures/generic_pools.ts";
import { generateArray } from "./fixtures/pool_variants.ts";
import { Simulation, testPlainAndKeyed } from "./fixtures/simulation.ts";

const SHARED = { maxLeasesPerObject: 3 };

/** Each borrows an object, passes it to `hold`, and ends the lease when that resolves. */
const METHODS = {
  borrowObject: async (pool, hold) => {
    const object = await pool.borrowObject();
    await hold(object);
    await pool.returnObject(object);
  },
  lease: async (pool, hold) => {
    await using lease = await pool.lease();
    await hold(lease.value);
  },
  use: (pool, hold) => pool.use(hold),
  run: (pool, hold) => pool.run(hold),
  stream: async (pool, hold) =>
    Array.fromAsync(
      await pool.stream(async function* (object) {
        yield await hold(object);
      }),
    ),
};

function leaseMany(pool, count) {
  return Promise.all(generateArray(count, () => pool.lease()));
}

function getIds(leases) {
  return leases.map(({ value }) => value.id);
}

for (const [method, borrow] of Object.entries(METHODS)) {
  testPlainAndKeyed(`${method} shares each object up to maxLeasesPerObject`, async (setUp) => {
    const { simulation, pool, root, clock } = setUp({ ...SHARED, maxTotal: 2 }, { createTime: 5 });
    const ids = [];
    const hold = ({ id }) => (ids.push(id), simulation.sleep(10));
    const calls = generateArray(7, () => borrow(pool, hold));
    await clock.advance(5);
    assert.deepEqual(ids, [0, 0, 0, 1, 1, 1]);
    assert.deepEqual([root.numActive, root.numLeases, root.numWaiters], [2, 6, 1]);
    await Promise.all([...calls, clock.advance(20)]);
    const { numLeases, numIdle, borrowedCount, returnedCount } = root.stats;
    assert.deepEqual([numLeases, numIdle, borrowedCount, returnedCount], [0, 2, 7, 7]);
  });
}

testPlainAndKeyed("An idle object is lent first, then the least loaded", async (setUp) => {
  const { pool, root } = setUp(SHARED);
  const leases = await leaseMany(pool, 5);
  await pool.addObject();
  assert.deepEqual(getIds(await leaseMany(pool, 2)), [2, 2]);
  await Promise.all([leases[0].release(), leases[1].release()]);
  assert.deepEqual([getIds(await leaseMany(pool, 1)), root.stats.createdCount], [[0], 3]);
});

testPlainAndKeyed("With Infinity, one object serves every caller", async (setUp) => {
  const { pool, root, clock } = setUp({ maxLeasesPerObject: Infinity }, { createTime: 5 });
  await Promise.all([leaseMany(pool, 100), clock.advance(5)]);
  assert.deepEqual([root.numTotal, root.numLeases], [1, 100]);
});

testPlainAndKeyed("Hooks run before the first lease and after the last", async (setUp) => {
  const calls = [];
  const hooks = ["activate", "validate", "passivate"].map((
    name,
  ) => [name, () => Promise.resolve(calls.push(name) > 0)]);
  const { pool } = setUp(SHARED, Object.fromEntries(hooks));
  const [last, ...others] = await leaseMany(pool, 3);
  for (const lease of others) await lease.release();
  assert.deepEqual(calls, ["activate", "validate"]);
  await last.release();
  assert.deepEqual(calls, ["activate", "validate", "passivate"]);
});

testPlainAndKeyed("A failed create rejects the waiters that it was for", async (setUp) => {
  const { simulation, pool, clock } = setUp({ ...SHARED, maxTotal: 1 }, {
    onCreate: ({ id }) => id === 0 && simulation.sleep(5).then(throwFailure),
  });
  const borrows = generateArray(4, () => trackPromise(pool.borrowObject()));
  await clock.advance(5);
  assert.deepEqual(borrows.map(({ value }) => value.id ?? value), [FAILURE, FAILURE, FAILURE, 1]);
});

const RETIREMENTS = {
  "a job that throws": ({ pool }) => pool.run(throwFailure).catch(() => {}),
  "a use callback that throws": ({ pool }) => pool.use(throwFailure).catch(() => {}),
  "a job that times out": ({ pool }) => void trackPromise(pool.run(hang, { timeout: 5 })),
  "a job that aborts": ({ pool, simulation }) =>
    void trackPromise(pool.run(hang, { signal: simulation.createSignal(5) })),
  "lease.invalidate()": async ({ pool }) => (await pool.lease()).invalidate(),
  "retire()": ({ objects }) => objects[0].context.retire(),
  "invalidateAll()": ({ root }) => root.invalidateAll(),
  "maxUses": ({ pool, configure }) => (configure({ maxUses: 2 }), pool.use(() => {})),
  "maxLifetime": ({ configure }) => configure({ maxLifetime: 5 }),
};

for (const [cause, retire] of Object.entries(RETIREMENTS)) {
  testPlainAndKeyed(
    `After ${cause}, other leases continue and no new one starts`,
    async (setUp) => {
      const context = setUp(SHARED);
      const { pool, objects, clock } = context;
      const healthy = await pool.lease();
      await retire(context);
      await clock.advance(5);
      assert.equal((await pool.borrowObject()).id, 1);
      assert.deepEqual([healthy.signal.aborted, objects[0].destroyReason], [false, undefined]);
      await healthy.release();
      assert.notEqual(objects[0].destroyReason, undefined);
    },
  );
}

testPlainAndKeyed("keepOnError and abortGracePeriod keep a shared object", async (setUp) => {
  const jobDefaults = { keepOnError: true, abortGracePeriod: 10, timeout: 5 };
  const { simulation, pool, clock } = setUp({ ...SHARED, jobDefaults });
  await pool.lease();
  await assert.rejects(pool.run(throwFailure), FAILURE);
  const job = trackPromise(pool.run(() => simulation.sleep(10)));
  await clock.advance(10);
  assert.deepEqual([job.value.code, (await pool.borrowObject()).id], ["JOB_TIMEOUT", 0]);
});

const REVOCATIONS = {
  "invalidate()": ({ objects }) => objects[0].context.invalidate(FAILURE),
  "invalidateObject()": ({ pool, objects }) => pool.invalidateObject(objects[0]),
  "a drain that times out": ({ root }) => root.drain({ timeout: 0 }),
};

for (const [cause, revoke] of Object.entries(REVOCATIONS)) {
  testPlainAndKeyed(`${cause} revokes every lease of a shared object`, async (setUp) => {
    const context = setUp(SHARED);
    const { pool, root } = context;
    const jobs = generateArray(2, () => trackPromise(pool.run(hang)));
    const lease = await pool.lease();
    await revoke(context);
    await flushMicrotasks();
    const codes = [...jobs.map(({ value }) => value.code), lease.signal.reason.code];
    assert.deepEqual(codes, generateArray(3, () => "OBJECT_LOST"));
    await lease.release();
    assert.deepEqual([root.numLeases, root.numTotal], [0, 0]);
  });
}

testPlainAndKeyed("Removal of an abandoned lease revokes only that one", async (setUp) => {
  const reports = [];
  const abandoned = {
    removeAbandonedOnMaintenance: true,
    removeAbandonedTimeout: 100,
    logAbandoned: true,
    logWriter: (text) => reports.push(text),
  };
  const { pool, root, clock, objects } = setUp({ ...SHARED, abandoned });
  async function leakLease() {
    return await pool.lease();
  }
  const leaked = await leakLease();
  await clock.advance(60);
  const healthy = await pool.lease();
  await clock.advance(40);
  assert.deepEqual([leaked.signal.aborted, healthy.signal.aborted, root.numLeases], [
    true,
    false,
    1,
  ]);
  assert.deepEqual(reports.map((text) => text.includes("leakLease")), [true]);
  await healthy.release();
  assert.equal(objects[0].destroyReason, "abandoned");
});

testPlainAndKeyed("A bare return never ends the lease of another owner", async (setUp) => {
  const { pool, root } = setUp(SHARED);
  const { value } = await pool.lease();
  await pool.returnObject(await pool.borrowObject());
  await assert.rejects(pool.returnObject(value), { code: "NOT_BORROWED" });
  assert.equal(root.numLeases, 1);
});

testPlainAndKeyed("A free lease counts for blockWhenExhausted and maxWaiters", async (setUp) => {
  for (const limit of [{ blockWhenExhausted: false }, { maxWaiters: 0 }]) {
    const { pool, clock } = setUp({ ...SHARED, maxTotal: 2, ...limit }, { createTime: 5 });
    await Promise.all([leaseMany(pool, 4), clock.advance(5)]);
    await leaseMany(pool, 2);
    await assert.rejects(pool.borrowObject(), { code: "POOL_EXHAUSTED" });
  }
});

testPlainAndKeyed("configure changes maxLeasesPerObject for later leases", async (setUp) => {
  const { pool, root, configure } = setUp({ ...SHARED, maxTotal: 1 });
  const leases = await leaseMany(pool, 3);
  const waiters = generateArray(2, () => trackPromise(pool.borrowObject()));
  configure({ maxLeasesPerObject: 4 });
  assert.deepEqual([root.numLeases, root.numWaiters], [4, 1]);
  configure({ maxLeasesPerObject: 1 });
  for (const lease of leases) await lease.release();
  assert.deepEqual([root.numLeases, root.numWaiters], [1, 1]);
  await pool.returnObject(waiters[0].value);
  assert.deepEqual([root.numLeases, root.numWaiters], [1, 0]);
});

it("A busy shared object yields its slot to another key after its last lease", async () => {
  const simulation = new Simulation({ createTime: 5 });
  const pool = simulation.createKeyedPool({ ...SHARED, maxTotal: 1 });
  const jobs = generateArray(
    100,
    (index) => pool.run("busy", () => simulation.sleep(5 + index % 3)),
  );
  const quietJob = trackPromise(pool.run("quiet", () => {}));
  await simulation.clock.advance(50);
  assert.equal(quietJob.state, "resolved");
  await Promise.all([...jobs, simulation.clock.advance(1000)]);
});

it("maxLeasesPerObject must be a positive integer", () => {
  for (const maxLeasesPerObject of [0, -1, 1.5, NaN, "2"]) {
    assert.throws(
      () => new GenericObjectPool({ create: () => ({}) }, { maxLeasesPerObject }),
      /'maxLeasesPerObject' must be a positive integer/,
    );
  }
});

testPlainAndKeyed("No lease of a shared object is abandoned after its return", async (setUp) => {
  const { pool, root, clock } = setUp({ ...SHARED, abandoned: { removeAbandonedTimeout: 100 } });
  const events = [];
  root.on("abandoned", (event) => events.push(event));
  for (const lease of await leaseMany(pool, 2)) await lease.release();
  await clock.advance(1000);
  assert.deepEqual(events, []);
});

testPlainAndKeyed("Later leases of a shared object do not hide a leaked borrow", async (setUp) => {
  const { pool, root, clock } = setUp({ ...SHARED, abandoned: { removeAbandonedTimeout: 100 } });
  const events = [];
  root.on("abandoned", (event) => events.push(event));
  await pool.borrowObject();
  for (let count = 0; count < 10; count++) {
    await clock.advance(20);
    await pool.use(() => {});
  }
  assert.equal(events.length, 1);
});
