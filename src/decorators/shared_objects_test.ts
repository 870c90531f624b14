// `maxLeasesPerObject` through each decorator, each pair of them, and each order of all three.
import assert from "node:assert/strict";
import { describe, it } from "node:test";
import {
  erodingKeyedPool,
  erodingPool,
  GenericKeyedObjectPool,
  GenericObjectPool,
  proxiedKeyedPool,
  proxiedPool,
  synchronizedKeyedPool,
  synchronizedPool,
} from "../../mod.ts";
import { VirtualClock } from "../../testkit/virtual_clock.ts";
import {
  FAILURE,
  flushMicrotasks,
  formatCounts,
  RecordingFactory,
  takeDestroyCalls,
  trackPromise,
} from "../../tests/fixtures/pools.ts";

const EROSION_DUE_MS = 16 * 60_000;

const DECORATORS = {
  proxied: { plain: proxiedPool, keyed: proxiedKeyedPool },
  eroding: { plain: erodingPool, keyed: erodingKeyedPool },
  synchronized: { plain: synchronizedPool, keyed: synchronizedKeyedPool },
};
const NAMES = Object.keys(DECORATORS);
const PAIRS = NAMES.flatMap((inner) => NAMES.map((outer) => [inner, outer]));
const TRIPLES = PAIRS.flatMap((pair) => NAMES.map((outer) => [...pair, outer]));
/** Each stack lists its decorators from the innermost to the outermost. */
const STACKS = [
  ...NAMES.map((name) => [name]),
  ...PAIRS,
  ...TRIPLES.filter((names) => new Set(names).size === 3),
];

/**
 * Each way to borrow. It calls `work` with the object, and holds the lease until that settles. A
 * rejection of `work` is treated as a broken object.
 */
const BORROW_METHODS = {
  run: (pool, work) => pool.run(work),
  use: (pool, work) => pool.use(work),
  async stream(pool, work) {
    const stream = await pool.stream(async function* (object) {
      yield await work(object);
    });
    return (await Array.fromAsync(stream))[0];
  },
  async lease(pool, work) {
    await using lease = await pool.lease();
    try {
      return await work(lease.value);
    } catch (error) {
      await lease.invalidate();
      throw error;
    }
  },
  async borrowObject(pool, work) {
    const object = await pool.borrowObject();
    try {
      return await work(object);
    } finally {
      await pool.returnObject(object);
    }
  },
};

function setUp(stack, form, overrides) {
  const [clock, factory] = [new VirtualClock(), new RecordingFactory()];
  const options = { clock, maxLeasesPerObject: 6, maxTotal: 2, ...overrides };
  const inner = form === "plain"
    ? new GenericObjectPool(factory, options)
    : new GenericKeyedObjectPool(() => factory, options);
  const outer = stack.reduce((pool, name) => DECORATORS[name][form](pool, { clock }), inner);
  return { clock, factory, inner, pool: form === "plain" ? outer : outer.forKey("key") };
}

/** Starts work that reads its object's `id` once `resolve` is called, or fails on `reject`. */
async function startWork(pool, method) {
  const gate = Promise.withResolvers();
  const work = (object) => gate.promise.then(() => object.id);
  const outcome = trackPromise(BORROW_METHODS[method](pool, work));
  await flushMicrotasks();
  return { ...gate, outcome };
}

/** Starts one unit of work with each way to borrow. */
async function startAllMethods(pool) {
  const works = [];
  for (const method of Object.keys(BORROW_METHODS)) works.push(await startWork(pool, method));
  return works;
}

/** Asserts that every one of `works` still has object 0, which is destroyed only after the last. */
async function assertFinishBeforeDestroy(works, { factory, inner }) {
  for (const [index, work] of works.entries()) {
    assert.deepEqual([inner.numLeases, takeDestroyCalls(factory)], [works.length - index, []]);
    work.resolve();
    await flushMicrotasks();
    assert.deepEqual(work.outcome, { state: "resolved", value: 0 });
  }
  assert.match(takeDestroyCalls(factory).join(), /^destroy 0 \w+$/);
  assert.equal(inner.numLeases, 0);
}

for (const form of ["plain", "keyed"]) {
  for (const stack of STACKS) {
    describe(`A shared object of a ${form} pool under ${stack.join(", then ")}`, () => {
      it("stays with its other leases when one job fails", async () => {
        for (const method of ["run", "use", "stream", "lease"]) {
          const context = setUp(stack, form);
          const failing = await startWork(context.pool, method);
          const healthy = await startAllMethods(context.pool);
          failing.reject(FAILURE);
          await flushMicrotasks();
          assert.equal(failing.outcome.value, FAILURE);
          await assertFinishBeforeDestroy(healthy, context);
        }
      });

      it("stays with its other leases when one job times out, and takes no new one", async () => {
        const context = setUp(stack, form);
        const healthy = await startAllMethods(context.pool);
        const job = trackPromise(context.pool.run(() => new Promise(() => {}), { timeout: 10 }));
        await context.clock.advance(10);
        assert.equal(job.value.code, "JOB_TIMEOUT");
        assert.equal(await context.pool.use(({ id }) => id), 1);
        await assertFinishBeforeDestroy(healthy.toReversed(), context);
      });

      it("ends the right leases when returns queue behind a slow call", async () => {
        const context = setUp(stack, form);
        const healthy = await startAllMethods(context.pool);
        const failing = await startWork(context.pool, "run");
        const gate = context.factory.gate("create");
        const added = context.pool.addObject();
        const finished = [healthy.pop(), healthy.shift()];
        failing.reject(FAILURE);
        for (const work of finished) work.resolve();
        await flushMicrotasks();
        gate.resolve();
        await added;
        await flushMicrotasks();
        assert.deepEqual(finished.map(({ outcome }) => outcome.value), [0, 0]);
        await assertFinishBeforeDestroy(healthy, context);
      });

      it("is reused after concurrent leases that succeed", async () => {
        const { pool, inner } = setUp(stack, form);
        const uses = Object.values(BORROW_METHODS).map((borrow) => borrow(pool, ({ id }) => id));
        assert.deepEqual(await Promise.all(uses), [0, 0, 0, 0, 0]);
        await flushMicrotasks();
        assert.deepEqual([formatCounts(pool), inner.stats.createdCount], ["0/1", 1]);
      });

      it("revokes every lease on invalidateObject", async () => {
        const { pool, factory } = setUp(stack, form);
        const leases = [await pool.lease(), await pool.lease()];
        await pool.invalidateObject(leases[0].value);
        const codes = leases.map(({ signal }) => signal.reason?.code);
        assert.deepEqual(codes, ["OBJECT_LOST", "OBJECT_LOST"]);
        await Promise.all(leases.map((lease) => lease.release()));
        assert.deepEqual(takeDestroyCalls(factory), ["destroy 0 invalidated"]);
      });

      it("revokes only the lease that is removed as abandoned", async () => {
        const context = setUp(stack, form, {
          abandoned: { removeAbandonedOnMaintenance: true, removeAbandonedTimeout: 100 },
          timeBetweenEvictionRuns: 10,
        });
        const leaked = await startWork(context.pool, "run");
        await context.clock.advance(60);
        const healthy = await startAllMethods(context.pool);
        await context.clock.advance(60);
        assert.equal(leaked.outcome.value.code, "OBJECT_LOST");
        await assertFinishBeforeDestroy(healthy, context);
      });

      if (!stack.includes("eroding")) return;

      it("erodes only after its last lease", async () => {
        for (const method of Object.keys(BORROW_METHODS)) {
          const context = setUp(stack, form);
          const eroding = await startWork(context.pool, method);
          const healthy = await startAllMethods(context.pool);
          await context.pool.addObject();
          await context.clock.advance(EROSION_DUE_MS);
          eroding.resolve();
          await flushMicrotasks();
          await assertFinishBeforeDestroy(healthy, context);
          assert.equal(formatCounts(context.pool), "0/1");
        }
      });
    });
  }
}
