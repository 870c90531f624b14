import assert from "node:assert/strict";
import { Readable } from "node:stream";
import { describe, it } from "node:test";
import {
  createManualSource,
  FAILURE,
  flushMicrotasks,
  formatCounts,
  KINDS,
  setUp,
  throwFailure,
  trackPromise,
} from "../../tests/fixtures/jobs.ts";

async function readChunks(stream, chunks = []) {
  const reader = stream.getReader();
  for (let step; !(step = await reader.read()).done;) chunks.push(step.value);
  return chunks;
}

/** A stream that has one chunk and then hangs. */
function createStalledSource() {
  const source = createManualSource();
  source.controller.enqueue("first");
  return source;
}

for (const kind of KINDS) {
  describe(`stream() on ${kind}`, () => {
    it("holds the object until the stream ends, so that bodies do not mix", async () => {
      const { pool, inner } = setUp(kind);
      const bodies = ["a", "b", "c"].map(async (name) =>
        await readChunks(
          await pool.stream(async function* (object) {
            object.name = name;
            for (const part of [1, 2]) yield `${await flushMicrotasks() ?? object.name}${part}`;
          }),
        )
      );
      assert.deepEqual(await Promise.all(bodies), [["a1", "a2"], ["b1", "b2"], ["c1", "c2"]]);
      await flushMicrotasks();
      assert.deepEqual([formatCounts(inner), inner.stats.createdCount], ["0/1", 1]);
    });

    const ABORTS = {
      "its timeout": [({ clock }) => clock.advance(100), { code: "JOB_TIMEOUT" }],
      "its signal": [({ client }) => client.abort(FAILURE), FAILURE],
      "the object's invalidation": [({ factory }) => factory.invalidators[0](), {
        code: "OBJECT_LOST",
      }],
    };
    for (const [name, [abort, error]] of Object.entries(ABORTS)) {
      for (const reading of [true, false]) {
        it(`is aborted by ${name}, with a reader that ${reading ? "waits" : "never reads"}`, async () => {
          const fixture = { ...setUp(kind), client: new AbortController() };
          const source = createStalledSource();
          const options = { timeout: 100, signal: fixture.client.signal, keepOnError: true };
          const stream = await fixture.pool.stream(() => source.stream, options);
          const read = reading ? assert.rejects(readChunks(stream), error) : undefined;
          await flushMicrotasks();
          await abort(fixture);
          await flushMicrotasks();
          assert.deepEqual([formatCounts(fixture.inner), fixture.inner.stats.cutShortCount], [
            "0/0",
            1,
          ]);
          assert.equal(source.cancelReasons.length, 1);
          await (read ?? assert.rejects(readChunks(stream), error));
        });
      }
    }

    it("is aborted by a reader that cancels, and does not wait for the source", async () => {
      const { pool, inner } = setUp(kind);
      const source = createStalledSource();
      let signal;
      const stream = await pool.stream((_, lease) => (signal = lease.signal, source.stream));
      await stream.cancel(FAILURE);
      await flushMicrotasks();
      assert.deepEqual([source.cancelReasons, signal.reason], [[FAILURE], FAILURE]);
      assert.deepEqual([formatCounts(inner), inner.stats.cutShortCount], ["0/0", 1]);
    });
  });
}

describe("stream()", () => {
  it("accepts a stream, an async iterable or a generator, or a promise of one", async () => {
    const { pool } = setUp();
    function* generate() {
      yield* [1, 2];
    }
    async function* generateAsync() {
      yield* [1, 2];
    }
    const sources = [
      generate,
      generateAsync,
      () => ({ [Symbol.asyncIterator]: generateAsync }),
      () => new ReadableStream({ start: (out) => (out.enqueue(1), out.enqueue(2), out.close()) }),
    ];
    for (const source of sources) {
      assert.deepEqual(await readChunks(await pool.stream(source)), [1, 2]);
      assert.deepEqual(await readChunks(await pool.stream(() => Promise.resolve(source()))), [
        1,
        2,
      ]);
    }
    assert.deepEqual([formatCounts(pool), pool.stats.createdCount], ["0/1", 1]);
  });

  it("does not read ahead, and runs a generator's 'finally' on a cancel", async () => {
    const { pool } = setUp();
    const log = [];
    const reader = (await pool.stream(async function* () {
      try {
        for (;;) yield log.push("chunk");
      } finally {
        log.push("finally");
      }
    })).getReader();
    await reader.read();
    await reader.read();
    await flushMicrotasks();
    await reader.cancel();
    await flushMicrotasks();
    assert.deepEqual(log, ["chunk", "chunk", "finally"]);
  });

  it("delivers the chunks that precede an error, and applies 'keepOnError' to it", async () => {
    for (const [keepOnError, expected] of [[false, "0/0"], [true, "0/1"]]) {
      const { pool } = setUp();
      const stream = await pool.stream(async function* () {
        yield* [1, 2];
        throwFailure();
      }, { keepOnError });
      const chunks = [];
      await assert.rejects(readChunks(stream, chunks), FAILURE);
      assert.deepEqual([chunks, formatCounts(pool), pool.stats.cutShortCount], [
        [1, 2],
        expected,
        0,
      ]);
    }
  });

  it("ends the job when the source or its promise fails with no pending read", async () => {
    const { pool } = setUp();
    const source = createStalledSource();
    const streams = [await pool.stream(() => source.stream)];
    source.controller.error(FAILURE);
    streams.push(await pool.stream(() => Promise.reject(FAILURE)));
    await flushMicrotasks();
    assert.deepEqual([formatCounts(pool), pool.stats.destroyedCount], ["0/0", 2]);
    for (const stream of streams) await assert.rejects(readChunks(stream), FAILURE);
  });

  it("handles the error of a Node stream with no pending read", async () => {
    const { pool } = setUp();
    const source = new Readable({ read() {} });
    const stream = await pool.stream(() => source);
    await new Promise((resolve) => source.destroy(FAILURE).on("close", resolve));
    await flushMicrotasks();
    assert.deepEqual([formatCounts(pool), pool.stats.destroyedCount], ["0/0", 1]);
    await assert.rejects(readChunks(stream), FAILURE);
  });

  it("destroys a Node stream on a timeout, with or without a pending read", async () => {
    for (const read of [() => {}, (stream) => trackPromise(readChunks(stream))]) {
      const { pool, clock } = setUp();
      const source = new Readable({ read() {} });
      read(await pool.stream(() => source, { timeout: 10 }));
      await clock.advance(10);
      assert.equal(source.destroyed, true);
    }
  });

  it("keeps the object of a Node stream that is read to its end", async () => {
    const { pool } = setUp();
    assert.deepEqual(await readChunks(await pool.stream(() => Readable.from([1, 2]))), [1, 2]);
    assert.equal(formatCounts(pool), "0/1");
  });

  it("rejects if the job throws synchronously or returns no source", async () => {
    const { pool } = setUp();
    await assert.rejects(pool.stream(throwFailure), FAILURE);
    for (const result of [undefined, "text", new Uint8Array(2), {}]) {
      await assert.rejects(pool.stream(() => result), {
        name: "TypeError",
        message: /must return/,
      });
    }
    await assert.rejects(pool.stream(() => new Response("")), /the response's 'body'/);
    assert.equal(formatCounts(pool), "0/0");
  });

  it("resolves before the source does, and cancels a source that arrives after a timeout", async () => {
    const { pool, clock } = setUp();
    const [gate, source] = [Promise.withResolvers(), createStalledSource()];
    const read = trackPromise(readChunks(await pool.stream(() => gate.promise, { timeout: 10 })));
    await clock.advance(10);
    gate.resolve(source.stream);
    await flushMicrotasks();
    assert.deepEqual([read.value.code, source.cancelReasons], ["JOB_TIMEOUT", [read.value]]);
  });

  it("ignores a cancel or a timeout after the end", async () => {
    const { pool, clock } = setUp();
    const reader = (await pool.stream(function* () {}, { timeout: 10 })).getReader();
    assert.equal((await reader.read()).done, true);
    await reader.cancel();
    await clock.advance(10);
    assert.deepEqual([formatCounts(pool), pool.stats.cutShortCount], ["0/1", 0]);
  });
});
