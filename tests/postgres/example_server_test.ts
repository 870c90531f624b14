// examples/postgres against a real server.
import assert from "node:assert/strict";
import { connect } from "node:net";
import { test } from "node:test";
import { POOL_OPTIONS } from "../../examples/postgres/clients.ts";
import { App, runModule, SCHEMA } from "../fixtures/app.ts";
import { assertNoLostWrites } from "./fixtures/assertions.ts";
import { Load } from "./fixtures/load.ts";
import { startPgBouncer } from "./fixtures/pgbouncer.ts";
import { Postgres } from "../fixtures/postgres.ts";
import { BlackholeProxy } from "../fixtures/proxy.ts";
import { LOOPBACK, Sandbox } from "../fixtures/sandbox.ts";
import { TIMEOUT_MS, waitUntil } from "../fixtures/wait_until.ts";

const { maxTotal, maxWaiters } = POOL_OPTIONS;
const CALLER_COUNT = 200;
const OUTCOMES_UNDER_FAULTS = ["CREATED", "POOL_EXHAUSTED", "BORROW_TIMEOUT", "FAILED"];

/** For a test that waits for each of them to elapse. */
const SHORT_TIMEOUTS = { MAX_WAIT: "500", STATEMENT_TIMEOUT: "1000", CONNECT_TIMEOUT: "1500" };

async function startServers(sandbox: Sandbox, env = {}) {
  const postgres = await Postgres.create(sandbox, SCHEMA);
  const DATABASE_URL = postgres.getUrl();
  return { postgres, app: await App.start(sandbox, "postgres", { DATABASE_URL, ...env }) };
}

/** For a test that blocks requests, and must not race their timeouts. */
function startWithLongTimeouts(sandbox: Sandbox, env = {}) {
  const limit = String(TIMEOUT_MS);
  const limits = { MAX_WAIT: limit, STATEMENT_TIMEOUT: limit, SHUTDOWN_TIMEOUT: limit };
  return startServers(sandbox, { ...limits, ...env });
}

/** Makes every insert wait, until the result is disposed of. */
async function blockInserts(postgres: Postgres): Promise<AsyncDisposable> {
  const client = await postgres.connect();
  await client.query("BEGIN; LOCK TABLE notes");
  return { [Symbol.asyncDispose]: () => client.end() };
}

function postMany(app: App, label: string, length: number) {
  return Array.from({ length }, (_, index) => app.post(`${label} ${index}`));
}

function waitForStat(app: App, stat: string, value: number) {
  return waitUntil(`${stat} to be ${value}`, async () => (await app.getStats())[stat] === value);
}

/** Waits until the pool, by its own count, has `count` connections. */
function waitForPoolSize(app: App, count: number) {
  return waitUntil(`a pool of ${count}`, async () => {
    const { createdCount, destroyedCount } = await app.getStats();
    return createdCount! - destroyedCount! === count;
  });
}

/** Waits until the pool is full and serves requests again. */
async function waitForRecovery(postgres: Postgres, app: App, load: Load) {
  await load.waitForOutcome("CREATED", CALLER_COUNT);
  await waitUntil("a full pool", async () => (await postgres.listBackends()).length === maxTotal);
  await waitForPoolSize(app, maxTotal);
}

async function getReadinessStatus(app: App) {
  const response = await app.fetch("/ready");
  await response.body?.cancel();
  return response.status;
}

async function assertCleanExit(postgres: Postgres, app: App) {
  assert.equal(await app.process.stop("SIGTERM"), 0, app.process.log);
  assert.deepEqual(await postgres.listBackends(), []);
}

test("the server exits with an error if DATABASE_URL is not set", async () => {
  await using sandbox = new Sandbox();
  const child = runModule(sandbox, "examples/postgres/main.ts");
  assert.equal(await child.waitForExit(), 2);
  assert.match(child.log, /DATABASE_URL is not set/);
});

test("a failed transaction is rolled back, and its connection is used again", async () => {
  await using sandbox = new Sandbox();
  const { postgres, app } = await startWithLongTimeouts(sandbox);
  assert.equal(await app.post("a"), "CREATED");
  assert.equal(await app.post("a"), "DUPLICATE");
  assert.deepEqual(await postgres.listBackends("state"), ["idle"]);
  assert.equal(await app.post("b"), "CREATED");
  assert.equal(await getReadinessStatus(app), 200);
  assert.equal((await app.getStats()).createdCount, 1);
});

test("an idle connection that the server ends leaves the pool without a borrow", async () => {
  await using sandbox = new Sandbox();
  const { postgres, app } = await startWithLongTimeouts(sandbox);
  assert.equal(await app.post("a"), "CREATED");
  await postgres.listBackends("pg_terminate_backend(pid)");
  await waitForStat(app, "destroyedCount", 1);
  assert.equal(await app.post("b"), "CREATED");
});

test("a full queue responds 503, and a client that disconnects leaves the queue", async () => {
  await using sandbox = new Sandbox();
  const { postgres, app } = await startWithLongTimeouts(sandbox);
  let posts;
  {
    await using _lock = await blockInserts(postgres);
    posts = postMany(app, "early", maxTotal);
    await waitForStat(app, "numActive", maxTotal);
    const controller = new AbortController();
    const abandoned = app.post("abandoned", controller.signal);
    posts.push(...postMany(app, "queued", maxWaiters - 1));
    await waitForStat(app, "numWaiters", maxWaiters);

    const rejection = await app.fetch("/notes", { method: "POST", body: "refused" });
    assert.equal(rejection.status, 503);
    assert.deepEqual(await rejection.json(), { code: "POOL_EXHAUSTED" });
    assert.equal(await getReadinessStatus(app), 200);

    controller.abort();
    assert.equal(await abandoned, "NO_ANSWER");
    await waitForStat(app, "numWaiters", maxWaiters - 1);
  }
  assert.deepEqual(new Set(await Promise.all(posts)), new Set(["CREATED"]));
  assert.deepEqual(await postgres.query("SELECT id FROM notes WHERE text = 'abandoned'"), []);
});

test("SIGTERM finishes the active and the queued requests, then disconnects", async () => {
  await using sandbox = new Sandbox();
  const { postgres, app } = await startWithLongTimeouts(sandbox);
  let posts;
  {
    await using _lock = await blockInserts(postgres);
    posts = postMany(app, "note", maxTotal + 5);
    await waitForStat(app, "numActive", maxTotal);
    await waitForStat(app, "numWaiters", 5);
    app.process.sendSignal("SIGTERM");
    await app.process.waitForOutput(/Draining/);
  }
  assert.deepEqual(new Set(await Promise.all(posts)), new Set(["CREATED"]));
  assert.equal(await app.process.waitForExit(), 0);
  assert.deepEqual(await postgres.listBackends(), []);
});

test("SIGTERM lets a request that is still uploading borrow later", async () => {
  await using sandbox = new Sandbox();
  const { app } = await startWithLongTimeouts(sandbox);
  const socket = connect(Number(new URL(app.url).port), LOOPBACK);
  let response = "";
  socket.on("data", (bytes) => response += bytes).on("error", () => {});
  try {
    const headers = "Host: test\r\nContent-Length: 4\r\nExpect: 100-continue";
    socket.write(`POST /notes HTTP/1.1\r\n${headers}\r\n\r\n`);
    await waitUntil("the server to take the request", () => response.includes(" 100 "));
    app.process.sendSignal("SIGTERM");
    await app.process.waitForOutput(/Draining/);
    socket.write("late");
    assert.equal(
      (await waitUntil("a response", () => /HTTP\S+ ([2-5]\d\d)/.exec(response)))[1],
      "201",
    );
  } finally {
    socket.destroy();
  }
  assert.equal(await app.process.waitForExit(), 0);
});

test("SIGTERM keeps its deadline, though a request does not end", async () => {
  await using sandbox = new Sandbox();
  const { postgres, app } = await startWithLongTimeouts(sandbox, { SHUTDOWN_TIMEOUT: "200" });
  await using _lock = await blockInserts(postgres);
  const post = app.post("stuck");
  await waitForStat(app, "numActive", 1);
  assert.equal(await app.process.stop("SIGTERM"), 1);
  assert.match(app.process.log, /still pending after 200 ms/);
  assert.notEqual(await post, "CREATED");
});

test("the server works through PgBouncer", async () => {
  await using sandbox = new Sandbox();
  const postgres = await Postgres.create(sandbox, SCHEMA);
  const DATABASE_URL = await startPgBouncer(sandbox, postgres);
  const app = await App.start(sandbox, "postgres", { DATABASE_URL, MAX_WAIT: String(TIMEOUT_MS) });
  assert.deepEqual(new Set(await Promise.all(postMany(app, "note", 30))), new Set(["CREATED"]));
  assert.equal(await app.post("note 0"), "DUPLICATE");
  assert.equal(await getReadinessStatus(app), 200);
  assert.equal(await app.process.stop("SIGTERM"), 0);
});

test("under load, the pool survives terminated backends, a restart and a crash", async () => {
  await using sandbox = new Sandbox();
  const { postgres, app } = await startServers(sandbox, { MAX_WAIT: SHORT_TIMEOUTS.MAX_WAIT });
  await using load = new Load(app, CALLER_COUNT);
  await waitForRecovery(postgres, app, load);

  for (let round = 0; round < 5; round++) {
    await postgres.listBackends("pg_terminate_backend(pid)");
    await waitForRecovery(postgres, app, load);
  }
  for (const mode of ["fast", "immediate"] as const) {
    await postgres.stop(mode);
    await load.waitForOutcome("BORROW_TIMEOUT");
    await waitForPoolSize(app, 0);
    assert.equal(await getReadinessStatus(app), 503);
    await postgres.start();
    await waitForRecovery(postgres, app, load);
  }

  await assertNoLostWrites(postgres, [load], OUTCOMES_UNDER_FAULTS);
  assert.match(app.process.log, /BorrowTimeoutError.*cause: .*ECONNREFUSED/);
  assert.ok((await app.getStats()).destroyedCount! >= 7 * maxTotal);
  await assertCleanExit(postgres, app);
  assert.equal(postgres.peakConnections, maxTotal);
});

test("under load, the pool survives a network that drops packets", async () => {
  await using sandbox = new Sandbox();
  const postgres = await Postgres.create(sandbox, SCHEMA);
  await using proxy = await BlackholeProxy.create(postgres.port);
  const app = await App.start(sandbox, "postgres", {
    ...SHORT_TIMEOUTS,
    DATABASE_URL: postgres.getUrl(proxy.port),
  });
  await using load = new Load(app, CALLER_COUNT);
  await waitForRecovery(postgres, app, load);

  proxy.dropTraffic();
  await load.waitForOutcome("BORROW_TIMEOUT");
  await waitForPoolSize(app, 0);
  await app.process.waitForOutput(/Pool error in create: HookTimeoutError/);
  proxy.closeDroppedConnections();
  await waitUntil(
    "the server to drop them",
    async () => (await postgres.listBackends()).length === 0,
  );
  proxy.resume();
  await waitForRecovery(postgres, app, load);

  await assertNoLostWrites(postgres, [load], OUTCOMES_UNDER_FAULTS);
  assert.equal(postgres.peakConnections, maxTotal);

  // A graceful close that gets no response does not block the exit.
  proxy.dropTraffic();
  assert.equal(await app.process.stop("SIGTERM"), 0);
});

test("under load, SIGTERM loses no acknowledged note and leaves no connection", async () => {
  await using sandbox = new Sandbox();
  const { postgres, app } = await startServers(sandbox);
  await using load = new Load(app, CALLER_COUNT);
  await waitForRecovery(postgres, app, load);
  await assertCleanExit(postgres, app);
  const allowed = ["CREATED", "POOL_EXHAUSTED", "BORROW_TIMEOUT", "POOL_CLOSED", "NO_ANSWER"];
  await assertNoLostWrites(postgres, [load], allowed);
});
