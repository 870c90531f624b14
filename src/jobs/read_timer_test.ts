import assert from "node:assert/strict";
import { describe, it } from "node:test";
import {
  createManualSource,
  DECORATED_KINDS,
  formatCounts,
  KINDS,
  setUp,
  trackPromise,
} from "../../tests/fixtures/jobs.ts";

function* countForever() {
  for (let count = 0;; count++) yield count;
}

describe("readTimeout", () => {
  for (const kind of [...KINDS, ...DECORATED_KINDS]) {
    it(`frees the object of a dropped stream after 60 s by default, on ${kind}`, async () => {
      const { pool, inner, clock } = setUp(kind, { name: "db" });
      const stream = await pool.stream(countForever, { timeout: 600_000, keepOnError: true });
      await clock.advance(59_999);
      assert.equal(formatCounts(inner), "1/0");
      await clock.advance(1);
      assert.deepEqual([formatCounts(inner), inner.stats.cutShortCount], ["0/0", 1]);
      await assert.rejects(stream.getReader().read(), {
        code: "JOB_TIMEOUT",
        message: /"db".*'readTimeout' of 60000 ms/,
      });
    });
  }

  it("restarts at every chunk", async () => {
    const { pool, clock } = setUp();
    const reader = (await pool.stream(countForever, { readTimeout: 100 })).getReader();
    for (let count = 0; count < 5; count++) {
      await clock.advance(99);
      assert.equal((await reader.read()).value, count);
    }
    await clock.advance(100);
    await assert.rejects(reader.read(), { code: "JOB_TIMEOUT" });
  });

  it("does not count the time for which any read is pending", async () => {
    const { pool, clock } = setUp();
    const { stream, controller } = createManualSource();
    const reader = (await pool.stream(() => stream, { readTimeout: 100 })).getReader();
    const reads = trackPromise(Promise.all([reader.read(), reader.read()]));
    for (const chunk of "ab") {
      await clock.advance(1_000);
      controller.enqueue(chunk);
    }
    await clock.advance(99);
    assert.deepEqual([reads.value.map(({ value }) => value), pool.numActive], [["a", "b"], 1]);
    await clock.advance(1);
    assert.equal(pool.numActive, 0);
  });

  it("is disabled by Infinity", async () => {
    const { pool, clock } = setUp();
    await pool.stream(countForever, { readTimeout: Infinity });
    await clock.advance(86_400_000);
    assert.equal(pool.numActive, 1);
  });

  it("does not keep the process alive, and leaves no timer after the stream", async () => {
    const { pool, clock } = setUp();
    const stream = await pool.stream(() => [1].values());
    await clock.advance(0);
    assert.deepEqual([clock.numTimers, clock.keepsAlive], [1, false]);
    await Array.fromAsync(stream);
    await clock.advance(0);
    assert.equal(clock.numTimers, 0);
  });
});
