import assert from "node:assert/strict";
import { after, beforeEach, describe, it } from "node:test";
import pg from "pg";
import { createFakePool, flushIo, getCounts, recordEvents } from "./fixtures/fake_pg.ts";

const OPEN_TRANSACTION = {
  "a transaction": async (client) => void await client.query("BEGIN"),
  "a swallowed error": (client) => client.query("BEGIN; FAIL").catch(() => {}),
  "an unawaited BEGIN": (client) => void client.query("BEGIN"),
};

/** Asserts that the next query runs on a new connection, and that the first one is closed. */
async function assertReplaced(pool, backends) {
  await pool.query("NEXT");
  assert.deepEqual([backends[0].destroyed, backends[1].queries], [true, ["NEXT"]]);
}

const { warn } = console;
const warnings = [];
beforeEach(() => {
  warnings.length = 0;
  console.warn = (text) => warnings.push(text);
});
after(() => void (console.warn = warn));

describe("a released pg client", () => {
  for (const pipeline of [false, true]) {
    for (const [cause, openTransaction] of Object.entries(OPEN_TRANSACTION)) {
      it(`is closed, with no ROLLBACK, after ${cause}, with pipeline: ${pipeline}`, async () => {
        const { pool, backends } = createFakePool({ max: 1, pipeline });
        const errors = [];
        pool.objectPool.on("error", ({ error }) => errors.push(error.message));
        const client = await pool.connect();
        await openTransaction(client);
        client.release();
        await assertReplaced(pool, backends);
        assert.equal(backends[0].queries.length, 1);
        assert.match(errors.join(), /released in a transaction/);
        await assert.rejects(client.query("COMMIT"), /closed and is not queryable/);
      });
    }
  }

  it("prints one warning for all the transactions that a missing COMMIT rolls back", async () => {
    const { pool } = createFakePool({ max: 1 });
    for (const sql of ["BEGIN; COMMIT", "BEGIN", "BEGIN"]) {
      const client = await pool.connect();
      await client.query(sql);
      client.release();
    }
    assert.equal(warnings.length, 1);
    assert.match(warnings[0], /^millpond: .* released in a transaction.* await COMMIT/);
  });

  it("is closed if a BEGIN was queued behind the callback that released it", async () => {
    const { pool, backends } = createFakePool({ max: 1 });
    const client = await pool.connect();
    client.query("FIRST", () => client.release());
    client.query("BEGIN");
    await assertReplaced(pool, backends);
    assert.deepEqual(backends[0].queries, ["FIRST", "BEGIN"]);
  });

  it("is closed if it was sent a BEGIN while idle", async () => {
    const { pool, backends } = createFakePool();
    const client = await pool.connect();
    client.release();
    await client.query("BEGIN");
    await assertReplaced(pool, backends);
  });

  const RESETS = {
    "a release listener": (pool) => pool.once("release", (_, client) => client.query("RESET ROLE")),
    "its borrower": (_pool, client) => client.query("RESET ROLE"),
    "a query that failed": (_pool, client) => client.query("FAIL to RESET ROLE").catch(() => {}),
  };
  for (const [sender, resetRole] of Object.entries(RESETS)) {
    it(`is closed if a rollback would undo a reset by ${sender}`, async () => {
      const { pool, backends } = createFakePool({ max: 1 });
      const client = await pool.connect();
      await client.query("SET ROLE tenant");
      await client.query("BEGIN");
      await resetRole(pool, client);
      client.release();
      await assertReplaced(pool, backends);
    });
  }

  for (
    const queries of [
      ["SET ROLE tenant", "BEGIN; RESET ROLE"],
      ["SET ROLE tenant; COMMIT; BEGIN", "RESET ROLE"],
      ["BEGIN", "SET ROLE tenant", "COMMIT AND CHAIN", "RESET ROLE"],
      ["BEGIN", "INSERT"],
    ]
  ) {
    it(`is closed after ${JSON.stringify(queries)}`, async () => {
      const { pool, backends } = createFakePool({ max: 1 });
      const client = await pool.connect();
      for (const text of queries) await client.query(text);
      client.release();
      await assertReplaced(pool, backends);
    });
  }

  it("is closed in a transaction although its connect removed listeners, as Neon's does", async () => {
    class Client extends pg.Client {
      connect(done) {
        this.connection.removeAllListeners("readyForQuery");
        super.connect(done);
      }
    }
    const { pool, backends } = createFakePool({ max: 1, Client });
    await assert.rejects(pool.query("BEGIN"), /pool\.connect/);
    await assertReplaced(pool, backends);
  });

  it("costs no round trip until it has been idle for 1000 ms", async () => {
    const { pool, backends, advanceTime } = createFakePool();
    await pool.query("A");
    await advanceTime(999);
    await pool.query("B");
    await advanceTime(1_000);
    await pool.query("C");
    assert.deepEqual(backends[0].queries, ["A", "B", "", "C"]);
  });

  it("finishes a slow query that was not awaited, and is not borrowed meanwhile", async () => {
    const { pool, backends, advanceTime } = createFakePool({ max: 1 });
    const client = await pool.connect();
    backends[0].holdResponses();
    const slow = client.query("SLOW");
    client.release();
    const next = pool.connect();
    await advanceTime(20_000);
    assert.deepEqual(getCounts(pool), [1, 0, 1]);
    backends[0].flushResponses();
    assert.equal((await slow).command, "SLOW");
    assert.equal(await next, client);
  });

  it("is replaced if its query has timed out and does not end", async () => {
    const { pool, backends, advanceTime } = createFakePool({ max: 1, query_timeout: 1 });
    const client = await pool.connect();
    backends[0].holdResponses();
    await assert.rejects(client.query("SLOW"), /Query read timeout/);
    client.release();
    await advanceTime(1);
    assert.deepEqual([backends[0].cancelCount, backends[0].destroyed], [1, true]);
    assert.notEqual(await pool.connect(), client);
  });

  // A stream of pg-copy-streams has a callback, as a plain query does.
  for (const [kind, extra] of Object.entries({ cursor: {}, stream: { callback() {} } })) {
    it(`is replaced after 1000 ms if a ${kind} is left open`, async () => {
      const { pool, backends, advanceTime } = createFakePool({ max: 1 });
      const client = await pool.connect();
      client.query({ submit() {}, handleError() {}, ...extra });
      client.release();
      const next = pool.connect();
      await advanceTime(999);
      assert.equal(backends[0].destroyed, false);
      await advanceTime(1);
      assert.notEqual(await next, client);
    });
  }

  for (const count of ["bytesRead", "bytesWritten"]) {
    it(`is kept for a stream that is still in use, by its ${count}`, async () => {
      const { pool, backends, advanceTime } = createFakePool();
      const client = await pool.connect();
      client.query({ submit() {}, handleError() {} });
      client.release();
      for (let second = 1; second <= 5; second++) {
        backends[0][count] = second;
        await advanceTime(1_000);
      }
      assert.deepEqual([backends[0].destroyed, client.listenerCount("drain")], [false, 1]);
      await advanceTime(1_000);
      assert.equal(backends[0].destroyed, true);
    });
  }
});

describe("a pg client that is closed during a query", () => {
  async function startSlowQuery(config, options) {
    const fixture = createFakePool({ max: 1, ...config }, options);
    const client = await fixture.pool.connect();
    fixture.backends[0].holdResponses();
    const outcome = client.query("SLOW").then(() => "completed", ({ code }) => code ?? "closed");
    return { ...fixture, client, outcome };
  }

  it("cancels that query, and sends none of those that are queued", async () => {
    const { pool, backends, client, outcome } = await startSlowQuery();
    const queued = assert.rejects(client.query("QUEUED"), /Connection terminated/);
    client.release(true);
    await Promise.all([pool.query("NEXT"), queued]);
    assert.deepEqual([await outcome, backends[0].queries], ["57014", ["SLOW"]]);
  });

  it("frees its slot after 1000 ms if the cancel request gets no response", async () => {
    const { server, backends, advanceTime, client, outcome } = await startSlowQuery();
    server.isUnresponsive = true;
    client.release(true);
    await advanceTime(999);
    assert.deepEqual(backends.map(({ destroyed }) => destroyed), [false, false]);
    await advanceTime(1);
    assert.deepEqual(backends.map(({ destroyed }) => destroyed), [true, true]);
    assert.equal(await outcome, "closed");
  });

  const RETIREMENTS = {
    "maxUses": (pool) => pool.options.maxUses = 1,
    "pool.end()": (pool) => void pool.end(),
    "invalidateAll()": (pool) => void pool.objectPool.invalidateAll(),
  };
  for (const [cause, retire] of Object.entries(RETIREMENTS)) {
    it(`for ${cause} first completes the query, if it was released with no error`, async () => {
      const { pool, backends, advanceTime, client, outcome } = await startSlowQuery();
      retire(pool);
      client.release();
      await advanceTime(5_000);
      backends[0].flushResponses();
      await flushIo();
      assert.deepEqual([await outcome, backends[0].destroyed], ["completed", true]);
    });
  }

  it("sends no cancel request after an error response", async () => {
    const { pool, backends } = createFakePool();
    await assert.rejects(pool.query("FAIL"));
    await flushIo();
    assert.deepEqual(backends.map(({ destroyed }) => destroyed), [true]);
  });
});

describe("a pg client that disconnects", () => {
  it("while idle leaves the pool, with no listener", async () => {
    const { pool, backends } = createFakePool();
    await pool.query("A");
    backends[0].kill();
    await flushIo();
    assert.deepEqual(getCounts(pool), [0, 0, 0]);
  });

  it("while idle emits one error event, with the client", async () => {
    const { pool, backends } = createFakePool();
    const client = await pool.connect();
    client.release();
    const errors = [];
    pool.on("error", (error, from) => errors.push([error.code, error.client, from]));
    backends[0].kill();
    await flushIo();
    assert.deepEqual(errors, [["57P01", client, client]]);
  });

  it("in a query fails none of those queued, though released with no error", async () => {
    const { pool, backends } = createFakePool({ max: 1 });
    const client = await pool.connect();
    const next = pool.query("NEXT");
    backends[0].kill();
    await assert.rejects(client.query("INTERRUPTED"), { code: "57P01" });
    client.release();
    await next;
    assert.deepEqual(backends.map(({ queries }) => queries), [["INTERRUPTED"], ["NEXT"]]);
  });

  it("in the packet that ends its query is not lent to the next caller", async () => {
    const { pool, backends } = createFakePool({ max: 1 });
    const client = await pool.connect();
    backends[0].failsAfterResponse = true;
    client.query("LAST", () => client.release());
    assert.notEqual(await pool.connect(), client);
  });

  for (const cause of ["killed", "ended by its borrower"]) {
    it(`frees its slot when ${cause}, and can still be released`, async () => {
      const { pool, backends, advanceTime } = createFakePool({ max: 1 });
      const client = await pool.connect();
      const events = recordEvents(pool);
      const next = pool.connect();
      if (cause === "killed") backends[0].kill();
      else client.end();
      await advanceTime(0);
      assert.notEqual(await next, client);
      client.release();
      assert.deepEqual(events, ["remove", "connect", "acquire", "release"]);
      assert.deepEqual(getCounts(pool), [1, 0, 0]);
    });
  }

  for (const hasListener of [false, true]) {
    it(`while active emits the error on ${hasListener ? "the client" : "the object pool"}`, async () => {
      const { pool, backends, advanceTime } = createFakePool();
      const client = await pool.connect();
      const errors = [];
      pool.objectPool.on("error", ({ error }) => errors.push(`object pool: ${error.code}`));
      if (hasListener) client.once("error", ({ code }) => errors.push(`borrower: ${code}`));
      backends[0].kill();
      await advanceTime(0);
      assert.deepEqual(errors, [`${hasListener ? "borrower" : "object pool"}: 57P01`]);
    });
  }

  it("is detected although a borrower replaced all its listeners", async () => {
    const { pool, backends } = createFakePool();
    const client = await pool.connect();
    client.removeAllListeners().on("error", () => {}).on("end", () => {}).release();
    backends[0].kill();
    await flushIo();
    assert.equal(pool.totalCount, 0);
  });

  it("is detected although a borrower removed every listener", async () => {
    const { pool, backends } = createFakePool();
    (await pool.connect()).removeAllListeners().release();
    backends[0].kill();
    await flushIo();
    assert.equal(pool.totalCount, 0);
  });

  it("without notice is replaced at its health check", async () => {
    const { pool, backends, advanceTime } = createFakePool({ max: 1 });
    await pool.query("A");
    backends[0].holdResponses();
    await advanceTime(1_000);
    const next = pool.query("B");
    await advanceTime(5_000);
    await next;
    assert.ok(backends[0].destroyed);
    assert.deepEqual(backends[1].queries, ["B"]);
  });

  it("without notice, with all the others, costs no caller its connectionTimeoutMillis", async () => {
    const { pool, backends, advanceTime } = createFakePool({ connectionTimeoutMillis: 2_000 });
    await Promise.all(Array.from({ length: 10 }, () => pool.query("A")));
    for (const backend of backends) backend.holdResponses();
    await advanceTime(1_000);
    const next = pool.query("B").then(() => "served", ({ code }) => code);
    for (let step = 0; step < 20; step++) await advanceTime(100);
    assert.equal(await next, "served");
  });
});

describe("an unresponsive server", () => {
  it("has its socket destroyed if the pool closes during a connect", async () => {
    const { pool, server, backends } = createFakePool();
    server.isUnresponsive = true;
    const rejection = assert.rejects(pool.connect(), /after calling end/);
    await flushIo();
    await pool.objectPool.close();
    await rejection;
    assert.ok(backends[0].destroyed);
    assert.equal(pool.totalCount, 0);
  });

  it("has its socket destroyed if it has not closed it 1000 ms after pool.end()", async () => {
    const { pool, backends, advanceTime } = createFakePool();
    await pool.query("A");
    backends[0].holdResponses();
    pool.end();
    await advanceTime(999);
    assert.deepEqual([pool.ended, backends[0].destroyed], [false, false]);
    await advanceTime(1);
    assert.deepEqual([pool.ended, backends[0].destroyed], [true, true]);
  });
});
