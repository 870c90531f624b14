// Transactions that a program mishandles, on pg.Pool and on createPgPool.
import assert from "node:assert/strict";
import { after, afterEach, before, describe, it } from "node:test";
import pg from "pg";
import { createPgPool } from "@millpond/pool";
import { Database, insertMark, queryValue } from "./fixtures/database.ts";
import { startPgBouncer } from "./fixtures/pgbouncer.ts";

const OPEN_TRANSACTION = /Cannot leave a transaction open in 'pool\.query'.*'pool\.connect\(\)'/;

for (const route of ["directly", "through PgBouncer"]) {
  describe(`connected ${route}`, () => {
    let database: Database;
    let config;

    before(async () => {
      database = await Database.create();
      const { sandbox, postgres } = database;
      const url = route === "directly"
        ? postgres.getUrl()
        : await startPgBouncer(sandbox, postgres);
      config = { connectionString: url, max: 1 };
    });
    afterEach(() => database.postgres.query("TRUNCATE marks"));
    after(() => database[Symbol.asyncDispose]());

    it("pool.query('BEGIN') rejects, where pg.Pool relies on reusing one client", async () => {
      async function insertAndRollBack(pool) {
        for (const sql of ["BEGIN", insertMark(1), "ROLLBACK"]) await pool.query(sql);
      }
      await insertAndRollBack(database.createPlainPool(config));
      await assert.rejects(insertAndRollBack(database.createPool(config)), OPEN_TRANSACTION);
      assert.deepEqual(await database.listMarks(), []);
    });

    it("each form of pool.query rejects if it leaves a transaction open", async () => {
      for (const pipeline of [false, true]) {
        const pool = database.createPool({ ...config, pipeline });
        for (
          const query of [
            "/* a */ start transaction read only",
            `BEGIN; ${insertMark(1)}`,
            "BEGIN; COMMIT AND CHAIN",
            "BEGIN; SAVEPOINT a; ROLLBACK TO a",
            { text: "BEGIN", queryMode: "extended" },
          ]
        ) await assert.rejects(pool.query(query), OPEN_TRANSACTION);
        const error = await new Promise((resolve) => pool.query("BEGIN", [], resolve));
        assert.match(error.message, OPEN_TRANSACTION);
      }
      assert.deepEqual(await database.listMarks(), []);
    });

    it("pool.query('BEGIN') rejects on a subclass whose connect is asynchronous", async () => {
      class Pool extends pg.Pool {
        async connect(callback) {
          await Promise.resolve();
          return super.connect(callback);
        }
      }
      const pool = createPgPool({ ...pg, Pool }, config);
      await assert.rejects(pool.query("BEGIN"), OPEN_TRANSACTION);
      await pool.end();
    });

    it("pool.query runs a complete transaction, or one that listeners open and commit", async () => {
      const pool = database.createPool(config);
      await pool.query(`BEGIN; ${insertMark(1)}; COMMIT`);
      await pool.query(`DO $$ BEGIN ${insertMark(2)}; END $$`);
      pool.once("acquire", (client) => client.query("BEGIN"));
      pool.once("release", (_error, client) => client.query("COMMIT"));
      await pool.query(insertMark(3));
      assert.equal(await queryValue(pool, "SELECT 'BEGIN'"), "BEGIN");
      assert.deepEqual(await database.listMarks(), [1, 2, 3]);
      assert.equal(pool.objectPool.stats.createdCount, 1);
    });

    /**
     * Releases a client between the two inserts of its transaction, and lets the next caller run.
     */
    async function releaseInTransaction(pool) {
      const client = await pool.connect();
      await client.query("BEGIN");
      await client.query(insertMark(1));
      client.release();
      await pool.query("SELECT 1");
      await client.query(insertMark(2));
      await client.query("COMMIT");
    }

    it("a client released between two inserts commits neither, and its caller is rejected", async () => {
      await assert.rejects(releaseInTransaction(database.createPool(config)), /Client was closed/);
      assert.deepEqual(await database.listMarks(), []);
      // The next caller's query ran inside this transaction.
      await releaseInTransaction(database.createPlainPool(config));
      assert.deepEqual(await database.listMarks(), [1, 2]);
    });

    it("an unawaited transaction that sends its queries without a pause commits whole", async () => {
      const pool = database.createPool(config);
      const client = await pool.connect();
      const transaction = (async () => {
        for (const sql of ["BEGIN", insertMark(1), insertMark(2), "COMMIT"]) {
          await client.query(sql);
        }
      })();
      client.release();
      assert.equal(await queryValue(pool, "SELECT count(*)::int FROM marks"), 2);
      await transaction;
    });

    it("pool.query rejects if it ran after a BEGIN that was sent after release", async () => {
      const pool = database.createPool(config);
      const client = await pool.connect();
      client.release();
      const rejection = assert.rejects(pool.query(insertMark(1)), OPEN_TRANSACTION);
      await client.query("BEGIN");
      await rejection;
      assert.deepEqual(await database.listMarks(), []);
    });
  });
}
