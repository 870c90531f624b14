import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { erodingPool, proxiedPool, StackObjectPool, synchronizedPool } from "../../mod.ts";
import { VirtualClock } from "../../testkit/mod.ts";
import {
  DECORATED_KINDS,
  InvalidatingFactory,
  setUp,
  startJob,
} from "../../tests/fixtures/jobs.ts";
import {
  createCustomPool,
  FAILURE,
  flushMicrotasks,
  formatCounts,
  recordErrors,
  throwFailure,
} from "../../tests/fixtures/pools.ts";

const CAUSE = new Error("the worker exited");

for (const kind of DECORATED_KINDS) {
  describe(`A job on ${kind}`, () => {
    it("keeps its object if it succeeds, and destroys it if it fails", async () => {
      const { pool, factory } = setUp(kind);
      assert.equal(await pool.run(({ id }) => id), 0);
      const stream = await pool.stream(function* ({ id }) {
        yield new TextEncoder().encode(`object ${id}`);
      });
      assert.equal(await new Response(stream).text(), "object 0");
      await assert.rejects(pool.run(throwFailure), FAILURE);
      await flushMicrotasks();
      assert.deepEqual(factory.takeDestroyCalls(), ["destroy 0 invalidated"]);
    });

    it("times out on the inner pool's clock, and counts in its stats", async () => {
      const { pool, inner, clock } = setUp(kind);
      const job = await startJob(pool, { timeout: 10 });
      await clock.advance(10);
      assert.deepEqual([job.outcome.value.code, formatCounts(inner)], ["JOB_TIMEOUT", "0/0"]);
      assert.equal(inner.stats.cutShortCount, 1);
    });

    it("rejects with the cause that its object passes to invalidate", async () => {
      const { pool, factory, errors } = setUp(kind);
      const job = await startJob(pool);
      factory.invalidators[0](CAUSE);
      await flushMicrotasks();
      const { code, cause } = job.outcome.value;
      assert.deepEqual([code, cause, errors], ["OBJECT_LOST", CAUSE, []]);
      assert.equal(job.lease.signal.reason, job.outcome.value);
    });

    it("does not start on an object that is invalidated during the borrow", async () => {
      const { pool, inner, factory } = setUp(kind);
      inner.on("borrow", () => factory.invalidators[0](CAUSE));
      await assert.rejects(pool.run(assert.fail), { code: "OBJECT_LOST" });
    });

    it("is aborted by invalidateObject on the decorator, but not by lease.invalidate()", async () => {
      const { pool, inner } = setUp(kind);
      const job = await startJob(pool);
      await pool.invalidateObject(job.object);
      await flushMicrotasks();
      assert.match(job.outcome.value.message, /'invalidateObject'/);
      assert.equal(await pool.run((_, lease) => lease.invalidate().then(() => 7)), 7);
      assert.deepEqual([formatCounts(inner), inner.stats.cutShortCount], ["0/0", 1]);
    });
  });
}

describe("A job on a decorator", () => {
  it("uses the clock of a stack pool, and is notified of its revocations", async () => {
    const [factory, clock] = [new InvalidatingFactory(), new VirtualClock()];
    const inner = new StackObjectPool(factory, { clock });
    const [pool, errors] = [proxiedPool(inner), recordErrors(inner)];
    const jobs = [await startJob(pool, { timeout: 10 }), await startJob(pool)];
    factory.invalidators[1](CAUSE);
    await clock.advance(10);
    const codes = jobs.map(({ outcome }) => outcome.value.code);
    assert.deepEqual([codes, errors], [["JOB_TIMEOUT", "OBJECT_LOST"], []]);
  });

  it("times out over a custom pool too", async () => {
    for (const decorate of [erodingPool, synchronizedPool]) {
      const [inner, clock] = [createCustomPool(), new VirtualClock()];
      const job = await startJob(decorate(inner, { clock }), { timeout: 10 });
      await clock.advance(10);
      assert.equal(job.outcome.value.code, "JOB_TIMEOUT");
      assert.deepEqual(inner.calls.map(([name]) => name), ["borrowObject", "invalidateObject"]);
    }
  });
});
