// Each program here runs on pg.Pool and on createPgPool. They share one server, to save time.
import { createPgPool } from "@millpond/pool";
import * as neon from "@neondatabase/serverless";
import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { after, before, describe, it } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";
import WebSocket from "ws";
import { runModule } from "../fixtures/app.ts";
import { Database, insertMark, queryValue, range, SLEEP_QUERY } from "./fixtures/database.ts";
import { startRejectingPooler, startWebSocketProxy } from "./fixtures/hosted_services.ts";
import { SERVER_CONNECTION_LIMIT, startPgBouncer } from "./fixtures/pgbouncer.ts";
import { ROLE, TOKEN_ROLE } from "../fixtures/postgres.ts";
import { LOOPBACK } from "../fixtures/sandbox.ts";
import { waitUntil } from "../fixtures/wait_until.ts";

const TOKEN = "test-token";
const POOLS = {
  "pg.Pool": (driver, config) => new driver.Pool(config),
  createPgPool,
};

let database: Database;

/** A config with no connection string, which would override a `password`. */
function getLoginConfig(user = ROLE) {
  return { host: LOOPBACK, port: database.postgres.port, user, database: "postgres", ssl: false };
}

/** Runs `program` on `pg.Pool` and on `createPgPool` concurrently, and returns both results. */
function runOnBothPools(program) {
  return Promise.all(
    Object.entries(POOLS).map(async ([name, create]) => {
      const pools = [];
      function createPool(config, { driver = pg, options = undefined } = {}) {
        const pool = create(driver, { ...getLoginConfig(), ...config }, options).on(
          "error",
          () => {},
        );
        pools.push(pool);
        return pool;
      }
      try {
        return await program(createPool, name);
      } finally {
        await Promise.all(pools.map((pool) => pool.end()));
      }
    }),
  );
}

async function assertBothReturn(expected, program) {
  assert.deepEqual(await runOnBothPools(program), [expected, expected]);
}

function connectAll(pool, count) {
  return Promise.all(range(count).map(() => pool.connect()));
}

function getCurrentUser(client) {
  return queryValue(client, "SELECT current_user");
}

async function startNeonProxy() {
  const proxy = await startWebSocketProxy(database.postgres.port);
  Object.assign(neon.neonConfig, {
    webSocketConstructor: WebSocket,
    wsProxy: () => `${LOOPBACK}:${proxy.port}`,
    useSecureWebSocket: false,
  });
  return proxy;
}

async function checkBusyPgBouncer(usesAuthQuery) {
  const closedCounts = await runOnBothPools(async (createPool) => {
    const connectionString = await startPgBouncer(
      database.sandbox,
      database.postgres,
      { usesAuthQuery },
    );
    const pool = createPool({ connectionString, connectionTimeoutMillis: 2_000 });
    const otherPool = createPool({ connectionString });
    const [idle, blockers] = [
      await connectAll(pool, 10),
      await connectAll(otherPool, SERVER_CONNECTION_LIMIT),
    ];
    for (const client of idle) client.release();
    // Each transaction holds one server connection.
    for (const blocker of blockers) await blocker.query("BEGIN");
    await sleep(1_100);

    const order = [];
    const lateLogin = otherPool.connect().then((
      client,
    ) => (order.push("login"), client.release()));
    const query = pool.query("SELECT 1").then(() => order.push("response"), String);
    await sleep(3_000);
    const earlyOrder = [...order];
    for (const blocker of blockers) await blocker.query("COMMIT").finally(blocker.release);
    await Promise.all([lateLogin, query]);
    assert.deepEqual(earlyOrder, usesAuthQuery ? [] : ["login"]);
    assert.ok(order.includes("response"), await query);
    return idle.filter((client) => !pool._clients.includes(client)).length;
  });
  assert.deepEqual(closedCounts, [0, 1]);
}

function checkFullPgBouncer() {
  return assertBothReturn([["served", "served"], 2], async (createPool) => {
    const { sandbox, postgres } = database;
    const connectionString = await startPgBouncer(sandbox, postgres, {
      settings: { max_client_conn: SERVER_CONNECTION_LIMIT + 2 },
    });
    const pool = createPool({ connectionString, connectionTimeoutMillis: 2_000 });
    const otherPool = createPool({ connectionString });
    const [idle, blockers] = [
      await connectAll(pool, 2),
      await connectAll(otherPool, SERVER_CONNECTION_LIMIT),
    ];
    for (const client of idle) client.release();
    for (const blocker of blockers) await blocker.query("BEGIN");
    await sleep(1_100);

    const queries = idle.map(() => pool.query("SELECT 1").then(() => "served", String));
    await sleep(2_000);
    for (const blocker of blockers) await blocker.query("COMMIT").finally(blocker.release);
    return [await Promise.all(queries), pool.totalCount];
  });
}

describe("compared with pg.Pool, createPgPool", () => {
  before(async () => {
    database = await Database.create("GRANT ALL ON marks TO PUBLIC");
    await database.postgres.query(
      `CREATE ROLE ${TOKEN_ROLE} LOGIN PASSWORD '${TOKEN}'; CREATE ROLE tenant ROLE ${ROLE}`,
    );
  });
  after(() => database[Symbol.asyncDispose]());

  it("accepts config from the environment", () =>
    assertBothReturn([4, 1], async (createPool) => {
      const unset = parseInt(undefined);
      const pool = createPool({
        connectionString: database.postgres.getUrl(),
        port: unset,
        max: 10 / 3,
        min: unset,
        idleTimeoutMillis: unset,
        connectionTimeoutMillis: unset,
        query_timeout: unset,
      });
      const queries = range(5).map(() => pool.query("SELECT 1"));
      const counts = [pool.totalCount, pool.waitingCount];
      await Promise.all(queries);
      return counts;
    }));

  it("fails on a URL of unset variables at its first use, and no sooner", () =>
    assertBothReturn("TypeError", async (createPool) => {
      const connectionString = `postgres://undefined:undefined@${LOOPBACK}:undefined/undefined`;
      const pool = createPool({ connectionString }, { options: { retryCreate: true } });
      try {
        await pool.query("SELECT 1");
      } catch ({ name }) {
        return name;
      }
    }));

  it("has the same traces and metrics under OpenTelemetry", async () => {
    const [onPgPool, onMillpond] = await runOnBothPools(async (_createPool, POOL) => {
      const env = { POOL, DATABASE_URL: database.postgres.getUrl() };
      const child = runModule(database.sandbox, "tests/postgres/fixtures/traced_program.ts", env);
      assert.equal(await child.waitForExit(), 0, child.log);
      return JSON.parse(child.log.match(/^\{.*/m)[0]);
    });
    assert.deepEqual(onMillpond, onPgPool);
    assert.equal(onMillpond.traces.length, 8);
    assert.match(
      onMillpond.traces.join("\n"),
      /^first .*pg-pool\.connect .*pg\.connect .*pg\.query/m,
    );
    assert.match(onMillpond.metrics[1].join("\n"), /connection\.count .*"used".* 1$/m);
  });

  it("logs in with a token from the request that needs the connection", async () => {
    const [onPgPool, onMillpond] = await runOnBothPools(async (createPool) => {
      const request = new AsyncLocalStorage();
      const requestIds = [];
      const password = () => (requestIds.push(request.getStore()?.id), request.getStore()?.token);
      const pool = createPool({ ...getLoginConfig(TOKEN_ROLE), password, maxUses: 1 });
      const query = () => pool.query("SELECT 1").then(() => "served", () => "rejected");
      const serve = (id) => request.run({ id, token: TOKEN }, query);
      const outcomes = [await serve("a"), ...await Promise.all([serve("b"), serve("c")])];
      return [...new Set(outcomes), ...requestIds.sort()];
    });
    assert.deepEqual(onMillpond, ["served", "a", "b", "c"]);
    // On Deno 2.9 a socket's listeners lose the context, so that `pg.Pool` has no request to read.
    if ("Deno" in globalThis) assert.equal(onPgPool[0], "rejected");
    else assert.deepEqual(onPgPool, onMillpond);
  });

  it("waits for a PgBouncer that is busy, is slow to log in, or admits no more clients", async () => {
    await Promise.all([checkBusyPgBouncer(false), checkBusyPgBouncer(true), checkFullPgBouncer()]);
  });

  it("reports an active client's error, which would crash the process", async () => {
    const [onPgPool, onMillpond] = await runOnBothPools(async (_createPool, POOL) => {
      const env = { POOL, DATABASE_URL: `${database.postgres.getUrl()}&application_name=${POOL}` };
      const child = runModule(
        database.sandbox,
        "tests/postgres/fixtures/listening_program.ts",
        env,
      );
      await child.waitForOutput(/listening/);
      await database.postgres.terminateBackends(`application_name = '${POOL}'`);
      return { code: await child.waitForExit(), log: child.log };
    });
    assert.deepEqual([onPgPool.code, onMillpond.code], [1, 0]);
    assert.match(onPgPool.log, /terminating connection/);
    assert.match(onMillpond.log, /^object pool error: terminating connection/m);
  });

  it("commits the write that Neon's pool loses", async () => {
    using _proxy = await startNeonProxy();
    const committed = await runOnBothPools(async (createPool, name) => {
      const pool = createPool({ ...getLoginConfig(TOKEN_ROLE), password: TOKEN, max: 1 }, {
        driver: neon,
      });
      const [value, other] = name === "pg.Pool" ? [1, 2] : [3, 4];
      for (const [write, uncommitted] of [[value, ["BEGIN"]], [other, ["BEGIN", insertMark(-1)]]]) {
        const client = await pool.connect();
        for (const sql of uncommitted) await client.query(sql);
        client.release();
        assert.equal((await pool.query(insertMark(write))).rowCount, 1);
      }
      return (await database.listMarks()).filter((each) => [-1, value, other].includes(each));
    });
    assert.deepEqual(committed, [[], [3, 4]]);
  });

  it("rejects a BEGIN by pool.query, closes a client with a role and cancels a query on Neon's driver", async () => {
    using proxy = await startNeonProxy();
    const config = { ...getLoginConfig(TOKEN_ROLE), port: proxy.port, password: TOKEN, max: 1 };
    const pool = createPgPool(neon, config);
    await assert.rejects(pool.query("BEGIN"), /pool\.connect/);
    await pool.objectPool.use((client) => client.query("SET app.tenant = 1"));
    assert.equal(await queryValue(pool, "SELECT current_setting('app.tenant', true)"), null);
    const client = await pool.connect();
    const cancelled = assert.rejects(client.query(SLEEP_QUERY), { code: "57014" });
    const query = "SELECT pid FROM pg_stat_activity WHERE wait_event = 'PgSleep'";
    await waitUntil(
      "the query to start",
      async () => (await database.postgres.query(query)).length,
    );
    client.release(true);
    await Promise.all([cancelled, pool.end()]);
  });

  it("runs the connect of a subclass", () =>
    assertBothReturn([TOKEN_ROLE, TOKEN_ROLE], async (createPool) => {
      class Pool extends pg.Pool {
        async connect(callback) {
          this.options.password = await Promise.resolve(TOKEN);
          return super.connect(callback);
        }
      }
      const [one, other] = range(2).map(() =>
        createPool(getLoginConfig(TOKEN_ROLE), { driver: { ...pg, Pool } })
      );
      const client = await other.connect();
      return [await getCurrentUser(one), await getCurrentUser(client).finally(client.release)];
    }));

  it("runs a stub on Pool.prototype.connect", async () => {
    const stub = {};
    pg.Pool.prototype.connect = () => Promise.resolve(stub);
    try {
      await assertBothReturn(true, async (createPool) => await createPool().connect() === stub);
    } finally {
      delete pg.Pool.prototype.connect;
    }
  });

  for (const sender of ["a release listener", "the borrower"]) {
    it(`passes on no role that ${sender} has reset`, () =>
      assertBothReturn(ROLE, async (createPool) => {
        const pool = createPool({ max: 1 });
        const client = await pool.connect();
        await client.query("SET ROLE tenant");
        await client.query("BEGIN");
        if (sender === "the borrower") await client.query("RESET ROLE");
        else pool.once("release", () => client.query("RESET ROLE"));
        client.release();
        return await getCurrentUser(pool);
      }));
  }

  for (
    const queries of [
      ["SET ROLE tenant", "BEGIN; RESET ROLE"],
      ["SET ROLE tenant; COMMIT; BEGIN", "RESET ROLE"],
      ["BEGIN", "SET ROLE tenant", "COMMIT AND CHAIN", "RESET ROLE"],
    ]
  ) {
    it(`passes on no role after ${JSON.stringify(queries)}`, () =>
      assertBothReturn(ROLE, async (createPool) => {
        const pool = createPool({ max: 1 });
        const client = await pool.connect();
        for (const text of queries) await client.query(text);
        client.release();
        return await getCurrentUser(pool);
      }));
  }

  for (const text of ["Tenant or user not found", "Wrong password"]) {
    it(`does not retry a pooler's '${text}'`, async () => {
      using pooler = await startRejectingPooler(text);
      await assertBothReturn(
        text,
        (createPool) =>
          createPool({ port: pooler.port }, { options: { retryCreate: true } })
            .query("SELECT 1").catch(({ message }) => message),
      );
    });
  }

  it("does not retry a TypeError in onConnect", () =>
    assertBothReturn(["TypeError", 1], async (createPool) => {
      let callCount = 0;
      const onConnect = (client) => (callCount++, client.qeury("SELECT 1"));
      const pool = createPool({ onConnect }, { options: { retryCreate: true } });
      return [await pool.query("SELECT 1").catch(({ name }) => name), callCount];
    }));

  it("applies an assignment to a limit", () =>
    assertBothReturn(0, async (createPool) => {
      const pool = createPool({ idleTimeoutMillis: 0 });
      pool.options.idleTimeoutMillis = 10;
      await pool.query("SELECT 1");
      await waitUntil("the client to be closed", () => pool.idleCount === 0);
      return pool.totalCount;
    }));
});
