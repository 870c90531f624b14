import assert from "node:assert/strict";
import { Readable } from "node:stream";
import { describe, it } from "node:test";
import { deflateSync, gzipSync } from "node:zlib";
import {
  createManualSource,
  DECORATED_KINDS,
  FAILURE,
  flushMicrotasks,
  formatCounts,
  KINDS,
  setUp,
  trackPromise,
} from "../../tests/fixtures/jobs.ts";

const encode = (text) => new TextEncoder().encode(text);

/** A `Response` whose body the test writes through `controller`. */
function createOpenResponse(init) {
  const source = createManualSource();
  return { ...source, response: new Response(source.stream, init) };
}

for (const method of ["run", "use"]) {
  describe(`A Response from ${method}()`, () => {
    it("is returned as it is, with the object, if its body is complete", async () => {
      const { pool } = setUp();
      const cases = [
        [new Response("text"), "text"],
        [Response.json([1]), "[1]"],
        [new Response(encode("bytes")), "bytes"],
        [new Response(new Blob(["blob"])), "blob"],
        [new Response(ReadableStream.from([encode("a"), encode("b")])), "ab"],
        [new Response(null, { status: 204 }), ""],
        [Response.error(), ""],
      ];
      for (const [response, text] of cases) {
        assert.equal(await pool[method](() => response), response, text);
        assert.deepEqual([formatCounts(pool), await response.text()], ["0/1", text]);
      }
    });

    for (const kind of [...KINDS, ...DECORATED_KINDS]) {
      it(`keeps the lease until its body ends, on ${kind}`, async () => {
        const { pool, inner } = setUp(kind);
        const { response, controller } = createOpenResponse();
        controller.enqueue(encode("a"));
        const text = (await pool[method](() => Promise.resolve(response))).text();
        await flushMicrotasks();
        assert.equal(formatCounts(inner), "1/0");
        controller.enqueue(encode("b"));
        controller.close();
        assert.equal(await text, "ab");
        await flushMicrotasks();
        assert.equal(formatCounts(inner), "0/1");
      });
    }

    it("keeps its status, its headers and the members that fetch() sets", async () => {
      const headers = [["set-cookie", "a=1"], ["set-cookie", "b=2"]];
      const { response } = createOpenResponse({ status: 201, statusText: "Done", headers });
      const url = "https://example.com/";
      Object.defineProperties(response, { url: { value: url }, redirected: { value: true } });
      const copy = await setUp().pool[method](() => response);
      assert.deepEqual(
        [copy.status, copy.statusText, copy.headers.getSetCookie(), copy.url, copy.redirected],
        [201, "Done", ["a=1", "b=2"], url, true],
      );
    });

    it("frees the object at the end of a short body that is not read yet", async () => {
      const { pool, clock } = setUp();
      const { response, controller } = createOpenResponse();
      const copy = await pool[method](() => response);
      for (const text of "abc") controller.enqueue(encode(text));
      controller.close();
      await clock.advance(120_000);
      assert.deepEqual([formatCounts(pool), await copy.text()], ["0/1", "abc"]);
    });

    it("reads a bounded number of chunks ahead of its consumer", async () => {
      const { pool } = setUp();
      let pullCount = 0;
      const pull = (controller) => controller.enqueue(encode(`${pullCount++}`));
      await pool[method](() => new Response(new ReadableStream({ pull })));
      await flushMicrotasks();
      assert.ok(pullCount < 24, `${pullCount}`);
      assert.equal(formatCounts(pool), "1/0");
    });

    it("frees the object at 'readTimeout' if it is dropped, even if its source is silent", async () => {
      const { pool, clock } = setUp();
      const { response, cancelReasons } = createOpenResponse();
      const copy = await pool[method](() => response, { readTimeout: 500 });
      await clock.advance(499);
      assert.equal(formatCounts(pool), "1/0");
      await clock.advance(1);
      assert.deepEqual([formatCounts(pool), cancelReasons.length], ["0/0", 1]);
      await assert.rejects(copy.text(), { code: "JOB_TIMEOUT" });
    });

    it("counts the read of a buffered chunk for 'readTimeout'", async () => {
      const { pool, clock } = setUp();
      const { response, controller } = createOpenResponse();
      const reader = (await pool[method](() => response, { readTimeout: 100 })).body.getReader();
      for (const text of "abcd") controller.enqueue(encode(text));
      for (const text of "abcd") {
        await clock.advance(99);
        assert.deepEqual((await reader.read()).value, encode(text));
      }
      assert.equal(formatCounts(pool), "1/0");
    });

    it("has the object destroyed if its body is cancelled", async () => {
      const { pool } = setUp();
      const { response, cancelReasons } = createOpenResponse();
      await (await pool[method](() => response)).body.cancel();
      await flushMicrotasks();
      assert.deepEqual([formatCounts(pool), cancelReasons.length], ["0/0", 1]);
    });

    it("delivers the buffered chunks before an error, and applies 'keepOnError' to it", async () => {
      for (const [keepOnError, expected] of [[false, "0/0"], [true, "0/1"]]) {
        const { pool } = setUp();
        const { response, controller } = createOpenResponse();
        const reader = (await pool[method](() => response, { keepOnError })).body.getReader();
        controller.enqueue(encode("a"));
        await flushMicrotasks();
        controller.error(FAILURE);
        await flushMicrotasks();
        assert.equal(formatCounts(pool), expected);
        assert.deepEqual((await reader.read()).value, encode("a"));
        await assert.rejects(reader.read(), FAILURE);
      }
    });

    it("has the object destroyed if its source fails after any number of prompt chunks", async () => {
      for (let chunkCount = 0; chunkCount < 24; chunkCount++) {
        const { pool } = setUp();
        let pullCount = 0;
        const pull = (controller) =>
          pullCount++ < chunkCount ? controller.enqueue(encode("a")) : controller.error(FAILURE);
        const copy = await pool[method](() => new Response(new ReadableStream({ pull })));
        await assert.rejects(copy.text(), FAILURE);
        assert.equal(formatCounts(pool), "0/0", `${chunkCount} chunks`);
      }
    });

    it("loses the Content-Encoding and Content-Length only of a body that fetch() has decoded", async () => {
      const url = "https://example.com/";
      const text = encode("xyz");
      const cases = [
        { url, coding: "gzip", bytes: text, isDecoded: true },
        { url, coding: "gzip", bytes: gzipSync(text), isDecoded: false },
        { url, coding: "deflate", bytes: text, isDecoded: true },
        { url, coding: "deflate", bytes: deflateSync(text), isDecoded: false },
        { url, coding: "BR", bytes: text, isDecoded: true },
        { url, coding: "aes128gcm", bytes: text, isDecoded: false },
        { url: "", coding: "br", bytes: text, isDecoded: false },
      ];
      for (const { url, coding, bytes, isDecoded } of cases) {
        const headers = { "content-encoding": coding, "content-length": `${bytes.length}` };
        const { response, controller } = createOpenResponse({ headers });
        Object.defineProperty(response, "url", { value: url });
        controller.enqueue(new Uint8Array(bytes));
        const copy = await setUp().pool[method](() => response);
        controller.close();
        assert.deepEqual(Object.fromEntries(copy.headers), isDecoded ? {} : headers, coding);
        assert.deepEqual(await copy.bytes(), new Uint8Array(bytes));
      }
    });

    it("fails its body when the object is invalidated", async () => {
      const { pool, factory } = setUp();
      const copy = await pool[method](() => createOpenResponse().response);
      factory.invalidators[0]();
      await assert.rejects(copy.text(), { code: "OBJECT_LOST" });
    });

    it("is rejected, and its body cancelled, if the object was invalidated before", async () => {
      const { pool, factory } = setUp();
      const cancelled = Promise.withResolvers();
      const response = new Response(new ReadableStream({ cancel: cancelled.resolve }));
      const result = pool[method](() => (factory.invalidators[0](), response));
      await Promise.all([assert.rejects(result, { code: "OBJECT_LOST" }), cancelled.promise]);
    });

    it("keeps the lease if the job has cloned it, and leaves the clone readable", async () => {
      const { pool } = setUp();
      const { response, controller } = createOpenResponse();
      const clone = response.clone();
      const copy = await pool[method](() => response);
      assert.equal(formatCounts(pool), "1/0");
      controller.enqueue(encode("a"));
      controller.close();
      assert.deepEqual(await Promise.all([copy.text(), clone.text()]), ["a", "a"]);
    });

    it("is returned as it is if the job has read or cancelled its body", async () => {
      const { pool } = setUp();
      const [read, cancelled] = [new Response("text"), new Response(new ReadableStream())];
      await Promise.all([read.text(), cancelled.body.cancel()]);
      for (const response of [read, cancelled]) {
        assert.equal(await pool[method](() => response), response);
      }
      assert.equal(pool.stats.destroyedCount, 0);
    });

    it("is refused if its body is locked, partly read or a Node stream", async () => {
      const [locked, partlyRead] = [createOpenResponse(), createOpenResponse()];
      locked.response.body.getReader();
      partlyRead.controller.enqueue(encode("a"));
      const reader = partlyRead.response.body.getReader();
      await reader.read();
      reader.releaseLock();
      const nodeFetchResponse = {
        [Symbol.toStringTag]: "Response",
        clone: () => ({ body: Readable.from([]) }),
      };
      for (const response of [locked.response, partlyRead.response, nodeFetchResponse]) {
        const { pool } = setUp();
        await assert.rejects(pool[method](() => response, { keepOnError: true }), {
          name: "TypeError",
          message: /outlive the lease: .*use 'stream'/,
        });
        assert.equal(formatCounts(pool), "0/0");
      }
    });

    it("keeps the lease if it is of a subclass or of another library", async () => {
      class EventResponse extends Response {
        constructor() {
          super(new ReadableStream());
        }
      }
      class OtherResponse {
        [Symbol.toStringTag] = "Response";
        constructor(body) {
          this.body = body;
        }
        clone() {
          const [ownBody, clonedBody] = this.body.tee();
          this.body = ownBody;
          return new OtherResponse(clonedBody);
        }
      }
      const cases = [
        [new EventResponse(), Response],
        [new OtherResponse(new ReadableStream()), OtherResponse],
      ];
      for (const [response, Class] of cases) {
        const { pool } = setUp();
        assert.ok(await pool[method](() => response) instanceof Class);
        assert.equal(formatCounts(pool), "1/0");
      }
    });
  });
}

describe("A Response from run()", () => {
  it("is covered by the job's 'timeout' and 'signal'", async () => {
    const { pool, clock } = setUp(undefined, { maxTotal: 2 });
    const client = new AbortController();
    const texts = [];
    for (const options of [{ timeout: 10 }, { signal: client.signal }]) {
      texts.push(
        trackPromise((await pool.run(() => createOpenResponse().response, options)).text()),
      );
    }
    client.abort(FAILURE);
    await clock.advance(10);
    assert.deepEqual([texts[0].value.code, texts[1].value], ["JOB_TIMEOUT", FAILURE]);
    assert.equal(formatCounts(pool), "0/0");
  });

  it("has its body cancelled if it arrives after the job has timed out", async () => {
    const { pool, clock } = setUp();
    const [gate, cancelled] = [Promise.withResolvers(), Promise.withResolvers()];
    const outcome = trackPromise(pool.run(() => gate.promise, { timeout: 10 }));
    await clock.advance(10);
    gate.resolve(new Response(new ReadableStream({ cancel: cancelled.resolve })));
    await cancelled.promise;
    assert.equal(outcome.value.code, "JOB_TIMEOUT");
  });
});
