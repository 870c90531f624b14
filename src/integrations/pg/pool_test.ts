import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { describe, it } from "node:test";
import pg from "pg";
import { BorrowTimeoutError } from "../../contract/errors.ts";
import { createFakePool, flushIo, getCounts, recordEvents } from "./fixtures/fake_pg.ts";

/** Resolves to the arguments with which `start` calls its callback. */
function awaitCallback(start) {
  return new Promise((resolve) => assert.equal(start((...args) => resolve(args)), undefined));
}

function throwError() {
  throw new Error("on purpose");
}

describe("a pg pool", () => {
  it("has the counts and events of pg.Pool", async () => {
    const { pool } = createFakePool({ max: 1 });
    const events = recordEvents(pool);
    const [first, second] = [pool.connect(), pool.connect()];
    assert.deepEqual(getCounts(pool), [1, 0, 1]);
    (await first).release();
    const client = await second;
    assert.deepEqual(getCounts(pool), [1, 0, 0]);
    client.release(true);
    assert.deepEqual(getCounts(pool), [0, 0, 0]);
    await flushIo();
    assert.deepEqual(events, ["connect", "acquire", "release", "acquire", "release", "remove"]);
  });

  it("accepts callbacks", async () => {
    const { pool } = createFakePool();
    const [error, client, release] = await awaitCallback((done) => pool.connect(done));
    assert.deepEqual([error, release], [undefined, client.release]);
    release();
    assert.equal((await awaitCallback((done) => pool.query("A", done)))[1].command, "A");
    assert.equal((await awaitCallback((done) => pool.query("FAIL", [], done)))[0].code, "22012");
    assert.match(
      (await awaitCallback((done) => pool.query(done)))[0].message,
      /Passing a function/,
    );
    assert.equal((await awaitCallback((done) => pool.end(done)))[0], undefined);

    const [endedError, noClient, noRelease] = await awaitCallback((done) => pool.connect(done));
    assert.equal(endedError.message, "Cannot use a pool after calling end on the pool");
    assert.deepEqual([noClient, noRelease()], [undefined, undefined]);
  });

  it("runs each callback in the async context of its own call", async () => {
    const { pool } = createFakePool({ max: 1 });
    const storage = new AsyncLocalStorage();
    const calls = [
      (done) => pool.query("A", done),
      (done) => pool.connect((_error, _client, release) => done(release())),
      (done) => pool.query("C", done),
      (done) => pool.end(done),
    ];
    const stores = calls.map((call, id) =>
      new Promise((resolve) => storage.run(id, call, () => resolve(storage.getStore())))
    );
    assert.deepEqual(await Promise.all(stores), [0, 1, 2, 3]);
  });

  it("connects in the async context of the caller who needs the client", async () => {
    const storage = new AsyncLocalStorage();
    const stores = [];
    const { pool } = createFakePool({ max: 3, onConnect: () => stores.push(storage.getStore()) });
    await storage.run("first", () => pool.query("A"));
    const callers = ["reuses", "second", "third", "queued", "queued too"]
      .map((name) => storage.run(name, () => pool.connect()));
    const clients = await Promise.all(callers.slice(0, 3));
    for (const client of clients) client.release(true);
    await Promise.all(callers);
    assert.deepEqual(stores, ["first", "second", "third", "queued", "queued too"]);
  });

  it("calls the constructor, connect, query and end of a subclass", async () => {
    const calls = [];
    class Pool extends pg.Pool {
      constructor(config) {
        super(config);
        this.warmUp = this.query("WARM");
      }
    }
    const { pool } = createFakePool({}, {}, { ...pg, Pool });
    await pool.warmUp;
    for (const name of ["connect", "query", "end"]) {
      Pool.prototype[name] = function (...args) {
        calls.push(name);
        return pg.Pool.prototype[name].apply(this, args);
      };
    }
    await pool.query("A");
    await pool.end();
    assert.deepEqual(calls, ["query", "connect", "end"]);
  });

  it("lists its clients as pg.Pool does", async () => {
    const { pool } = createFakePool({ max: 1 });
    const client = await pool.connect();
    assert.deepEqual(pool._clients, [client]);
    const next = pool.connect();
    client.release();
    assert.equal(await next, client);
  });

  it("has its counts in the constructor of a subclass", () => {
    class Pool extends pg.Pool {
      initialCounts = [...getCounts(this), this.expiredCount];
    }
    assert.deepEqual(createFakePool({}, {}, { ...pg, Pool }).pool.initialCounts, [0, 0, 0, 0]);
  });

  for (const state of ["active", "idle"]) {
    it(`drops an ${state} client on the private _remove`, async () => {
      const { pool, advanceTime } = createFakePool({ max: 1 });
      const client = await pool.connect();
      if (state === "idle") client.release();
      const events = recordEvents(pool);
      await new Promise((resolve) => pool._remove(client, resolve));
      await advanceTime(0);
      assert.deepEqual([events, pool.totalCount], [["remove"], 0]);
      assert.notEqual(await pool.connect(), client);
    });
  }

  it("works behind a Proxy", async () => {
    const pool = new Proxy(createFakePool().pool, {});
    await pool.query("A");
    assert.deepEqual(getCounts(pool), [1, 1, 0]);
    await pool.end();
    assert.ok(pool.ended);
  });

  it("throws on a second release, which cannot end the next borrower's lease", async () => {
    const { pool } = createFakePool();
    const { release } = await pool.connect();
    release();
    await pool.connect();
    assert.throws(release, /already been released/);
    assert.deepEqual(getCounts(pool), [1, 0, 0]);
  });

  it("loses no client to a listener that throws", async () => {
    const { pool } = createFakePool({ max: 1 });
    for (const event of ["connect", "acquire"]) {
      pool.once(event, throwError);
      await assert.rejects(pool.connect(), /on purpose/);
    }
    pool.once("release", throwError);
    assert.throws((await pool.connect()).release, /on purpose/);
    assert.deepEqual(getCounts(pool), [1, 1, 0]);
  });

  it("serves its queue and waits for its leases before end() resolves", async () => {
    const { pool, backends } = createFakePool({ max: 1 });
    const client = await pool.connect();
    const queued = pool.query("QUEUED");
    const ended = pool.end();
    await assert.rejects(pool.end(), /Called end on pool more than once/);
    await assert.rejects(pool.query("LATE"), { code: "POOL_CLOSED" });
    assert.deepEqual([pool.ending, pool.ended], [true, false]);
    client.release();
    await Promise.all([queued, ended]);
    assert.deepEqual([pool.ending, pool.ended, backends[0].destroyed], [true, true, true]);
  });

  it("can be ended after its object pool has drained", async () => {
    const { pool } = createFakePool();
    const client = await pool.connect();
    await pool.objectPool.drain({ timeout: 0 });
    assert.deepEqual([pool.ending, pool.ended], [true, true]);
    client.release();
    await pool.end();
  });

  it("times out in the queue with pg's message, and the diagnosis as the cause", async () => {
    const { pool, advanceTime } = createFakePool({ max: 1, connectionTimeoutMillis: 100 });
    await pool.connect();
    const failure = pool.query("A").catch((error) => error);
    await advanceTime(100);
    const error = await failure;
    assert.ok(error instanceof BorrowTimeoutError);
    assert.equal(error.message, "timeout exceeded when trying to connect");
    assert.match(error.cause.message, /'maxWait' \(100 ms\) elapsed: 'maxTotal' \(1\) is reached/);
  });

  for (const options of [{}, { maxWait: 5_000 }]) {
    it(`times out on an unresponsive server with pg's message, with ${JSON.stringify(options)}`, async () => {
      const { pool, server, backends, advanceTime } = createFakePool({
        connectionTimeoutMillis: 100,
      }, options);
      server.isUnresponsive = true;
      const failure = pool.connect().catch((error) => error);
      await advanceTime(100);
      assert.equal((await failure).message, "Connection terminated due to connection timeout");
      assert.match((await failure).cause.message, /'create'/);
      assert.ok(backends[0].destroyed);
    });
  }

  it("rejects with the server's login error unchanged, and closes the socket", async () => {
    const { pool, server, backends } = createFakePool();
    const events = recordEvents(pool);
    server.loginError = ["53300", "too many clients"];
    await assert.rejects(pool.connect(), { code: "53300" });
    assert.deepEqual([pool.totalCount, backends[0].destroyed, events], [0, true, []]);
  });

  it("includes the caller in the stack of a connection error", async () => {
    const { pool, server } = createFakePool();
    server.loginError = ["53300", "too many clients"];
    async function handleRequest() {
      await pool.connect();
    }
    await assert.rejects(handleRequest(), { stack: /handleRequest/ });
  });

  for (
    const [loginError, isRetried] of [
      [["28P01", "password authentication failed"], false],
      [["3D000", 'database "shop" does not exist'], false],
      [["42704", 'unrecognized configuration parameter "serch_path"'], false],
      [["22023", 'invalid value for parameter "work_mem"'], false],
      [["SELF_SIGNED_CERT_IN_CHAIN", "self-signed certificate in certificate chain"], false],
      [["UNABLE_TO_VERIFY_LEAF_SIGNATURE", "unable to verify the first certificate"], false],
      [["ECONNRESET", "read ECONNRESET"], true],
      [["08P01", "no such database: shop"], false],
      [["08P01", "no more connections allowed (max_client_conn)"], true],
      [["XX000", "Tenant or user not found"], false],
      [["XX000", "Wrong password"], false],
      [["XX000", "Max client connections reached"], true],
      [["53300", "too many clients"], true],
      [["55P02", 'parameter "max_connections" cannot be changed'], false],
      [["55P03", "could not obtain lock"], true],
      [["0A000", "unsupported frontend protocol"], false],
      [["25006", "cannot execute INSERT in a read-only transaction"], true],
      [["08P01", "SSL required"], false],
      [["08P01", "pgbouncer cannot connect to server"], true],
      [["ERR_SSL_TLSV1_ALERT_UNKNOWN_CA", "unknown ca"], false],
      [["ERR_SSL_TLSV1_ALERT_INTERNAL_ERROR", "internal error"], true],
      [["EPIPE", "write EPIPE"], true],
      [["57P03", "the database system is starting up"], true],
    ]
  ) {
    it(`with retryCreate, ${isRetried ? "retries" : "does not retry"} '${loginError[1]}'`, async () => {
      for (const retryCreate of [true, { maxDelay: 200 }]) {
        const { pool, server, advanceTime } = createFakePool({}, { retryCreate });
        server.loginError = loginError;
        const outcome = pool.query("A").then(() => "served", ({ code }) => code);
        await flushIo();
        server.loginError = undefined;
        await advanceTime(200);
        assert.equal(await outcome, isRetried ? "served" : loginError[0]);
      }
    });
  }

  for (
    const [error, isRetried] of [
      [new TypeError("client.qeury is not a function"), false],
      [new ReferenceError("schema is not defined"), false],
      [new TypeError("fetch failed"), true],
      [new TypeError("terminated"), true],
      [new SyntaxError("Unexpected end of JSON input"), true],
      [Object.assign(new Error("Requires net access"), { name: "NotCapable" }), false],
      [new Error("SASL: Only mechanism(s) SCRAM-SHA-256 are supported"), false],
      [new Error("this server is a replica"), true],
    ]
  ) {
    it(`with retryCreate, ${isRetried ? "retries" : "does not retry"} '${error}'`, async () => {
      let calls = 0;
      const onConnect = () => calls++ === 0 && Promise.reject(error);
      const { pool, advanceTime } = createFakePool({ onConnect }, { retryCreate: true });
      const outcome = pool.query("A").then(() => "served", (error) => error);
      await advanceTime(200);
      assert.equal(await outcome, isRetried ? "served" : error);
    });
  }

  it("with retryCreate, does not retry a connection string that pg rejects", async () => {
    const connectionString = "postgres://app@db/shop?sslmode=verify-ca&uselibpqcompat=true";
    const { pool, advanceTime } = createFakePool({ connectionString }, { retryCreate: true });
    const failure = pool.query("A").catch((error) => error);
    await advanceTime(30_000);
    assert.match((await failure).message, /requires specifying a CA/);
  });

  it("calls the user's isRetriable instead of its own", async () => {
    const { pool, server, advanceTime } = createFakePool({}, {
      retryCreate: { isRetriable: () => true },
    });
    server.loginError = ["28P01", "password authentication failed"];
    const query = pool.query("A");
    await flushIo();
    server.loginError = undefined;
    await advanceTime(200);
    await query;
  });

  it("with shedLoad, rejects the callers in a standing queue", async () => {
    const { pool, advanceTime } = createFakePool({ max: 1 }, { shedLoad: true });
    await pool.connect();
    const rejection = assert.rejects(pool.query("A"), {
      code: "POOL_EXHAUSTED",
      message: /shedLoad/,
    });
    await advanceTime(1_000);
    await rejection;
    assert.deepEqual(getCounts(pool), [1, 0, 0]);
  });

  it("sends no start-up parameter of its own", async () => {
    const { pool, backends } = createFakePool();
    await pool.connect();
    assert.deepEqual(backends[0].startupParameterNames, ["user", "database", "client_encoding"]);
  });
});
