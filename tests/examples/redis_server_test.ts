import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { BlackholeProxy } from "../fixtures/proxy.ts";
import { Redis } from "../fixtures/redis.ts";
import { LOOPBACK, Sandbox } from "../fixtures/sandbox.ts";
import { waitUntil } from "../fixtures/wait_until.ts";
import { awaitResponses, Program } from "./fixtures/program.ts";

async function startServer({ proxied = false, env = {} } = {}) {
  const stack = new AsyncDisposableStack();
  const redis = await Redis.create(stack.use(new Sandbox()));
  const proxy = proxied ? stack.use(await BlackholeProxy.create(redis.port)) : undefined;
  const REDIS_URL = `redis://${LOOPBACK}:${(proxy ?? redis).port}`;
  const program = stack.use(
    await Program.start("examples/redis_server/server.ts", { REDIS_URL, ...env }),
  );

  /** The program's connections, as Redis lists them: all but the test's own. */
  async function listConnections() {
    const lines = (await redis.call("CLIENT", "LIST")).trim().split("\n");
    return lines.filter((line) => !line.includes(" cmd=client")).map((line) => ({
      id: /^id=(\d+)/.exec(line)[1],
      blocked: line.includes(" flags=b "),
    }));
  }

  const listBlocked = async () => (await listConnections()).filter(({ blocked }) => blocked);

  /** Starts a poll, and waits until Redis has blocked its connection. */
  async function startPoll(list, wait = 60) {
    const before = (await listBlocked()).map(({ id }) => id);
    const request = program.startRequest(`/?list=${list}&wait=${wait}`);
    const isNew = ({ id }) => !before.includes(id);
    return {
      ...request,
      ...await waitUntil("a blocked poll", async () => (await listBlocked()).find(isNew)),
    };
  }

  async function expectAllServed() {
    const lists = Array.from({ length: 8 }, (_, i) => `list${i}`);
    const requests = lists.map((list) => program.startRequest(`/?list=${list}`));
    for (const list of lists) await redis.call("RPUSH", list, `für ${list}`);
    assert.deepEqual(await awaitResponses(requests), lists.map((list) => `200 für ${list}`));
  }

  async function expectRecovery() {
    await expectAllServed();
    await program.expectNoLeak(async () => (await listConnections()).length);
  }

  const helpers = { listConnections, startPoll, expectAllServed, expectRecovery };
  return { redis, proxy, program, ...helpers, [Symbol.asyncDispose]: () => stack.disposeAsync() };
}

/** A job fails with whichever it sees first: the pool's revocation, or the client's error. */
const OBJECT_LOST_RESPONSE = /^(503 OBJECT_LOST|500 FAILED)$/;

describe("The Redis server", () => {
  it("keeps its connection through a long item and an empty poll", async () => {
    await using context = await startServer();
    const item = "é\r\n".repeat(100_000) + ".";
    await context.redis.call("RPUSH", "long", item);
    assert.equal(await context.program.request("/?list=long"), `200 ${item}`);
    assert.equal(await context.program.request("/?list=long&wait=1"), "204");
    await context.program.waitForStats({ createdCount: 1, destroyedCount: 0 });
    await context.expectRecovery();
  });

  it("fails no request when its idle connections are killed", async () => {
    await using context = await startServer();
    await context.expectAllServed();
    await context.program.waitForStats({ numCreating: 0 });
    for (const { id } of await context.listConnections()) {
      await context.redis.call("CLIENT", "KILL", "ID", id);
    }
    await context.program.waitForStats({ numTotal: 0 });
    await context.expectRecovery();
  });

  it("fails only the poll whose connection is killed", async () => {
    await using context = await startServer();
    const [failing, other] = [await context.startPoll("a"), await context.startPoll("b")];
    await context.redis.call("CLIENT", "KILL", "ID", failing.id);
    assert.match(await failing.response, OBJECT_LOST_RESPONSE);
    await context.redis.call("RPUSH", "b", "item");
    assert.equal(await other.response, "200 item");
    await context.expectRecovery();
  });

  it("fails with the connection error while Redis is down, and recovers after its restart", async () => {
    await using context = await startServer();
    const failing = await context.startPoll("a");
    await context.redis.process.stop("SIGKILL");
    assert.match(await failing.response, OBJECT_LOST_RESPONSE);
    assert.equal(await context.program.request("/?list=a"), "500 FAILED");
    await context.redis.start();
    await context.expectRecovery();
  });

  it("fails only the poll whose connection stops responding", async () => {
    await using context = await startServer({ proxied: true });
    const { program, proxy } = context;
    await context.redis.call("RPUSH", "a", "item");
    assert.equal(await program.request("/?list=a"), "200 item");
    proxy.dropTraffic();
    proxy.resume();
    const failing = program.startRequest("/?list=a&wait=1");
    await program.waitForStats({ numActive: 1 });
    await context.expectAllServed();
    assert.equal(await failing.response, "503 JOB_TIMEOUT");
    proxy.closeDroppedConnections();
    await context.expectRecovery();
  });

  it("delivers the next item to the next client, not to one that has disconnected", async () => {
    await using context = await startServer();
    const [disconnecting, next] = [
      await context.startPoll("jobs"),
      await context.startPoll("jobs"),
    ];
    disconnecting.disconnect();
    await waitUntil("Redis to drop it", async () => (await context.listConnections()).length === 1);
    await context.redis.call("RPUSH", "jobs", "item");
    assert.equal(await next.response, "200 item");
    await context.expectRecovery();
  });

  it("finishes a poll that is running at shutdown", async () => {
    await using context = await startServer();
    const request = await context.startPoll("jobs");
    await context.program.beginShutdown();
    await context.redis.call("RPUSH", "jobs", "item");
    assert.equal(await request.response, "200 item");
    await context.program.expectCleanExit();
  });

  it("aborts a poll that exceeds the shutdown timeout", async () => {
    await using context = await startServer({ env: { SHUTDOWN_TIMEOUT: "100" } });
    const request = await context.startPoll("jobs");
    await context.program.beginShutdown();
    assert.equal(await request.response, "503 OBJECT_LOST");
    await context.program.expectCleanExit();
  });
});
