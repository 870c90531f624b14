// The fleet example's permit is never left held without an owner.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Redis as Client } from "ioredis";
import { connectRedis, RedisPermit } from "../../examples/fleet/redis_permit.ts";
import { BlackholeProxy } from "../fixtures/proxy.ts";
import { Redis } from "../fixtures/redis.ts";
import { LOOPBACK, Sandbox } from "../fixtures/sandbox.ts";
import { TIMEOUT_MS, waitUntil } from "../fixtures/wait_until.ts";

const SHORTEST_LOCK_TIMEOUT = 3_000;

/** A permit that is renewed often, but that would not expire within the test. */
function createPermit(redis) {
  return new RedisPermit(redis, {
    key: "test",
    limit: 1,
    lockTimeout: 10 * TIMEOUT_MS,
    shortestLockTimeout: SHORTEST_LOCK_TIMEOUT,
    retryInterval: 10,
    onLockLost() {},
  });
}

async function setUp(sandbox: Sandbox, getUrl = (server: Redis) => server.url) {
  const server = await Redis.create(sandbox);
  const redis = connectRedis(await getUrl(server), SHORTEST_LOCK_TIMEOUT).on("error", () => {});
  const newPermit = () => createPermit(redis);
  const acquire = () =>
    waitUntil("a permit", () => {
      const permit = newPermit();
      return permit.acquire().then(() => permit, () => undefined);
    });
  return { server, newPermit, acquire, [Symbol.dispose]: () => redis.disconnect() };
}

test("a request that times out and is executed later leaves no permit held", async () => {
  await using sandbox = new Sandbox();
  using context = await setUp(sandbox);
  // Redis now has the script.
  await (await context.acquire()).release();
  await context.server.call("CONFIG", "RESETSTAT");

  context.server.process.sendSignal("SIGSTOP");
  await assert.rejects(context.newPermit().acquire(), /Cannot acquire a permit from Redis/);
  context.server.process.sendSignal("SIGCONT");
  const getCommandStats = async () => String(await context.server.call("INFO", "commandstats"));
  await waitUntil(
    "Redis to grant it",
    async () => (await getCommandStats()).includes("cmdstat_zadd"),
  );
  await (await context.acquire()).release();
});

test("a request during CLIENT PAUSE leaves no permit held", async () => {
  await using sandbox = new Sandbox();
  using context = await setUp(sandbox);
  await (await context.acquire()).release();

  await context.server.call("CLIENT", "PAUSE", String(TIMEOUT_MS), "WRITE");
  await assert.rejects(context.newPermit().acquire(), /Cannot acquire a permit from Redis/);
  await context.server.call("CLIENT", "UNPAUSE");
  await (await context.acquire()).release();
});

test("after a switchover, permits come from the new primary", async () => {
  await using sandbox = new Sandbox();
  const newPrimary = await Redis.create(sandbox);
  // It simulates the host name that a hosted Redis moves to its new primary.
  await using proxy = await BlackholeProxy.create(newPrimary.port);
  const url = `redis://${LOOPBACK}:${proxy.port}`;
  using context = await setUp(sandbox, ({ port }) => (proxy.target = port, url));
  await (await context.acquire()).release();
  const defaultClient = new Client(url).on("error", () => {});
  try {
    await defaultClient.ping();
    await context.server.call("REPLICAOF", LOOPBACK, String(newPrimary.port));
    proxy.target = newPrimary.port;
    const permit = await context.acquire();
    assert.equal(await newPrimary.call("ZCARD", "semaphore:test"), 1);
    await permit.release();
    // With its default settings, ioredis stays on the replica.
    for (const _ of [1, 2]) await assert.rejects(createPermit(defaultClient).acquire(), /READONLY/);
  } finally {
    defaultClient.disconnect();
  }
});

test("a permit stays held for a third of lockTimeout without Redis, but not for all of it", async () => {
  await using sandbox = new Sandbox();
  using context = await setUp(sandbox);
  await (await context.acquire()).release();

  // The worst case is an outage that begins a whole interval, a sixth, after a renewal.
  const renewalTime = performance.now();
  const permit = await context.acquire();
  context.server.process.sendSignal("SIGKILL");
  await waitUntil("the permit to be lost", () => !permit.isAcquired);
  const heldTime = performance.now() - renewalTime;
  assert.ok(
    heldTime >= SHORTEST_LOCK_TIMEOUT / 6 + SHORTEST_LOCK_TIMEOUT / 3 &&
      heldTime < SHORTEST_LOCK_TIMEOUT,
    `held for ${heldTime} ms`,
  );
});

for (const state of ["held", "lost"]) {
  test(`a permit that is ${state} and released in an outage is freed after it`, async () => {
    await using sandbox = new Sandbox();
    using context = await setUp(sandbox);
    const permit = await context.acquire();

    context.server.process.sendSignal("SIGSTOP");
    if (state === "lost") await waitUntil("the permit to be lost", () => !permit.isAcquired);
    await permit.release();
    context.server.process.sendSignal("SIGCONT");
    await (await context.acquire()).release();
  });
}

test("no permit is granted or left held while Redis may evict keys", async () => {
  await using sandbox = new Sandbox();
  using context = await setUp(sandbox);
  await (await context.acquire()).release();

  for (const policy of ["volatile-lru", "allkeys-lru"]) {
    await context.server.call("CONFIG", "SET", "maxmemory-policy", policy);
    const message = new RegExp(`must be "noeviction".*"${policy}"`);
    await assert.rejects(context.newPermit().acquire(), message);
  }
  await context.server.call("CONFIG", "SET", "maxmemory-policy", "noeviction");
  await (await context.acquire()).release();
});
