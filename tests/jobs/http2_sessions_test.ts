// `maxLeasesPerObject` on real HTTP/2 sessions.
import assert from "node:assert/strict";
import { once } from "node:events";
import { connect, createServer } from "node:http2";
import { text } from "node:stream/consumers";
import { describe, it } from "node:test";
import { GenericKeyedObjectPool, GenericObjectPool } from "../../mod.ts";
import { LOOPBACK } from "../fixtures/sandbox.ts";
import { waitUntil } from "../fixtures/wait_until.ts";

const POOLS = {
  "a plain pool": (factory) =>
    new GenericObjectPool(factory, { maxTotal: 2, maxLeasesPerObject: 4 }),
  "a keyed pool": (factory) =>
    new GenericKeyedObjectPool(() => factory, { maxTotalPerKey: 2, maxLeasesPerObject: 4 }),
};

/** Starts a pool of two sessions, and a server that holds each request until `respondToAll`. */
async function setUp(createPool) {
  const requests = [];
  const server = createServer().on("stream", (stream, headers) => {
    stream.on("error", () => {});
    requests.push({ stream, session: stream.session, path: headers[":path"] });
  });
  await once(server.listen(0, LOOPBACK), "listening");
  const clientSessions = [];
  const pool = createPool({
    create({ invalidate, retire }) {
      const session = connect(`http://${LOOPBACK}:${server.address().port}`);
      clientSessions.push(session);
      return session.on("error", invalidate).on("goaway", retire);
    },
  });
  const runner = pool.forKey?.("host") ?? pool;
  return {
    pool,
    requests,
    clientSessions,
    send: (path) => runner.run((session) => text(session.request({ ":path": path }))),
    waitForRequests: (count) => waitUntil(`${count} requests`, () => requests.length === count),
    respondToAll() {
      for (const { stream, path } of requests.splice(0)) {
        stream.respond();
        stream.end(path);
      }
    },
    async [Symbol.asyncDispose]() {
      await pool.drain({ timeout: 0 });
      server.close();
    },
  };
}

const createPaths = (count) => Array.from({ length: count }, (_, index) => `/${index}`);

for (const [name, createPool] of Object.entries(POOLS)) {
  describe(`HTTP/2 sessions that are shared by ${name}`, () => {
    it("carry 'maxLeasesPerObject' requests each, and the rest wait", async () => {
      await using context = await setUp(createPool);
      const { pool, requests } = context;
      const responses = Promise.all(createPaths(10).map(context.send));
      await context.waitForRequests(8);
      const bySession = Map.groupBy(requests, ({ session }) => session);
      assert.deepEqual([...bySession.values()].map(({ length }) => length), [4, 4]);
      assert.deepEqual([pool.numActive, pool.numLeases, pool.numWaiters], [2, 8, 2]);
      context.respondToAll();
      await context.waitForRequests(2);
      context.respondToAll();
      assert.deepEqual(await responses, createPaths(10));
      assert.equal(pool.stats.createdCount, 2);
    });

    it("finish their requests after a GOAWAY, and receive no new one", async () => {
      await using context = await setUp(createPool);
      const { pool, requests } = context;
      const responses = createPaths(3).map(context.send);
      await context.waitForRequests(3);
      const [{ session }] = requests;
      session.goaway(0, requests.at(-1).stream.id);
      await once(context.clientSessions[0], "goaway");

      responses.push(context.send("/3"));
      await context.waitForRequests(4);
      assert.deepEqual(requests.map((request) => request.session === session), [
        true,
        true,
        true,
        false,
      ]);
      assert.equal(pool.stats.destroyedCount, 0);
      context.respondToAll();
      assert.deepEqual(await Promise.all(responses), createPaths(4));
      await waitUntil("the retired session to be destroyed", () => pool.numTotal === 1);
      assert.deepEqual([pool.stats.createdCount, pool.stats.destroyedCount], [2, 1]);
    });
  });
}
