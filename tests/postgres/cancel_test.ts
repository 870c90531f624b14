// Closing a client whose query still runs, on pg.Pool and on createPgPool.
import assert from "node:assert/strict";
import { after, afterEach, before, describe, it } from "node:test";
import Cursor from "pg-cursor";
import { enableTls, removeSslMode } from "./fixtures/certificates.ts";
import { Database, insertMark, range, SLEEP_QUERY } from "./fixtures/database.ts";
import { startPgBouncer } from "./fixtures/pgbouncer.ts";

describe("closing a client during a query", () => {
  let database: Database;
  let tls;

  before(async () => {
    database = await Database.create();
    tls = await enableTls(database);
  });
  afterEach(() => database.reset());
  after(() => database[Symbol.asyncDispose]());

  for (const usesPgBouncer of [false, true]) {
    for (const usesTls of [false, true]) {
      const route = `${usesPgBouncer ? "through PgBouncer" : "directly"}${
        usesTls ? " on TLS" : ""
      }`;
      it(`leaves no backend running after six aborted jobs, ${route}`, async () => {
        const { sandbox, postgres } = database;
        const settings = usesTls ? tls.pgBouncerSettings : {};
        const url = usesPgBouncer
          ? await startPgBouncer(sandbox, postgres, { settings })
          : postgres.getUrl();
        const ssl = usesTls && { ca: tls.authority.cert };
        const pool = database.createPool({ connectionString: removeSslMode(url), ssl, max: 2 });
        for (const _ of range(3)) {
          const controller = new AbortController();
          const { signal } = controller;
          const jobs = range(2).map(() =>
            assert.rejects(pool.objectPool.run((client) => client.query(SLEEP_QUERY), { signal }))
          );
          await database.waitForSleeping(2);
          controller.abort();
          await Promise.all(jobs);
          // This query needs a slot, which is free only once its backend has stopped.
          await Promise.all(range(2).map(() => pool.query("SELECT 1")));
          await database.waitForSleeping(0);
        }
        if (!usesPgBouncer) assert.ok((await postgres.listBackends()).length <= 2);
      });
    }
  }

  it("cancels a query after query_timeout, which pg.Pool leaves running", async () => {
    const config = { max: 1, query_timeout: 200 };
    for (const pool of [database.createPlainPool(config), database.createPool(config)]) {
      await assert.rejects(pool.query(SLEEP_QUERY), /Query read timeout/);
      await pool.end();
      assert.equal(await database.countSleeping(), 1);
    }
  });

  it("cancels a query on release(true), and runs none that was queued behind it", async () => {
    const pool = database.createPool();
    const client = await pool.connect();
    const rejections = Promise.all([
      assert.rejects(client.query(SLEEP_QUERY), { code: "57014" }),
      assert.rejects(client.query(insertMark(1)), /Connection terminated/),
    ]);
    await database.waitForSleeping(1);
    client.release(true);
    await Promise.all([rejections, pool.end()]);
    assert.deepEqual([await database.countSleeping(), await database.listMarks()], [0, []]);
  });

  it("cancels each query in a pipeline", async () => {
    const pool = database.createPool({ pipeline: true });
    const client = await pool.connect();
    const rejections = range(3).map(() =>
      assert.rejects(client.query(SLEEP_QUERY), { code: "57014" })
    );
    await database.waitForSleeping(1);
    client.release(true);
    await Promise.all([...rejections, pool.end()]);
    assert.equal(await database.countSleeping(), 0);
  });

  it("cancels a cursor's query when drain times out", async () => {
    const pool = database.createPool();
    const read = assert.rejects((await pool.connect()).query(new Cursor(SLEEP_QUERY)).read(1));
    await database.waitForSleeping(1);
    await Promise.all([read, pool.objectPool.drain({ timeout: 0 })]);
    await database.waitForSleeping(0);
  });
});
