import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { PassThrough, Readable, Writable } from "node:stream";
import { describe, it } from "node:test";
import { runInNewContext } from "node:vm";
import { GenericObjectPool } from "../../mod.ts";
import {
  createManualSource,
  DECORATED_KINDS,
  FAILURE,
  flushMicrotasks,
  formatCounts,
  KINDS,
  setUp,
} from "../../tests/fixtures/jobs.ts";

const REFUSAL = { name: "TypeError", message: /outlive the lease: .*use 'stream'/ };

function* generate() {}

const LAZY_RESULTS = {
  "a ReadableStream": () => new ReadableStream(),
  "a stream's reader": () => new ReadableStream().getReader(),
  "a WritableStream": () => new WritableStream(),
  "a TransformStream": () => new TransformStream(),
  "a Node Readable": () => Readable.from(generate()),
  "a Node Duplex": () => new PassThrough(),
  "a generator": generate,
  "a generator of another realm": () => runInNewContext("(async function* () {})()"),
  "an iterator helper": () => generate().map(String),
  "an async iterable": () => ({ async *[Symbol.asyncIterator]() {} }),
  "a cursor": () => ({ next: () => ({ done: true }), [Symbol.iterator]: generate }),
};

for (const method of ["run", "use"]) {
  describe(`The result of ${method}()`, () => {
    for (const [name, createResult] of Object.entries(LAZY_RESULTS)) {
      it(`is refused if it is ${name}, and the object is destroyed despite 'keepOnError'`, async () => {
        const { pool, factory } = setUp();
        for (const callback of [() => createResult(), () => Promise.resolve(createResult())]) {
          await assert.rejects(pool[method](callback, { keepOnError: true }), REFUSAL);
        }
        assert.deepEqual(factory.takeDestroyCalls(), [
          "destroy 0 invalidated",
          "destroy 1 invalidated",
        ]);
      });
    }

    it("is refused if a member of an array or an object literal is lazy", async () => {
      for (const createMember of Object.values(LAZY_RESULTS)) {
        const cases = [["1", [200, createMember()]], ["body", {
          status: 200,
          body: createMember(),
        }]];
        for (const [key, result] of cases) {
          const { pool } = setUp();
          await assert.rejects(pool[method](() => result, { keepOnError: true }), {
            name: "TypeError",
            message: new RegExp(`in '${key}' of its result would outlive the lease`),
          });
          assert.equal(formatCounts(pool), "0/0");
        }
      }
    });

    it("is refused if it contains incomplete Responses, whose bodies are cancelled", async () => {
      const { pool } = setUp();
      const sources = [createManualSource(), createManualSource()];
      const responses = [
        new Response("text"),
        ...sources.map(({ stream }) => new Response(stream)),
      ];
      await assert.rejects(pool[method](() => responses, { keepOnError: true }), {
        name: "TypeError",
        message: /the incomplete Response in '1' of its result/,
      });
      await flushMicrotasks();
      assert.deepEqual(sources.map(({ cancelReasons }) => cancelReasons.length), [1, 1]);
      assert.equal(formatCounts(pool), "0/0");
    });

    it("may contain a complete Response, the object itself and a getter, which is not called", async () => {
      const pool = new GenericObjectPool({ create: () => new PassThrough() });
      const { response } = await pool[method]((socket) => ({
        socket,
        response: new Response("text"),
        get body() {
          throw FAILURE;
        },
      }));
      assert.deepEqual([await response.text(), formatCounts(pool)], ["text", "0/1"]);
    });

    it("is refused through every view and decorator", async () => {
      for (const kind of [...KINDS, ...DECORATED_KINDS]) {
        const { pool, inner } = setUp(kind);
        await assert.rejects(pool[method](() => generate(), { keepOnError: true }), REFUSAL);
        await flushMicrotasks();
        assert.equal(formatCounts(inner), "0/0", kind);
      }
    });

    it("may be a collection, its iterator, or a Node Writable such as a server's response", async () => {
      const { pool } = setUp();
      const results = [
        [],
        new Map(),
        new Set().values(),
        new Blob([]),
        Buffer.of(1),
        { next: 2 },
        new Writable(),
      ];
      for (const result of results) assert.equal(await pool[method](() => result), result);
      assert.equal(pool.stats.createdCount, 1);
    });

    it("may be a Node stream that has been read to its end", async () => {
      const stream = Readable.from([Buffer.from("a")]);
      const readToEnd = async () => (await stream.toArray(), stream);
      assert.equal(await setUp().pool[method](readToEnd), stream);
    });

    it("may be the object itself, which the chainable methods of a socket return", async () => {
      const pool = new GenericObjectPool({ create: () => new PassThrough() });
      await pool[method]((socket) => socket.setEncoding("utf8"));
      assert.equal(formatCounts(pool), "0/1");
    });

    it("cannot end the process if it is a Node stream that fails after its refusal", async () => {
      const stream = new PassThrough();
      await assert.rejects(setUp().pool[method](() => stream), REFUSAL);
      assert.doesNotThrow(() => stream.emit("error", FAILURE));
    });
  });
}

describe("The result of stream()", () => {
  it("has the object destroyed despite 'keepOnError' if it is not a readable source", async () => {
    const lockedStream = new ReadableStream();
    lockedStream.getReader();
    for (const result of [new Response(new ReadableStream()), lockedStream]) {
      for (const job of [() => result, () => Promise.resolve(result)]) {
        const { pool } = setUp();
        await assert.rejects(
          pool.stream(job, { keepOnError: true }).then(Array.fromAsync),
          TypeError,
        );
        assert.equal(formatCounts(pool), "0/0");
      }
    }
  });
});
