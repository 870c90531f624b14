// examples/fleet as four processes, on one Redis and one PostgreSQL.
import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { App, runModule, SCHEMA } from "../fixtures/app.ts";
import { assertNoLostWrites } from "../postgres/fixtures/assertions.ts";
import { Load } from "../postgres/fixtures/load.ts";
import { Postgres } from "../fixtures/postgres.ts";
import { BlackholeProxy } from "../fixtures/proxy.ts";
import { Redis } from "../fixtures/redis.ts";
import { LOOPBACK, Sandbox } from "../fixtures/sandbox.ts";
import { waitUntil } from "../fixtures/wait_until.ts";

/** One process alone would acquire all of these permits. */
const LIMIT = 10;
const CALLER_COUNT = 15;
const HOLD_TIME = 2_000;
const PERMIT_TIMEOUT = 6_000;
const LONG_HOLD_TIME = 3_600_000;
const EXPECTED_OUTCOMES = ["CREATED", "BORROW_TIMEOUT"];
const NO_PERMIT = /BorrowTimeoutError.*cause: .*Cannot acquire a permit from Redis/;

/** Keeps the callers waiting on the database, so that a slow machine saturates the pools too. */
const SLOW_INSERTS = `
  CREATE FUNCTION delay_insert() RETURNS trigger LANGUAGE plpgsql
    AS 'BEGIN PERFORM pg_sleep(0.05); RETURN NULL; END';
  CREATE TRIGGER delay_insert AFTER INSERT ON notes EXECUTE FUNCTION delay_insert()`;

class Fleet implements AsyncDisposable {
  readonly apps: App[] = [];
  readonly loads: Load[] = [];
  postgres!: Postgres;
  redis!: Redis;
  /** Forwards the processes' traffic to Redis. */
  proxy!: BlackholeProxy;
  readonly #sandbox = new Sandbox();

  /**
   * Starts the servers and four processes, none of which has a connection yet.
   *
   * @param settings Environment overrides for each of the first processes.
   */
  async start(maxHoldTime: number, ...settings: Record<string, string>[]) {
    this.postgres = await Postgres.create(this.#sandbox, SCHEMA + SLOW_INSERTS);
    this.redis = await Redis.create(this.#sandbox);
    this.proxy = await BlackholeProxy.create(this.redis.port);
    const apps = [0, 1, 2, 3].map((index) =>
      App.start(this.#sandbox, "fleet", {
        DATABASE_URL: `${this.postgres.getUrl()}&application_name=${index}`,
        REDIS_URL: `redis://${LOOPBACK}:${this.proxy.port}`,
        FLEET_LIMIT: String(LIMIT),
        MAX_HOLD_TIME: String(maxHoldTime),
        PERMIT_TIMEOUT: String(PERMIT_TIMEOUT),
        ...settings[index],
      })
    );
    this.apps.push(...await Promise.all(apps));
  }

  /** Starts more callers on each of these processes than it can have connections. */
  startLoad(...indexes: number[]) {
    this.loads.push(...indexes.map((index) => new Load(this.apps[index]!, CALLER_COUNT)));
  }

  /** Waits until the server has `count` connections from these processes, or from all. */
  waitForConnections(count: number, indexes = [0, 1, 2, 3]) {
    const condition = `application_name IN (${indexes.map((index) => `'${index}'`)})`;
    return waitUntil(
      `${count} connections from ${indexes}`,
      async () => (await this.postgres.listBackends("pid", condition)).length === count,
      async () => ({
        applications: await this.postgres.listBackends("application_name"),
        outcomes: this.loads.map(({ outcomes }) => outcomes),
      }),
    );
  }

  /** Posts a note to one process until it is stored. */
  waitForNote(index: number) {
    const storeNote = async () => await this.apps[index]!.post(`note ${index}`) === "CREATED";
    return waitUntil(`process ${index} to store a note`, storeNote);
  }

  async waitUntilAllServe() {
    await Promise.all(this.loads.map((load) => load.waitForOutcome("CREATED", CALLER_COUNT)));
  }

  async getCreatedCount() {
    const stats = await Promise.all(this.apps.map((app) => app.getStats()));
    return stats.reduce((sum, { createdCount }) => sum + createdCount!, 0);
  }

  /** Each process is still running, exits cleanly, and leaves no connection. */
  async assertCleanExit(apps = this.apps) {
    for (const { process } of apps) {
      assert.ok(process.isRunning, process.log);
      assert.equal(await process.stop("SIGTERM"), 0, process.log);
    }
    assert.deepEqual(await this.postgres.listBackends(), []);
  }

  async [Symbol.asyncDispose]() {
    await Promise.all(this.loads.map((load) => load.stop()));
    await this.#sandbox[Symbol.asyncDispose]();
    await this.proxy?.[Symbol.asyncDispose]();
  }
}

test("four pools of ten stay within a limit of ten while connections are replaced", async () => {
  await using fleet = new Fleet();
  await fleet.start(HOLD_TIME);
  fleet.startLoad(0, 1, 2, 3);
  await waitUntil("five generations", async () => await fleet.getCreatedCount() >= 5 * LIMIT);
  await fleet.waitUntilAllServe();

  await assertNoLostWrites(fleet.postgres, fleet.loads, EXPECTED_OUTCOMES);
  await fleet.assertCleanExit();
  assert.equal(fleet.postgres.peakConnections, LIMIT);
  assert.equal(await fleet.redis.call("ZCARD", "semaphore:postgres"), 0);
});

test("a process that joins a saturated fleet is served within twice maxHoldTime", async () => {
  await using fleet = new Fleet();
  await fleet.start(HOLD_TIME);
  // The first to join competes with one process that has every permit, and the last with three.
  for (const joiningIndex of [1, 2, 3]) {
    fleet.startLoad(joiningIndex - 1);
    await fleet.waitUntilAllServe();
    await fleet.waitForConnections(LIMIT);
    const joinTime = performance.now();
    await fleet.waitForNote(joiningIndex);
    const waitTime = performance.now() - joinTime;
    assert.ok(waitTime < 2 * HOLD_TIME, `process ${joiningIndex} waited ${waitTime} ms`);
  }
  await assertNoLostWrites(fleet.postgres, fleet.loads, EXPECTED_OUTCOMES);
  assert.equal(fleet.postgres.peakConnections, LIMIT);
});

test("an idle process releases its permit to another at maxHoldTime", async () => {
  await using fleet = new Fleet();
  await fleet.start(HOLD_TIME, { FLEET_LIMIT: "1" }, { FLEET_LIMIT: "1" });
  await fleet.waitForNote(0);
  await fleet.waitForNote(1);
  assert.equal(fleet.postgres.peakConnections, 1);
});

test("a process refuses to start on a Redis that may evict keys", async () => {
  await using sandbox = new Sandbox();
  const [postgres, redis] = [await Postgres.create(sandbox, SCHEMA), await Redis.create(sandbox)];
  await redis.call("CONFIG", "SET", "maxmemory-policy", "volatile-lru");
  const process = runModule(sandbox, "examples/fleet/main.ts", {
    PORT: "0",
    DATABASE_URL: postgres.getUrl(),
    REDIS_URL: redis.url,
    FLEET_LIMIT: "1",
  });
  assert.equal(await process.waitForExit(), 2, process.log);
  assert.match(process.log, /'maxmemory-policy' must be "noeviction"/);
});

test("the permits of a process that is killed expire", async () => {
  await using fleet = new Fleet();
  await fleet.start(LONG_HOLD_TIME);
  const [killedApp, ...survivors] = fleet.apps;
  {
    await using _load = new Load(killedApp!, CALLER_COUNT);
    await fleet.waitForConnections(LIMIT, [0]);
  }
  fleet.startLoad(1, 2, 3);
  await Promise.all(survivors.map(({ process }) => process.waitForOutput(NO_PERMIT)));

  assert.equal(await killedApp!.process.stop("SIGKILL"), "SIGKILL");
  await fleet.waitForConnections(LIMIT, [1, 2, 3]);

  // No connection ends, so each process that has one is still polling for more while it serves.
  await waitUntil("notes", () => fleet.loads.some((load) => load.acknowledged.length > 50));
  await Promise.all(fleet.loads.map((load) => load.stop()));
  await fleet.assertCleanExit(survivors);
  assert.equal(fleet.postgres.peakConnections, LIMIT);
});

test("while Redis is down nothing is created and no process exits, and then the fleet recovers", async () => {
  await using fleet = new Fleet();
  await fleet.start(HOLD_TIME);
  fleet.startLoad(0, 1, 2, 3);
  await fleet.waitUntilAllServe();

  await fleet.redis.process.stop("SIGKILL");
  const countBefore = await fleet.getCreatedCount();
  await Promise.all(fleet.loads.map((load) => load.waitForOutcome("BORROW_TIMEOUT", CALLER_COUNT)));
  await fleet.waitForConnections(0);
  const countAfter = await fleet.getCreatedCount();
  // Each process can have had one acquired permit, for a connection that was not yet open.
  assert.ok(
    countAfter - countBefore <= fleet.apps.length,
    `${countAfter - countBefore} created without Redis`,
  );
  await Promise.all(fleet.loads.map((load) => load.waitForOutcome("BORROW_TIMEOUT", CALLER_COUNT)));
  assert.equal(await fleet.getCreatedCount(), countAfter);
  for (const { process } of fleet.apps) assert.match(process.log, NO_PERMIT);

  await fleet.redis.start();
  await fleet.waitUntilAllServe();
  await fleet.waitForConnections(LIMIT);
  await assertNoLostWrites(fleet.postgres, fleet.loads, EXPECTED_OUTCOMES);
  await fleet.assertCleanExit();
  assert.equal(fleet.postgres.peakConnections, LIMIT);
});

test("a fleet that cannot renew its permits closes its active and idle connections", async () => {
  await using fleet = new Fleet();
  await fleet.start(LONG_HOLD_TIME);
  // This leaves it an idle connection.
  await fleet.waitForNote(0);
  fleet.startLoad(1);
  await fleet.waitForConnections(LIMIT);

  fleet.redis.process.sendSignal("SIGSTOP");
  await fleet.waitUntilAllServe();
  await fleet.waitForConnections(0);
  for (const index of [0, 1]) assert.match(fleet.apps[index]!.process.log, /Lost a permit/);

  fleet.redis.process.sendSignal("SIGCONT");
  await fleet.waitForConnections(LIMIT, [1]);
  await assertNoLostWrites(fleet.postgres, fleet.loads, EXPECTED_OUTCOMES);
  await fleet.assertCleanExit();
  assert.equal(fleet.postgres.peakConnections, LIMIT);
});

test("a Redis flush replaces every connection, and ends no process", async () => {
  await using fleet = new Fleet();
  await fleet.start(LONG_HOLD_TIME);
  fleet.startLoad(0, 1, 2, 3);
  await fleet.waitForConnections(LIMIT);
  const oldPids = await fleet.postgres.listBackends();

  await fleet.redis.call("FLUSHALL");
  await waitUntil("new connections to replace the old ones", async () => {
    const currentPids = await fleet.postgres.listBackends();
    return currentPids.length === LIMIT && !currentPids.some((pid) => oldPids.includes(pid));
  });
  await Promise.all(fleet.loads.map((load) => load.stop()));
  await fleet.assertCleanExit();
  // Until their next renewal, the previous owners do not detect the loss.
  assert.ok(fleet.postgres.peakConnections <= 2 * LIMIT);
});

test("a fleet whose sockets to Redis stop responding opens new ones, and fills again", async () => {
  await using fleet = new Fleet();
  await fleet.start(HOLD_TIME);
  fleet.startLoad(0, 1, 2, 3);
  await fleet.waitUntilAllServe();

  fleet.proxy.dropTraffic();
  fleet.proxy.resume();
  // More than the permits already acquired could account for.
  const targetCount = await fleet.getCreatedCount() + 2 * LIMIT;
  await waitUntil("new connections", async () => await fleet.getCreatedCount() >= targetCount);
  await fleet.waitUntilAllServe();
  await fleet.waitForConnections(LIMIT);
  await assertNoLostWrites(fleet.postgres, fleet.loads, EXPECTED_OUTCOMES);
  assert.equal(fleet.postgres.peakConnections, LIMIT);
});

test("a process with a longer lockTimeout keeps its permits, if it knows the shortest", async () => {
  await using fleet = new Fleet();
  await fleet.start(LONG_HOLD_TIME, {
    PERMIT_TIMEOUT: String(100 * PERMIT_TIMEOUT),
    SHORTEST_PERMIT_TIMEOUT: String(PERMIT_TIMEOUT),
  });
  fleet.startLoad(0);
  await fleet.waitForConnections(LIMIT, [0]);
  fleet.startLoad(1);
  // A permit that was renewed too rarely would have been removed by now.
  await sleep(PERMIT_TIMEOUT + 1_000);
  await fleet.loads[1]!.waitForOutcome("BORROW_TIMEOUT");
  assert.equal(fleet.postgres.peakConnections, LIMIT);
});
