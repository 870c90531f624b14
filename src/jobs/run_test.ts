import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { getEventListeners } from "node:events";
import { describe, it } from "node:test";
import { GenericObjectPool, JobTimeoutError, ObjectLostError, PoolError } from "../../mod.ts";
import { VirtualClock } from "../../testkit/mod.ts";
import {
  FAILURE,
  flushMicrotasks,
  formatCounts,
  hang,
  KINDS,
  setUp,
  startJob,
  throwFailure,
  trackPromise,
} from "../../tests/fixtures/jobs.ts";

const CRASH = new Error("exit code 1");
const getId = (object) => object.id;

for (const kind of KINDS) {
  describe(`run() on ${kind}`, () => {
    it("resolves with the job's result, reuses the object and does not abort lease.signal", async () => {
      const { pool, inner, clock } = setUp(kind);
      const client = new AbortController();
      const job = await startJob(pool, { signal: client.signal, timeout: 10 });
      const { signal } = job.lease;
      job.resolve(7);
      await flushMicrotasks();
      client.abort();
      await clock.advance(20);
      assert.deepEqual([job.outcome.value, signal.aborted, formatCounts(inner)], [7, false, "0/1"]);
      assert.deepEqual([await pool.run(getId), inner.stats.cutShortCount], [0, 0]);
    });

    it("destroys the object of a job that throws or rejects", async () => {
      const { pool, inner, factory } = setUp(kind);
      await assert.rejects(pool.run(throwFailure), FAILURE);
      await assert.rejects(pool.run(() => Promise.reject(FAILURE)), FAILURE);
      assert.deepEqual(factory.takeDestroyCalls(), [
        "destroy 0 invalidated",
        "destroy 1 invalidated",
      ]);
      assert.deepEqual([formatCounts(inner), inner.stats.cutShortCount], ["0/0", 0]);
    });

    it("counts 'timeout' from the start of the lease", async () => {
      const { pool, inner, clock } = setUp(kind, { name: "workers" });
      const first = await startJob(pool);
      const second = await startJob(pool, { timeout: 100 });
      await clock.advance(500);
      first.resolve();
      await flushMicrotasks();
      await clock.advance(99);
      assert.equal(second.outcome.state, "pending");
      await clock.advance(1);
      const error = second.outcome.value;
      assert.ok(error instanceof JobTimeoutError && error instanceof PoolError);
      assert.equal(error.code, "JOB_TIMEOUT");
      assert.match(error.message, /workers.*'timeout' of 100 ms/);
      assert.equal(second.lease.signal.reason, error);
      assert.deepEqual([formatCounts(inner), inner.stats.cutShortCount], ["0/0", 1]);
    });

    it("lends a new object to the next caller after a job has timed out", async () => {
      const { pool, clock } = setUp(kind);
      const slow = await startJob(pool, { timeout: 100 });
      await clock.advance(100);
      const next = await startJob(pool);
      slow.resolve("first");
      await slow.lease.release();
      await flushMicrotasks();
      assert.deepEqual([next.object.id, next.outcome.state], [1, "pending"]);
      assert.equal(slow.outcome.state, "rejected");
    });

    it("aborts a job and destroys its object when 'signal' aborts, despite 'keepOnError'", async () => {
      const { pool, factory, errors } = setUp(kind);
      const client = new AbortController();
      const job = await startJob(pool, { signal: client.signal, keepOnError: true });
      client.abort(FAILURE);
      job.reject(new Error("too late"));
      await flushMicrotasks();
      assert.deepEqual([job.outcome.value, job.lease.signal.reason], [FAILURE, FAILURE]);
      assert.deepEqual([factory.takeDestroyCalls(), errors], [["destroy 0 invalidated"], []]);
    });

    it("lets a listener of lease.signal use the object, but not have it reused", async () => {
      const { pool, factory, clock } = setUp(kind);
      const job = await startJob(pool, { timeout: 1 });
      const seen = [];
      job.lease.signal.addEventListener("abort", () => {
        seen.push(job.lease.value.id, factory.takeDestroyCalls());
        job.lease.release();
      });
      await clock.advance(1);
      assert.deepEqual([seen, factory.takeDestroyCalls()], [[0, []], ["destroy 0 invalidated"]]);
    });

    it("starts no job and reuses the object if 'signal' aborts just after the borrow", async () => {
      const { pool, inner } = setUp(kind);
      await pool.run(getId);
      const client = new AbortController();
      inner.on("borrow", () => client.abort(FAILURE));
      await assert.rejects(pool.run(assert.fail, { signal: client.signal }), FAILURE);
      await flushMicrotasks();
      assert.deepEqual([formatCounts(inner), inner.stats.cutShortCount], ["0/1", 0]);
    });

    it("starts no job on an object that is invalidated just after the borrow", async () => {
      const { pool, inner, factory } = setUp(kind);
      await pool.run(getId);
      const stop = inner.on("borrow", () => factory.invalidators[0](CRASH));
      await assert.rejects(pool.run(assert.fail), { code: "OBJECT_LOST" });
      stop();
      assert.equal(await pool.run(getId), 1);
    });

    it("rejects at once with the cause when the object is invalidated", async () => {
      const { pool, inner, factory, errors } = setUp(kind);
      factory.script.destroy = hang;
      const job = await startJob(pool, { keepOnError: true });
      factory.invalidators[0](CRASH);
      factory.invalidators[0](new Error("and again"));
      await flushMicrotasks();
      const error = job.outcome.value;
      assert.ok(error instanceof ObjectLostError && error instanceof PoolError);
      assert.deepEqual([error.code, error.cause, errors], ["OBJECT_LOST", CRASH, []]);
      assert.match(error.message, /job on .*pool.* invalidated: exit code 1$/);
      assert.deepEqual([job.lease.signal.reason, inner.stats.cutShortCount], [error, 1]);
    });

    const REVOCATIONS = {
      invalidateObject: ({ pool }, job) => pool.invalidateObject(job.object),
      drain: ({ inner, clock }) => Promise.all([inner.drain({ timeout: 5 }), clock.advance(5)]),
      abandoned: ({ inner, clock }) => clock.advance(2_000).then(() => inner.evict()),
    };
    for (const [name, revoke] of Object.entries(REVOCATIONS)) {
      it(`rejects with OBJECT_LOST when the lease is revoked: ${name}`, async () => {
        const abandoned = { removeAbandonedOnMaintenance: true, removeAbandonedTimeout: 1_000 };
        const fixture = setUp(kind, { abandoned });
        const job = await startJob(fixture.pool);
        await revoke(fixture, job);
        await flushMicrotasks();
        assert.equal(job.outcome.value?.code, "OBJECT_LOST");
        assert.match(job.outcome.value.message, new RegExp(name));
        assert.equal(fixture.factory.takeDestroyCalls().length, 1);
      });
    }

    it("does not treat the job's own lease.invalidate() as a revocation", async () => {
      const { pool, inner } = setUp(kind);
      const aborted = await pool.run(async (_, lease) => {
        await lease.invalidate();
        return lease.signal.aborted;
      });
      assert.deepEqual([aborted, formatCounts(inner), inner.stats.cutShortCount], [
        false,
        "0/0",
        0,
      ]);
    });

    it("waits for no 'passivate' or 'destroy'", async () => {
      for (const [job, state] of [[getId, "resolved"], [throwFailure, "rejected"]]) {
        const { pool, factory } = setUp(kind);
        Object.assign(factory.script, { passivate: hang, destroy: hang });
        const outcome = trackPromise(pool.run(job));
        await flushMicrotasks();
        assert.equal(outcome.state, state);
      }
    });

    it("aborts the signal of lease() and use() on invalidation, and emits the cause as 'error'", async () => {
      const { pool, factory, errors } = setUp(kind);
      const lease = await pool.lease();
      factory.invalidators[0](CRASH);
      assert.deepEqual([lease.signal.reason.code, lease.signal.reason.cause], [
        "OBJECT_LOST",
        CRASH,
      ]);
      await lease.release();
      assert.equal(
        await pool.use((_, { signal }) => (factory.invalidators[1](), signal.aborted)),
        true,
      );
      assert.deepEqual(errors.map(({ error }) => error), [CRASH]);
      const ended = await pool.lease();
      await ended.release();
      factory.invalidators[2]();
      assert.equal(ended.signal.aborted, false);
    });
  });
}

describe("run()", () => {
  it("fails one request of 20 when one object of four is broken", async () => {
    const { pool } = setUp(undefined, { maxTotal: 4 });
    for (let count = 0; count < 4; count++) await pool.addObject();
    const brokenId = await pool.run(getId);
    let failureCount = 0;
    for (let count = 0; count < 20; count++) {
      await pool.run(({ id }) => id === brokenId && throwFailure()).catch(() => failureCount++);
    }
    assert.equal(failureCount, 1);
  });

  it("keeps the object according to 'keepOnError', and emits the error of a failing predicate", async () => {
    const predicateError = new Error("the test failed");
    const table = [
      [true, "0/1", 0],
      [false, "0/0", 0],
      [(error) => error === FAILURE, "0/1", 0],
      [(error) => error !== FAILURE, "0/0", 0],
      [() => Promise.resolve(true), "0/0", 1],
      [() => Promise.reject(predicateError), "0/0", 2],
      [() => assert.fail(predicateError), "0/0", 1],
    ];
    for (const [keepOnError, expected, errorCount] of table) {
      const { pool, errors } = setUp();
      await assert.rejects(pool.run(throwFailure, { keepOnError }), FAILURE);
      await flushMicrotasks();
      assert.deepEqual(
        [formatCounts(pool), errors.length],
        [expected, errorCount],
        `${keepOnError}`,
      );
    }
  });

  it("passes the options of a borrow on to the wait", async () => {
    const { pool, clock } = setUp();
    const owner = await startJob(pool);
    const client = new AbortController();
    const aborted = await startJob(pool, { signal: client.signal });
    const timedOut = await startJob(pool, { maxWait: 5, timeout: 1 });
    const [low, high] = [await startJob(pool), await startJob(pool, { priority: 1 })];
    await assert.rejects(pool.run(getId, { blockWhenExhausted: false }), {
      code: "POOL_EXHAUSTED",
    });
    client.abort(FAILURE);
    await clock.advance(5);
    owner.resolve();
    await flushMicrotasks();
    assert.deepEqual([aborted.outcome.value, timedOut.outcome.value.code], [
      FAILURE,
      "BORROW_TIMEOUT",
    ]);
    assert.deepEqual([low.object, high.object.id, pool.stats.cutShortCount], [undefined, 0, 0]);
  });

  it("refuses a bad job or option by name, before it borrows", async () => {
    const { pool, factory } = setUp();
    const table = [
      [undefined, {}, TypeError, /'job' must be a function/],
      [getId, { timeout: "5" }, TypeError, /'timeout' must be/],
      [getId, { timeout: 0 }, RangeError, /'timeout' must be/],
      [getId, { timeout: NaN }, RangeError, /'timeout' must be/],
      [getId, { timeoutMs: 5 }, TypeError, /'timeoutMs' is not an option: use 'timeout'/],
      [getId, { abortGracePeriod: -1 }, RangeError, /'abortGracePeriod' must be/],
      [getId, { abortGracePeriod: true }, TypeError, /'abortGracePeriod' must be/],
      [getId, { readTimeout: 0 }, RangeError, /'readTimeout' must be/],
      [getId, { readTimeout: null }, TypeError, /'readTimeout' must be/],
      [getId, { retire: true }, TypeError, /'retire' is not an option/],
      [getId, { keepOnError: "yes" }, TypeError, /'keepOnError' must be/],
      [getId, { signal: new AbortController() }, TypeError, /'signal' must be/],
      [getId, { maxWait: -1 }, RangeError, /'maxWait' must be/],
      [getId, new AbortController().signal, TypeError, /pass \{ signal \}/],
      [getId, 5_000, TypeError, /'options' must be/],
      [getId, { signal: AbortSignal.abort(FAILURE) }, Error, /the hook failed/],
    ];
    for (const [job, options, { name }, message] of table) {
      await assert.rejects(pool.run(job, options), { name, message });
      await assert.rejects(pool.stream(job, options), { name, message });
    }
    for (const job of [function* () {}, async function* () {}]) {
      await assert.rejects(pool.run(job), { name: "TypeError", message: /use 'stream'/ });
    }
    assert.deepEqual(factory.takeCalls(), []);
  });

  it("refuses a result that would outlive the lease, and accepts a Response", async () => {
    const { pool } = setUp();
    for (
      const createResult of [function* () {}, async function* () {}, () => new ReadableStream()]
    ) {
      for (const job of [() => createResult(), () => Promise.resolve(createResult())]) {
        await assert.rejects(pool.run(job), { name: "TypeError", message: /use 'stream'/ });
      }
    }
    assert.equal(await (await pool.run(() => new Response("done"))).text(), "done");
    assert.equal(await pool.run(() => null), null);
  });

  it("rejects a synchronous job whose object is invalidated while it runs", async () => {
    const { pool, factory } = setUp();
    await assert.rejects(pool.run(({ id }) => factory.invalidators[id]()), { code: "OBJECT_LOST" });
    const rejecting = ({ id }) => (factory.invalidators[id](), Promise.reject(FAILURE));
    await assert.rejects(pool.run(rejecting), { code: "OBJECT_LOST" });
  });

  it("times out a job that has released its lease, without affecting the next lease", async () => {
    const { pool, clock } = setUp();
    const job = await startJob(pool, { timeout: 10 });
    await job.lease.release();
    const next = await startJob(pool);
    await clock.advance(10);
    assert.deepEqual([job.outcome.value.code, next.outcome.state], ["JOB_TIMEOUT", "pending"]);
    assert.equal(formatCounts(pool), "1/0");
  });

  it("lets a job finish on a pool that has closed or is draining", async () => {
    for (const end of ["close", "drain", "invalidateAll"]) {
      const { pool, factory } = setUp();
      const job = await startJob(pool);
      const ended = pool[end]();
      await flushMicrotasks();
      job.resolve(7);
      await ended;
      await flushMicrotasks();
      assert.deepEqual([job.outcome.value, factory.takeDestroyCalls().length], [7, 1]);
    }
  });

  it("runs a job that has waited in its own caller's async context", async () => {
    const { pool } = setUp();
    const request = new AsyncLocalStorage();
    const jobs = ["a", "b"].map((id) => request.run(id, () => pool.run(() => request.getStore())));
    assert.deepEqual(await Promise.all(jobs), ["a", "b"]);
  });

  it("names its caller in the stack of a borrow that times out, on V8", async () => {
    const { pool, clock } = setUp(undefined, { maxTotal: 0, maxWait: 5 });
    async function handleRequest() {
      await pool.run(getId);
    }
    const outcome = trackPromise(handleRequest());
    await clock.advance(5);
    assert.equal(outcome.value.code, "BORROW_TIMEOUT");
    if (!("Bun" in globalThis)) assert.match(outcome.value.stack, /handleRequest/);
  });

  it("has one listener for many jobs on a signal, and none after them", async () => {
    const { pool } = setUp(undefined, { maxTotal: 20 });
    const { signal } = new AbortController();
    const jobs = await Promise.all(Array.from({ length: 20 }, () => startJob(pool, { signal })));
    assert.equal(getEventListeners(signal, "abort").length, 1);
    for (const job of jobs) job.resolve();
    await flushMicrotasks();
    assert.equal(getEventListeners(signal, "abort").length, 0);
  });

  it("keeps the process alive with one timer, for only as long as a timeout is pending", async () => {
    const virtual = new VirtualClock();
    const refedTimers = new Set();
    const clock = {
      now: () => virtual.now(),
      schedule(callback, delay, keepAlive) {
        const cancel = virtual.schedule(callback, delay, keepAlive);
        if (keepAlive) refedTimers.add(cancel);
        return () => (refedTimers.delete(cancel), cancel());
      },
    };
    const pool = new GenericObjectPool({ create: () => ({}) }, { clock });
    const jobs = [await startJob(pool, { timeout: 50 }), await startJob(pool, { timeout: 20 })];
    assert.equal(refedTimers.size, 1);
    for (const job of jobs) job.resolve();
    await flushMicrotasks();
    assert.equal(refedTimers.size, 0);
  });
});
