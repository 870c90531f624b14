// createPgPool, used as a pg.Pool, on a real server.
import assert from "node:assert/strict";
import { once } from "node:events";
import { test } from "node:test";
import Cursor from "pg-cursor";
import QueryStream from "pg-query-stream";
import { runModule, SCHEMA } from "../fixtures/app.ts";
import { assertNoLostWrites } from "./fixtures/assertions.ts";
import { Database, insertMark, range } from "./fixtures/database.ts";
import { Load } from "./fixtures/load.ts";
import { startPgBouncer } from "./fixtures/pgbouncer.ts";
import { PASSWORD_ROLE, ROLE } from "../fixtures/postgres.ts";
import { BlackholeProxy } from "../fixtures/proxy.ts";
import { waitUntil } from "../fixtures/wait_until.ts";

const SERIES = "SELECT generate_series(1, 1000)";
const PASSWORD = "test-password";

async function createPasswordRole({ postgres }: Database, password: string) {
  await postgres.query(`CREATE ROLE ${PASSWORD_ROLE} LOGIN PASSWORD '${PASSWORD}'`);
  return postgres.getUrl().replace(`${ROLE}@`, `${PASSWORD_ROLE}:${password}@`);
}

test("LISTEN outlasts every timeout, and its client emits the error of a terminated backend", async () => {
  await using database = await Database.create();
  const pool = database.createPool({ max: 2, idleTimeoutMillis: 10, maxLifetimeSeconds: 1 });
  const listener = await pool.connect();
  await listener.query("LISTEN news");
  await waitUntil("its lifetime to pass", () => pool.expiredCount === 1);
  const notification = once(listener, "notification");
  await pool.query("NOTIFY news, 'hello'");
  assert.equal((await notification)[0].payload, "hello");

  const failed = once(listener, "error");
  await database.postgres.terminateBackends();
  assert.equal((await failed)[0].code, "57P01");
  await pool.end();
});

test("cursors and streams work, and one that is left open blocks no other caller", async () => {
  await using database = await Database.create();
  const pool = database.createPool({ max: 1 });
  const client = await pool.connect();
  let rowCount = 0;
  for await (const _ of client.query(new QueryStream(SERIES))) rowCount++;
  assert.equal(rowCount, 1000);
  const cursor = client.query(new Cursor(SERIES));
  assert.equal((await cursor.read(10)).length, 10);
  await cursor.close();
  client.release();

  // As `try { return client.query(stream) } finally { client.release() }` does.
  assert.equal(await pool.connect(), client);
  const slow = "SELECT pg_sleep(0.05) FROM generate_series(1, 30)";
  const stream = client.query(new QueryStream(slow, [], { batchSize: 1 }));
  client.release();
  assert.equal((await stream.toArray()).length, 30);

  assert.equal(await pool.connect(), client);
  await client.query(new Cursor(SERIES)).read(10);
  client.release();
  assert.equal((await pool.query(SERIES)).rowCount, 1000);
});

for (const route of ["directly", "through PgBouncer"]) {
  test(`no transaction reaches the next borrower, ${route}`, async () => {
    await using database = await Database.create();
    const { sandbox, postgres } = database;
    const url = route === "directly" ? postgres.getUrl() : await startPgBouncer(sandbox, postgres);
    const pool = database.createPool({ connectionString: url, max: 1 });
    const transactionOpeners = [
      (client) => client.query("BEGIN; SELECT 1/0; COMMIT").catch(() => {}),
      (client) => client.query(`BEGIN; ${insertMark(-1)}`),
      (client) => void client.query("BEGIN"),
      (client) => void client.query(`SELECT pg_sleep(0.1); BEGIN`),
    ];
    for (const [index, openTransaction] of transactionOpeners.entries()) {
      const client = await pool.connect();
      const next = pool.query(insertMark(index));
      await openTransaction(client);
      client.release();
      await next;
      assert.deepEqual(await database.listMarks(), range(index + 1));
    }
    assert.equal(pool.objectPool.stats.createdCount, 1 + transactionOpeners.length);
  });
}

test("retryCreate does not retry a rejected login or a missing database", async () => {
  await using database = await Database.create();
  const { sandbox, postgres } = database;
  const useMissingDatabase = (url: string) => url.replace("/postgres?", "/useMissingDatabase?");
  const wrongPasswordUrl = await createPasswordRole(database, "not-the-password");
  for (
    const [connectionString, message] of [
      [wrongPasswordUrl, /password authentication failed/],
      [wrongPasswordUrl.replace(":not-the-password", ""), /password must be a string/],
      [useMissingDatabase(postgres.getUrl()), /"useMissingDatabase" does not exist/],
      [
        useMissingDatabase(await startPgBouncer(sandbox, postgres)),
        /bouncer config error|no such database/,
      ],
      [postgres.getUrl().replace("disable", "no-verify"), /does not support SSL/],
    ] as const
  ) {
    const pool = database.createPool({ connectionString }, { retryCreate: true });
    await Promise.all(range(20).map(() => assert.rejects(pool.query("SELECT 1"), { message })));
  }
});

test("a program exits when idle, prints no password, and gets a callback's error as an uncaught exception", async () => {
  await using database = await Database.create();
  const DATABASE_URL = await createPasswordRole(database, PASSWORD);
  const child = runModule(database.sandbox, "tests/postgres/fixtures/idle_exit_program.ts", {
    DATABASE_URL,
  });
  assert.equal(await child.waitForExit(), 0, child.log);
  assert.match(child.log, /57P01[^]*MillpondPool \{[^]*uncaughtException: on purpose/);
  assert.ok(!child.log.includes(PASSWORD), child.log);
});

test("100 callers lose no write and no slot to terminated backends, a restart and dropped packets", async () => {
  const max = 10;
  await using database = await Database.create(SCHEMA);
  const { postgres } = database;
  await using proxy = await BlackholeProxy.create(postgres.port);
  const pool = database.createPool({
    connectionString: postgres.getUrl(proxy.port),
    max,
    connectionTimeoutMillis: 2_000,
    query_timeout: 2_000,
  }, { retryCreate: { maxDelay: 200 } });

  // The worst case: it sends no ROLLBACK, and passes no error to `release`.
  async function storeNote(text: string) {
    const client = await pool.connect();
    try {
      await client.query("BEGIN");
      const note = await client.query("INSERT INTO notes (text) VALUES ($1) RETURNING id", [text]);
      await client.query("INSERT INTO outbox VALUES ($1)", [note.rows[0].id]);
      await client.query("COMMIT");
    } finally {
      client.release();
    }
  }
  const getOutcome = ({ code }) => code === "BORROW_TIMEOUT" ? code : "FAILED";
  await using load = new Load(
    { post: (text) => storeNote(text).then(() => "CREATED", getOutcome) },
    100,
  );
  async function waitForRecovery() {
    await load.waitForOutcome("CREATED", 100);
    await waitUntil("a full pool", async () => (await postgres.listBackends()).length === max);
  }

  await waitForRecovery();
  for (const _ of range(3)) {
    await postgres.terminateBackends();
    await waitForRecovery();
  }
  await postgres.stop("fast");
  await postgres.start();
  await waitForRecovery();

  const initialObjects = pool.objectPool.listAllObjects();
  proxy.dropTraffic();
  await load.waitForOutcome("BORROW_TIMEOUT");
  const isInitial = (pooled) => initialObjects.includes(pooled);
  await waitUntil(
    "the unresponsive clients to be destroyed",
    () => !pool.objectPool.listAllObjects().some(isInitial),
  );
  proxy.closeDroppedConnections();
  await waitUntil(
    "the server to drop them",
    async () => (await postgres.listBackends()).length === 0,
  );
  proxy.resume();
  await waitForRecovery();

  await assertNoLostWrites(postgres, [load], ["CREATED", "BORROW_TIMEOUT", "FAILED"]);
  for (const client of await Promise.all(range(max).map(() => pool.connect()))) client.release();
  await pool.end();
  assert.equal(postgres.peakConnections, max);
});
