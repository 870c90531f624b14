import assert from "node:assert/strict";
import { describe, it } from "node:test";
import {
  createManualSource,
  DECORATED_KINDS,
  FAILURE,
  flushMicrotasks,
  formatCounts,
  KINDS,
  setUp,
  startJob,
  trackPromise,
} from "../../tests/fixtures/jobs.ts";

const OPTIONS = { timeout: 10, abortGracePeriod: 100, keepOnError: true };

/** A job that has just timed out, and is in its grace period. */
async function setUpTimedOutJob(kind, options) {
  const fixture = setUp(kind);
  const job = await startJob(fixture.pool, { ...OPTIONS, ...options });
  await fixture.clock.advance(10);
  return { ...fixture, job };
}

for (const kind of [...KINDS, ...DECORATED_KINDS]) {
  describe(`abortGracePeriod on ${kind}`, () => {
    it("rejects at once, and reuses the object only when the job has resolved", async () => {
      const { pool, inner, clock, job } = await setUpTimedOutJob(kind);
      assert.deepEqual([job.outcome.value.code, job.lease.signal.aborted], ["JOB_TIMEOUT", true]);
      const next = trackPromise(pool.run(({ id }) => id));
      await clock.advance(99);
      assert.deepEqual([next.state, job.lease.value.id], ["pending", 0]);
      job.resolve();
      await clock.advance(0);
      assert.deepEqual([next.value, inner.stats.cutShortCount, clock.keepsAlive], [0, 1, false]);
    });

    it("destroys the object when it expires, and ignores the job's late result", async () => {
      const { pool, factory, clock, job } = await setUpTimedOutJob(kind);
      await clock.advance(100);
      assert.deepEqual(factory.takeDestroyCalls(), ["destroy 0 invalidated"]);
      const next = await startJob(pool);
      job.resolve();
      await flushMicrotasks();
      assert.deepEqual([next.lease.value.id, next.outcome.state], [1, "pending"]);
    });
  });
}

describe("abortGracePeriod", () => {
  const EARLY_ENDS = {
    "throws, despite 'keepOnError'": (job) => job.reject(FAILURE),
    "returns a stream": (job) => job.resolve(new ReadableStream()),
    "releases its lease while it still runs": (job) => job.lease.release(),
  };
  for (const [name, endJob] of Object.entries(EARLY_ENDS)) {
    it(`destroys the object at once if the job ${name}`, async () => {
      const { pool, job, errors } = await setUpTimedOutJob();
      endJob(job);
      await flushMicrotasks();
      assert.deepEqual([formatCounts(pool), errors], ["0/0", []]);
    });
  }

  it("ends when the object is invalidated, and emits the cause that no caller receives", async () => {
    const { pool, factory, clock, errors } = await setUpTimedOutJob();
    factory.invalidators[0](FAILURE);
    await flushMicrotasks();
    assert.deepEqual(
      [errors.map(({ error }) => error), pool.stats.cutShortCount, clock.numTimers],
      [[FAILURE], 1, 0],
    );
  });

  it("waits without a limit if it is Infinity", async () => {
    const { pool, clock, job } = await setUpTimedOutJob(undefined, { abortGracePeriod: Infinity });
    await clock.advance(86_400_000);
    job.resolve();
    await flushMicrotasks();
    assert.equal(formatCounts(pool), "0/1");
  });

  it("lets the clean-up that lease.signal starts finish before 'destroy'", async () => {
    const { pool, factory, clock } = setUp();
    const client = new AbortController();
    const job = await startJob(pool, { signal: client.signal, abortGracePeriod: 100 });
    const log = [];
    factory.script.destroy = () => log.push("destroy");
    job.lease.signal.onabort = () => clock.schedule(() => log.push("clean up"), 50, false);
    client.abort();
    await clock.advance(100);
    assert.deepEqual(log, ["clean up", "destroy"]);
  });

  it("needs no create and no wait when one caller in ten aborts", async () => {
    const { pool, factory, clock } = setUp(undefined, { maxTotal: 8 });
    const sleep = (delay) => new Promise((resolve) => clock.schedule(resolve, delay, false));
    for (let count = 0; count < 8; count++) await pool.addObject();
    factory.script.create = () => sleep(300);
    const waits = new Set();
    for (let index = 0; index < 200; index++) {
      const [client, startTime] = [new AbortController(), clock.now()];
      const job = () => (waits.add(clock.now() - startTime), sleep(20));
      trackPromise(pool.run(job, { signal: client.signal, abortGracePeriod: 100 }));
      if (index % 10 === 0) sleep(10).then(() => client.abort());
      await clock.advance(5);
    }
    const { createdCount, cutShortCount } = pool.stats;
    assert.deepEqual([createdCount, cutShortCount, [...waits]], [8, 20, [0]]);
  });
});

describe("abortGracePeriod for a stream", () => {
  async function setUpAbortedStream(abort) {
    const [{ pool, clock }, source] = [setUp(), createManualSource()];
    const options = { readTimeout: 10, abortGracePeriod: 100 };
    await abort((await pool.stream(() => source.stream, options)).getReader(), clock);
    source.controller.enqueue("discarded");
    await clock.advance(99);
    assert.deepEqual([formatCounts(pool), source.cancelReasons], ["1/0", []]);
    return { pool, clock, ...source };
  }

  const ABORTS = {
    "a cancel": (reader) => reader.cancel(),
    "'readTimeout'": (_, clock) => clock.advance(10),
  };
  for (const [name, abort] of Object.entries(ABORTS)) {
    it(`reuses the object after ${name} if the source ends in time`, async () => {
      const { pool, controller } = await setUpAbortedStream(abort);
      controller.close();
      await flushMicrotasks();
      assert.equal(formatCounts(pool), "0/1");
    });

    it(`cancels the source and destroys the object when it expires after ${name}`, async () => {
      const { pool, clock, cancelReasons } = await setUpAbortedStream(abort);
      await clock.advance(1);
      assert.deepEqual([formatCounts(pool), cancelReasons.length], ["0/0", 1]);
    });
  }

  it("expires even if the source yields indefinitely without waiting", async () => {
    const { pool, clock } = setUp();
    const stream = await pool.stream(function* () {
      while (true) yield;
    }, { abortGracePeriod: 5 });
    await stream.cancel();
    await clock.advance(5);
    assert.equal(formatCounts(pool), "0/0");
  });

  it("holds the object for the body of a Response that arrives during it", async () => {
    const { pool, clock, job } = await setUpTimedOutJob();
    const pulled = Promise.withResolvers();
    const stream = new ReadableStream({ pull: pulled.resolve }, { highWaterMark: 0 });
    job.resolve(new Response(stream));
    await pulled.promise;
    await clock.advance(99);
    assert.equal(formatCounts(pool), "1/0");
    await clock.advance(1);
    assert.equal(formatCounts(pool), "0/0");
  });
});
