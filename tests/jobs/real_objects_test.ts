// Jobs on real subprocesses, threads and HTTP/2 sessions.
import assert from "node:assert/strict";
import { once } from "node:events";
import { connect, createServer } from "node:http2";
import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { describe, it } from "node:test";
import { Worker } from "node:worker_threads";
import { GenericObjectPool } from "../../mod.ts";
import { VirtualClock } from "../../testkit/mod.ts";
import { LOOPBACK } from "../fixtures/sandbox.ts";
import {
  createSubprocessPool,
  getExpectedLines,
  requestLines,
} from "./fixtures/subprocess_pool.ts";

describe("A pooled subprocess", () => {
  for (const method of ["run", "use"]) {
    it(`is replaced if ${method}() returns a Node stream over its output`, async () => {
      await using pool = createSubprocessPool().pool;
      const refused = pool[method]((child) => {
        child.process.stdin.write("unread\n");
        return Readable.from(child.lines);
      }, { keepOnError: true });
      await assert.rejects(refused, { name: "TypeError", message: /use 'stream'/ });
      const lines = await pool.run((child) => Array.fromAsync(requestLines(child, "bob")));
      assert.deepEqual(lines, getExpectedLines("bob"));
    });
  }
});

describe("A pooled thread", () => {
  async function startWorker() {
    const worker = new Worker(new URL("./fixtures/echo_worker.ts", import.meta.url));
    await once(worker, "message");
    return worker;
  }

  it("is terminated by a pool with no 'destroy' hook", async () => {
    const worker = await startWorker();
    const exited = once(worker, "exit");
    let terminateCount = 0;
    // Like a Web Worker, this has no disposal method.
    const create = () => ({ terminate: () => (terminateCount++, worker.terminate()) });
    const pool = new GenericObjectPool({ create });
    await pool.addObject();
    await Promise.all([pool.close(), exited]);
    assert.equal(terminateCount, 1);
  });

  it("cleans up during 'abortGracePeriod', and is reused", async () => {
    await using pool = new GenericObjectPool(
      { create: startWorker, destroy: (worker) => worker.terminate() },
      { clock: new VirtualClock(), maxTotal: 1 },
    );
    const client = new AbortController();
    const replies = [];
    const job = pool.run(async (worker, { signal }) => {
      signal.addEventListener("abort", () => worker.postMessage("clean up"));
      client.abort();
      replies.push(...await once(worker, "message"));
    }, { signal: client.signal, abortGracePeriod: 1_000 });
    await assert.rejects(job, { name: "AbortError" });
    assert.deepEqual(await pool.run(() => replies), ["clean up"]);
    assert.equal(pool.stats.createdCount, 1);
  });
});

describe("A pooled HTTP/2 session", () => {
  it("finishes its request after a GOAWAY with retire(), and is then replaced", async () => {
    const retired = Promise.withResolvers();
    const server = createServer().on("stream", (stream, headers) => {
      stream.respond();
      if (headers[":path"] === "/goaway") stream.session.goaway(0, stream.id);
      retired.promise.then(() => stream.end("reply"));
    });
    await once(server.listen(0, LOOPBACK), "listening");
    // The session's own `close` destroys it.
    const pool = new GenericObjectPool({
      create: ({ invalidate, retire }) =>
        connect(`http://${LOOPBACK}:${server.address().port}`)
          .on("error", invalidate)
          .on("goaway", retire)
          .on("goaway", retired.resolve),
    }, { maxTotal: 1 });
    try {
      for (const path of ["/goaway", "/"]) {
        assert.equal(
          await pool.run((session) => text(session.request({ ":path": path }))),
          "reply",
        );
      }
      assert.equal(pool.stats.createdCount, 2);
    } finally {
      await pool.drain();
      server.close();
    }
  });
});
