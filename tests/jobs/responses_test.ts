// Responses that read from a pooled subprocess, under the runtime's own HTTP server.
import { Hono } from "hono";
import { streamSSE } from "hono/streaming";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { createServer, request } from "node:http";
import process from "node:process";
import { buffer, text } from "node:stream/consumers";
import { describe, it } from "node:test";
import zlib from "node:zlib";
import { GenericObjectPool } from "../../mod.ts";
import { LOOPBACK } from "../fixtures/sandbox.ts";
import { waitUntil } from "../fixtures/wait_until.ts";
import { startServer } from "./fixtures/server.ts";
import {
  createSubprocessPool,
  getExpectedLines,
  requestLines,
} from "./fixtures/subprocess_pool.ts";

async function* encodeEvents(lines) {
  for await (const line of lines) yield new TextEncoder().encode(`data: ${line}\n\n`);
}

function createResponse(lines) {
  return new Response(ReadableStream.from(encodeEvents(lines)));
}

function createHonoResponse(context, lines) {
  return streamSSE(context, async (stream) => {
    for await (const data of lines) await stream.writeSSE({ data });
  });
}

/** Each way to respond. `read(child)` yields the user's lines, and `context` exists under Hono. */
const HANDLERS = {
  "run()": ({ pool, read }) => pool.run((child) => createResponse(read(child))),
  "run() with the request's signal": ({ pool, read, signal }) =>
    pool.run((child) => createResponse(read(child)), { signal }),
  "use()": ({ pool, read }) => pool.use((child) => createResponse(read(child))),
  "stream()": async ({ pool, read }) =>
    new Response(await pool.stream((child) => encodeEvents(read(child)))),
  "Hono and run()": ({ pool, read, context, signal }) =>
    pool.run((child) => createHonoResponse(context, read(child)), { signal }),
  "Hono and use()": ({ pool, read, context }) =>
    pool.use((child) => createHonoResponse(context, read(child))),
  "Hono and stream()": async ({ pool, read, context }) =>
    context.body(await pool.stream((child) => encodeEvents(read(child)))),
};

/** Serves `/USER`. The body stops after one line until `gate` opens. `/cached` becomes a 304. */
async function startApp(name, poolOptions) {
  const fixture = createSubprocessPool(poolOptions);
  const gate = Promise.withResolvers();
  async function respond({ url, signal }, context) {
    const user = new URL(url).pathname.slice(1);
    const read = (child) => requestLines(child, user, gate.promise);
    const response = await HANDLERS[name]({ pool: fixture.pool, read, signal, context });
    return user === "cached" ? new Response(null, { status: 304 }) : response;
  }
  const hono = new Hono().get("*", (context) => respond(context.req.raw, context));
  const server = await startServer(name.startsWith("Hono") ? hono.fetch : respond);
  return {
    ...fixture,
    url: server.url,
    openGate: gate.resolve,
    /** Resolves at the headers. `node:http` can close its socket on every runtime. */
    async send(user, method = "GET") {
      const sent = request(`${server.url}/${user}`, { method, agent: false }).end();
      const [response] = await once(sent, "response");
      return response.on("error", () => {});
    },
    async [Symbol.asyncDispose]() {
      await server[Symbol.asyncDispose]();
      await fixture.pool.drain({ timeout: Infinity });
    },
  };
}

function parseEvents(body) {
  return body.match(/(?<=^data: ).*/gm);
}

async function assertOwnLines(pendingResponse, user) {
  const response = await pendingResponse;
  const lines = parseEvents(await text(response));
  assert.deepEqual([response.statusCode, lines], [200, getExpectedLines(user)]);
}

for (const name of Object.keys(HANDLERS)) {
  describe(`A response from ${name}`, () => {
    it("sends each of two users their own lines, from one process", async () => {
      await using app = await startApp(name);
      const first = await app.send("alice");
      const second = app.send("bob");
      await waitUntil("the second request to queue", () => app.pool.numWaiters === 1);
      app.openGate();
      await Promise.all([assertOwnLines(first, "alice"), assertOwnLines(second, "bob")]);
      assert.equal(app.processes.length, 1);
    });

    it("has its process killed when the client disconnects", async () => {
      await using app = await startApp(name);
      (await app.send("alice")).destroy();
      await once(app.processes[0], "exit");
      app.openGate();
      await assertOwnLines(app.send("bob"), "bob");
    });

    it("has its process reused after a disconnect with 'abortGracePeriod'", async () => {
      await using app = await startApp(name, { jobDefaults: { abortGracePeriod: 1_000 } });
      (await app.send("alice")).destroy();
      await waitUntil("the job to abort", () => app.pool.stats.cutShortCount === 1);
      app.openGate();
      await assertOwnLines(app.send("bob"), "bob");
      assert.equal(app.processes.length, 1);
    });

    for (const [user, method, status] of [["alice", "HEAD", 200], ["cached", "GET", 304]]) {
      it(`frees its slot by 'readTimeout' if it is dropped for a ${method} ${status}`, async () => {
        await using app = await startApp(name);
        app.openGate();
        const response = await app.send(user, method);
        assert.deepEqual([response.statusCode, await text(response)], [status, ""]);
        await app.clock.advance(60_000);
        await assertOwnLines(app.send("bob"), "bob");
      });
    }

    it("fails for the client, and does not end normally, when its process is killed", async () => {
      await using app = await startApp(name);
      const reader = (await fetch(`${app.url}/alice`)).body.getReader();
      await reader.read();
      app.processes[0].kill("SIGKILL");
      await assert.rejects(reader.read());
      app.openGate();
      await assertOwnLines(app.send("bob"), "bob");
    });
  });
}

describe("A fetch() response from run()", () => {
  it("holds the object until its body has arrived, and keeps its URL", async () => {
    await using app = await startApp("run()");
    await using pool = new GenericObjectPool({ create: () => ({}) });
    const response = await pool.run(() => fetch(`${app.url}/alice`));
    assert.deepEqual([response.url, response.ok, pool.numActive], [`${app.url}/alice`, true, 1]);
    app.openGate();
    assert.deepEqual(parseEvents(await response.text()), getExpectedLines("alice"));
    assert.equal(pool.numIdle, 1);
  });

  const COMPRESSORS = {
    gzip: zlib.gzipSync,
    deflate: zlib.deflateSync,
    br: zlib.brotliCompressSync,
    zstd: zlib.zstdCompressSync,
  };
  for (const [coding, compress] of Object.entries(COMPRESSORS)) {
    it(`reaches the client intact if the upstream server compresses it with ${coding}`, async () => {
      // It spans several zstd blocks, so the first can be decoded without the last byte.
      const expected = "line\n".repeat(60_000);
      const bytes = compress(expected);
      const gate = Promise.withResolvers();
      await using upstream = createServer((_request, output) => {
        output.writeHead(200, { "content-encoding": coding, "content-length": bytes.length });
        output.write(bytes.subarray(0, -1));
        gate.promise.then(() => output.end(bytes.subarray(-1)));
      });
      await once(upstream.listen(0, LOOPBACK), "listening");
      await using pool = new GenericObjectPool({ create: () => ({}) });
      await using proxy = await startServer(() =>
        pool.run(() => fetch(`http://${LOOPBACK}:${upstream.address().port}`)).finally(gate.resolve)
      );
      const [response] = await once(request(proxy.url, { agent: false }).end(), "response");
      // A runtime that does not decode this coding passes it on.
      const expectedBody = response.headers["content-encoding"] ? bytes : Buffer.from(expected);
      assert.deepEqual(await buffer(response), expectedBody);
      upstream.closeAllConnections();
    });
  }
});

describe("A complete response from run()", () => {
  it("has the headers that the server sets without a pool", async () => {
    await using pool = createSubprocessPool().pool;
    const responses = {
      text: () => new Response("text"),
      json: () => Response.json({}),
      blob: () => new Response(new Blob(["blob"], { type: "text/csv" })),
      ...globalThis.Bun && { file: () => new Response(Bun.file("LICENSE")) },
    };
    await using server = await startServer(({ url }) => {
      const [, mode, name] = new URL(url).pathname.split("/");
      return mode === "pooled" ? pool.run(responses[name]) : responses[name]();
    });
    async function fetchSummary(path) {
      const response = await fetch(server.url + path);
      const { headers } = response;
      return [headers.get("content-type"), headers.get("content-length"), await response.text()];
    }
    for (const name of Object.keys(responses)) {
      assert.deepEqual(await fetchSummary(`/pooled/${name}`), await fetchSummary(`/plain/${name}`));
    }
  });

  it("frees the object at once if it is a large Bun.file", { skip: !globalThis.Bun }, async () => {
    await using pool = new GenericObjectPool({ create: () => ({}) });
    const file = Bun.file(process.execPath).slice(0, 20_000_000);
    await using server = await startServer(() => pool.run(() => new Response(file)));
    const response = await fetch(server.url);
    assert.deepEqual([pool.numIdle, response.headers.get("content-length")], [1, "20000000"]);
    assert.equal((await response.bytes()).length, 20_000_000);
  });
});
