import assert from "node:assert/strict";
import { describe, it } from "node:test";
import {
  DECORATED_KINDS,
  FAILURE,
  flushMicrotasks,
  formatCounts,
  hang,
  KINDS,
  setUp,
  startJob,
  throwFailure,
} from "../../tests/fixtures/jobs.ts";

for (const kind of [...KINDS, ...DECORATED_KINDS]) {
  describe(`The jobs of ${kind}`, () => {
    it("emit one 'job' event each, with the outcome, the duration and the error", async () => {
      const { pool, inner, factory, clock } = setUp(kind);
      const events = [];
      inner.on("job", (event) => events.push(event));
      const endings = {
        succeeded: (job) => job.resolve(),
        failed: (job) => job.reject(FAILURE),
        aborted: (_, client) => client.abort(),
        timeout: () => {},
        lost: (job) => factory.invalidators[job.lease.value.id](),
      };
      for (const [outcome, endJob] of Object.entries(endings)) {
        const client = new AbortController();
        const options = { signal: client.signal, timeout: 10, abortGracePeriod: 20 };
        const job = await startJob(pool, options);
        await clock.advance(7);
        endJob(job, client);
        await clock.advance(100);
        assert.deepEqual(
          events.splice(0).map(({ outcome, duration, error }) => [outcome, duration, error]),
          [[outcome, outcome === "timeout" ? 10 : 7, job.outcome.value]],
        );
      }
      assert.equal(inner.stats.cutShortCount, 3);
    });

    it("take each option from 'jobDefaults' unless they set it", async () => {
      const jobDefaults = { timeout: 10, keepOnError: true, abortGracePeriod: 5, readTimeout: 3 };
      const { pool, inner, clock } = setUp(kind, { jobDefaults });
      await assert.rejects(pool.run(throwFailure, { keepOnError: undefined }), FAILURE);
      await assert.rejects(pool.use(throwFailure), FAILURE);
      assert.equal(inner.stats.destroyedCount, 0);

      for (
        const [options, duration] of [[undefined, 15], [{ timeout: 20, abortGracePeriod: 0 }, 20]]
      ) {
        await startJob(pool, options);
        await clock.advance(duration - 1);
        assert.equal(formatCounts(inner), "1/0");
        await clock.advance(1);
        assert.equal(formatCounts(inner), "0/0");
      }

      const stream = await pool.stream(hang);
      await clock.advance(3);
      await assert.rejects(stream.getReader().read(), /'readTimeout' of 3 ms/);
    });
  });
}

describe("jobDefaults", () => {
  it("can be changed by configure()", async () => {
    const { pool, clock } = setUp();
    pool.configure({ jobDefaults: { timeout: 10 } });
    const job = await startJob(pool);
    await clock.advance(10);
    assert.equal(job.outcome.value.code, "JOB_TIMEOUT");
  });

  it("refuses a bad option by name at construction", () => {
    const cases = [{ timeout: 0 }, { keepOnError: 1 }, { abortGracePeriod: -1 }, {
      readTimeout: "1",
    }, { signal: AbortSignal.abort() }];
    for (const jobDefaults of cases) {
      const message = new RegExp(`'jobDefaults.${Object.keys(jobDefaults)}'`);
      assert.throws(() => setUp(undefined, { jobDefaults }), message);
    }
  });
});

for (const kind of [...KINDS, ...DECORATED_KINDS]) {
  describe(`Two jobs that share an object on ${kind}`, () => {
    const cases = [
      ["throws", {}, (job) => job.reject(FAILURE), false],
      ["times out", { timeout: 10 }, () => {}, false],
      ["calls lease.invalidate()", {}, (job) => job.lease.invalidate(), false],
      ["throws with 'keepOnError'", { keepOnError: true }, (job) => job.reject(FAILURE), true],
      [
        "resolves in its grace period",
        { timeout: 10, abortGracePeriod: 50 },
        (job) => job.resolve(),
        true,
      ],
    ];
    for (const [name, options, endJob, isReused] of cases) {
      it(`${isReused ? "reuse" : "retire"} it if one ${name}, and the other continues`, async () => {
        const { pool, inner, clock } = setUp(kind, { maxLeasesPerObject: 2 });
        const [first, second] = [await startJob(pool, options), await startJob(pool)];
        await clock.advance(10);
        endJob(first);
        await flushMicrotasks();
        assert.deepEqual([second.lease.signal.aborted, inner.numLeases], [false, 1]);
        second.resolve(second.lease.value.id);
        await flushMicrotasks();
        assert.deepEqual([second.outcome.value, formatCounts(inner)], [
          0,
          isReused ? "0/1" : "0/0",
        ]);
      });
    }
  });
}
