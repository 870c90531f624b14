import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { inspect } from "node:util";
import pg from "pg";
import { sharedLimitFactory } from "../../decorators/shared_limit_factory.ts";
import { createPgPool } from "./create_pg_pool.ts";
import { createFakePool, flushIo, getCounts, recordEvents } from "./fixtures/fake_pg.ts";

const SECRET = "73915";

describe("createPgPool()", () => {
  it("returns a pg.Pool whose options equal those of new pg.Pool()", () => {
    for (const config of [undefined, null, { max: 0 }, { poolSize: 3, idleTimeoutMillis: null }]) {
      const pool = createPgPool(pg, config);
      assert.ok(pool instanceof pg.Pool);
      assert.deepEqual({ ...pool.options }, new pg.Pool(config).options);
    }
  });

  it("returns pools of one class, named as pg.Pool is", () => {
    const { constructor } = createPgPool(pg);
    assert.equal(constructor.name, new pg.Pool().constructor.name);
    assert.equal(createPgPool(pg).constructor, constructor);
  });

  it("overrides config with each option that is not undefined", () => {
    const config = { max: "3", maxUses: 7, connectionTimeoutMillis: 50, maxLifetimeSeconds: 2 };
    const pool = createPgPool(pg, config, {
      maxTotal: 4,
      maxUses: undefined,
      hookTimeouts: { validate: 9 },
    });
    const { maxUses, maxWait, maxLifetime, hookTimeouts } = pool.objectPool.options;
    assert.deepEqual([pool.options.max, maxUses, maxWait, maxLifetime], [4, 7, 50, 2_000]);
    assert.deepEqual([hookTimeouts.create, hookTimeouts.validate], [50, 9]);
  });

  const INVALID_ARGUMENTS = [
    [[], TypeError, /'pg' must be the pg package/],
    [[pg.Pool], TypeError, /'pg' must be the pg package/],
    [[{ Pool: class {} }], TypeError, /'pg' must be the pg package/],
    [[pg, `postgres://a:${SECRET}@db/x`], TypeError, /'config' must be .* \{ connectionString \}/],
    [[pg, { max: -1 }], RangeError, /'config.max'/],
    [[pg, { max: "0" }], RangeError, /'config.max'/],
    [[pg, new URL(`postgres://a:${SECRET}@db/x`)], TypeError, /is a URL: pass \{ connectionString/],
    [[pg, Promise.resolve({})], TypeError, /'config' must be an object/],
    [[pg, { maxTotal: 2 }], TypeError, /ignore 'config.maxTotal': .* third argument/],
    [[pg, { retryCreate: true, maxWait: 5 }], TypeError, /(?=.*config.maxWait)(?=.*retryCreate)/],
    [[pg, { keepSessionState: true }], TypeError, /ignore 'config.keepSessionState'/],
    [[pg, { connection_string: SECRET }], TypeError, /use 'connectionString'/],
    [[pg, { connectionTimeout: 5 }], TypeError, /use 'connectionTimeoutMillis'/],
    [
      [pg, { url: `postgres://a:${SECRET}@db/x` }],
      TypeError,
      /'config.url': use 'connectionString'/,
    ],
    [[pg, { hostname: "db" }], TypeError, /use 'host'/],
    [[pg, { host: "db", dbName: "shop" }], TypeError, /use 'database'/],
    [[pg, { host: "db", username: "app" }], TypeError, /use 'user'/],
    [[pg, { connectionString: "postgres://db/x", tls: true }], TypeError, /use 'ssl'/],
    [[pg, { host: "db", sslmode: "require" }], TypeError, /use 'ssl'/],
    [[pg, { connection_limit: 2 }], TypeError, /use 'max'/],
    [[pg, { connectionString: new URL(`postgres://a:${SECRET}@db`) }], TypeError, /'url.href'/],
    [[pg, Object.create({ host: "db" })], TypeError, /'config.host': make it an own/],
    [[pg, {}, { keepSessionState: 1 }], TypeError, /'keepSessionState' must be a boolean/],
    [[pg, {}, { maxLeasesPerObject: 2 }], TypeError, /'maxLeasesPerObject' must be 1/],
    [[pg, {}, null], TypeError, /'options' must be an object/],
    [[pg, {}, { max: 3 }], TypeError, /use 'maxTotal'/],
    [[pg, {}, { hookTimeouts: 5 }], TypeError, /'hookTimeouts' must be an object/],
    [[pg, {}, { retryCreate: "yes" }], TypeError, /'retryCreate' must be/],
    [[pg, {}, { wrapFactory: {} }], TypeError, /'wrapFactory' must be a function/],
    [[pg, {}, { wrapFactory() {} }], TypeError, /'factory' must be/],
  ];
  it("throws for an invalid argument, and prints no password", () => {
    for (const [args, type, message] of INVALID_ARGUMENTS) {
      assert.throws(() => createPgPool(...args), (error) => {
        assert.ok(error instanceof type, String(error));
        assert.match(error.message, message);
        return !inspect(error).includes(SECRET);
      });
    }
  });

  it("interprets fractions, strings and NaN in limits as pg does", () => {
    for (
      const [config, name, expected] of [
        [{ max: 100 / 3 }, "maxTotal", 34],
        [{ max: NaN }, "maxTotal", 10],
        [{ max: "ten" }, "maxTotal", Infinity],
        [{ poolSize: "2.5" }, "maxTotal", 3],
        [{ maxUses: 0.5 }, "maxUses", 1],
        [{ maxUses: -1 }, "maxUses", 1],
        [{ idleTimeoutMillis: NaN }, "minEvictableIdleTime", Infinity],
        [{ idleTimeoutMillis: "10s" }, "minEvictableIdleTime", 1],
        [{ connectionTimeoutMillis: NaN }, "maxWait", 30_000],
        [{ maxLifetimeSeconds: "0.5" }, "maxLifetime", 500],
      ]
    ) {
      const pool = createPgPool(pg, config);
      assert.equal(pool.objectPool.options[name], expected, inspect(config));
      assert.deepEqual({ ...pool.options }, new pg.Pool(config).options);
    }
  });

  it("accepts the keys that libraries add to a config", () => {
    const config = { name: "db", maxUses: 3, port: NaN, schema: "jobs", maxTotal: undefined };
    assert.equal(createPgPool(pg, config).objectPool.options.maxUses, 3);
  });

  it("accepts another driver's name for a value that pg also receives", () => {
    for (
      const config of [
        { host: "db", url: "postgres://db", user: "app", username: "app" },
        { connectionString: "postgres://app@db/x?sslmode=verify-full", username: "app", tls: true },
        { poolSize: 10, maxConnections: 10 },
      ]
    ) assert.deepEqual({ ...createPgPool(pg, config).options }, new pg.Pool(config).options);
  });

  for (const method of ["newClient", "_isFull", "_pulseQueue"]) {
    it(`throws for a pg.Pool that lacks ${method}`, () => {
      class Pool extends pg.Pool {}
      Pool.prototype[method] = undefined;
      const message = new RegExp(`'pg.Pool' has no method '${method}'`);
      assert.throws(() => createPgPool({ ...pg, Pool }), { name: "TypeError", message });
    });
  }

  it("passes a connect timeout in whole seconds to a native client", async () => {
    for (const [connectionTimeoutMillis, expected] of [[2_000, 2], [300, 1], [undefined, 30]]) {
      let received;
      class Client extends pg.Client {
        connection = undefined;
        connect(done) {
          received = this.connectionParameters.connect_timeout;
          done(new Error("on purpose"));
        }
        end() {}
      }
      const { pool } = createFakePool({ Client, connectionTimeoutMillis });
      await assert.rejects(pool.connect(), /on purpose/);
      assert.equal(received, expected);
    }
  });

  it("fails at its first use on an invalid connection string, and prints no password", async () => {
    const connectionString = `postgres://a:${SECRET}@db:undefined/x`;
    const { pool } = createFakePool({ connectionString }, { retryCreate: true });
    await assert.rejects(pool.query("A"), (error) => !inspect(error).includes(SECRET));
  });

  it("applies an assignment to a limit in pool.options", async () => {
    const { pool, advanceTime } = createFakePool({ max: 1 }, { hookTimeouts: { destroy: 7 } });
    const limits = { idleTimeoutMillis: 50, connectionTimeoutMillis: 60, maxLifetimeSeconds: 7 };
    Object.assign(pool.options, limits, { maxUses: 8, min: 1 });
    const { maxWait, maxLifetime, maxUses, hookTimeouts } = pool.objectPool.options;
    assert.deepEqual([maxWait, maxLifetime, maxUses], [60, 7_000, 8]);
    assert.deepEqual([hookTimeouts.create, hookTimeouts.destroy], [60, 7]);
    await pool.query("A");
    await advanceTime(100);
    assert.equal(pool.totalCount, 1);
    pool.options.min = 0;
    await advanceTime(1_000);
    assert.equal(pool.totalCount, 0);
  });

  it("prints no password, though the config can still be read and copied", async () => {
    const connectionString = `postgres://app:${SECRET}@db/shop`;
    const { pool } = createFakePool({ connectionString, password: SECRET });
    const { options } = createFakePool({ ssl: { passphrase: SECRET } }).pool;
    assert.equal(options.ssl.passphrase, SECRET);
    await pool.query("A");
    const texts = [pool, pool.options, pool.objectPool, options].flatMap((value) => [
      inspect(value, { depth: null }),
      inspect(value, { depth: null, showHidden: true, customInspect: false }),
    ]);
    assert.doesNotMatch(
      [...texts, JSON.stringify([pool, pool.objectPool])].join(),
      new RegExp(SECRET),
    );
    assert.equal(texts[0], "MillpondPool { total: 1, idle: 1, waiting: 0 }");
    assert.equal(JSON.stringify(pool), '{"total":1,"idle":1,"waiting":0}');
    assert.equal({ ...pool.options }.connectionString, connectionString);
  });

  it("applies an assignment to pool.options.password or max", async () => {
    const { pool } = createFakePool({ max: 1, password: "old" });
    assert.equal((await pool.connect()).password, "old");
    Object.assign(pool.options, { password: "new", max: 2 });
    assert.equal((await pool.connect()).password, "new");
  });

  it("runs onConnect, the connect listeners and verify in order, before the first lease", async () => {
    const { pool, backends } = createFakePool({
      onConnect: (client) => client.query("ON CONNECT"),
      verify: (client, done) => client.query("VERIFY", done),
    });
    pool.on("connect", (client) => void client.query("LISTENER"));
    await pool.query("A");
    await pool.query("B");
    assert.deepEqual(backends[0].queries, ["ON CONNECT", "LISTENER", "VERIFY", "A", "B"]);
  });

  for (
    const [config, expected] of [
      [{ onConnect: () => Promise.reject(new Error("no")) }, []],
      [{ verify: (_client, done) => done(new Error("no")) }, ["connect", "remove"]],
    ]
  ) {
    it(`closes a client that fails ${Object.keys(config)}`, async () => {
      const { pool, backends } = createFakePool(config);
      const events = recordEvents(pool);
      await assert.rejects(pool.connect(), { message: "no" });
      assert.deepEqual([pool.totalCount, backends[0].destroyed, events], [0, true, expected]);
    });
  }

  it("rejects, without a retry, if onConnect leaves a transaction open", async () => {
    const onConnect = (client) => client.query("BEGIN");
    const { pool, backends } = createFakePool({ onConnect }, { retryCreate: true });
    await assert.rejects(pool.query("A"), /'onConnect'.* left a transaction open/);
    assert.deepEqual([backends[0].queries, backends[0].destroyed], [["BEGIN"], true]);
  });

  it("cancels the query of an onConnect that times out", async () => {
    const onConnect = (client) => client.query("SLOW");
    const { pool, server, backends, advanceTime } = createFakePool({ onConnect });
    server.isBusy = true;
    const rejection = assert.rejects(pool.connect(), /connection timeout/);
    await advanceTime(30_000);
    await rejection;
    assert.deepEqual([backends[0].cancelCount, backends[0].destroyed], [1, true]);
  });

  it("closes a client whose onConnect hangs", async () => {
    const { pool, backends, advanceTime } = createFakePool({
      onConnect: () => new Promise(() => {}),
    });
    const rejection = assert.rejects(pool.connect(), /connection timeout/);
    await advanceTime(30_000);
    await rejection;
    assert.deepEqual([pool.totalCount, backends[0].destroyed], [0, true]);
  });

  it("closes idle clients after 10 000 ms, down to min, and opens none for min", async () => {
    const { pool, backends, advanceTime } = createFakePool({ min: 2 });
    const [active] = await Promise.all([pool.connect(), pool.query("A"), pool.query("B")]);
    await advanceTime(9_990);
    assert.deepEqual(getCounts(pool), [3, 2, 0]);
    await advanceTime(10);
    assert.deepEqual(getCounts(pool), [2, 1, 0]);
    active.release(true);
    await advanceTime(60_000);
    await pool.query("C");
    assert.deepEqual([pool.totalCount, backends.length], [1, 3]);
  });

  it("closes each idle client as it reaches idleTimeoutMillis", async () => {
    const { pool, advanceTime } = createFakePool({ idleTimeoutMillis: 1_000 });
    for (const client of await Promise.all([pool.connect(), pool.connect()])) {
      await advanceTime(110);
      client.release();
    }
    const totals = [];
    for (const time of [880, 10, 100, 10]) totals.push(await advanceTime(time) ?? pool.totalCount);
    assert.deepEqual(totals, [2, 1, 1, 0]);
  });

  it("starts no eviction run if timeBetweenEvictionRuns is set", async () => {
    const { pool, advanceTime } = createFakePool({}, { timeBetweenEvictionRuns: Infinity });
    await pool.query("A");
    await advanceTime(60_000);
    assert.equal(pool.totalCount, 1);
  });

  it("opens minTotal clients from its first use, keeps them and replaces them", async () => {
    const { pool, backends, advanceTime } = createFakePool({}, { minTotal: 2 });
    await advanceTime(60_000);
    assert.equal(backends.length, 0);
    await pool.query("A");
    await advanceTime(60_000);
    assert.deepEqual([getCounts(pool), backends.length], [[2, 2, 0], 2]);
    backends[1].kill();
    await flushIo();
    assert.deepEqual([getCounts(pool), backends.length], [[2, 2, 0], 3]);
  });

  it("does not retry a wrong password for minTotal", async () => {
    const { pool, server, backends, advanceTime } = createFakePool({}, {
      minTotal: 1,
      retryCreate: true,
    });
    server.loginError = ["28P01", "password authentication failed"];
    await assert.rejects(pool.query("A"), { code: "28P01" });
    await advanceTime(60_000);
    assert.equal(backends.length, 1);
  });

  it("retires a client at maxUses, and logs the reason", async () => {
    const messages = [];
    const { pool } = createFakePool({ maxUses: 2, log: (message) => messages.push(message) });
    await pool.query("A");
    await pool.query("B");
    assert.deepEqual([pool.totalCount, messages.at(-1)], [0, "remove expended client"]);
  });

  it("retires a client at maxLifetimeSeconds, but not during a lease", async () => {
    const { pool, advanceTime } = createFakePool({ maxLifetimeSeconds: 5 });
    const client = await pool.connect();
    await advanceTime(4_999);
    assert.equal(pool.expiredCount, 0);
    await advanceTime(1);
    await client.query("A");
    assert.equal(pool.expiredCount, 1);
    client.release();
    assert.deepEqual([pool.totalCount, pool.expiredCount], [0, 0]);
  });

  for (const allowExitOnIdle of [true, false]) {
    it(`references an idle socket according to allowExitOnIdle: ${allowExitOnIdle}`, async () => {
      const { pool, backends } = createFakePool({ allowExitOnIdle });
      await pool.query("A");
      assert.equal(backends[0].isReferenced, !allowExitOnIdle);
      await pool.connect();
      assert.equal(backends[0].isReferenced, true);
    });
  }

  it("returns promises of the class in its config", async () => {
    class Custom extends Promise {}
    const { pool } = createFakePool({
      Promise: Custom,
      Client: class extends pg.Client {
        constructor(config) {
          super({ ...config, Promise: undefined });
        }
      },
    });
    const promises = [pool.connect(), pool.query("A"), pool.end()];
    assert.ok(promises.every((promise) => promise instanceof Custom));
    (await promises[0]).release();
    await Promise.all(promises);
  });

  it("holds a permit for each client, under sharedLimitFactory", async () => {
    let permitCount = 0;
    const createPermit = () => ({
      isAcquired: true,
      acquire: () => Promise.resolve(permitCount++),
      release: () => Promise.resolve(permitCount--),
    });
    const { pool, backends } = createFakePool({}, {
      wrapFactory: (factory) => sharedLimitFactory(factory, createPermit),
    });
    await Promise.all([pool.query("A"), pool.query("B")]);
    assert.equal(permitCount, 2);
    backends[0].kill();
    await flushIo();
    assert.equal(permitCount, 1);
    await pool.end();
    assert.equal(permitCount, 0);
  });
});
