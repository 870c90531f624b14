// createPgPool on `pg.native`. It runs only on Node, after `npm install --no-save pg-native`.
import { createPgPool } from "@millpond/pool";
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:net";
import { test } from "node:test";
import pg from "pg";
import { ROLE } from "../fixtures/postgres.ts";
import { LOOPBACK } from "../fixtures/sandbox.ts";
import { Database, insertMark, queryValue } from "./fixtures/database.ts";
import { listen } from "./fixtures/hosted_services.ts";

const skip = "Deno" in globalThis || "Bun" in globalThis || pg.native === null;

test("libpq closes its socket after connectionTimeoutMillis", { skip }, async () => {
  const unresponsiveServer = createServer((socket) => socket.on("error", () => {}).resume());
  using server = await listen(unresponsiveServer);
  const config = { host: LOOPBACK, port: server.port, user: ROLE, connectionTimeoutMillis: 500 };
  const pool = createPgPool(pg.native, config);
  const rejection = assert.rejects(pool.query("SELECT 1"), /connection timeout/);
  const [socket] = await once(unresponsiveServer, "connection");
  await Promise.all([rejection, once(socket, "close")]);
  await pool.end();
});

test("a native client passes on no transaction and no role", { skip }, async () => {
  await using database = await Database.create();
  await database.postgres.query(`CREATE ROLE tenant ROLE ${ROLE}`);
  const pool = createPgPool(pg.native, { connectionString: database.postgres.getUrl(), max: 1 });
  await assert.rejects(pool.query(`BEGIN; ${insertMark(1)}`), /pool\.connect/);
  for (
    const [queries, expectedNewClients] of [
      [["SET ROLE tenant"], 1],
      [["BEGIN", insertMark(2)], 1],
      [["SET ROLE tenant", "RESET ROLE; SELECT 1/0"], 1],
      [["SET ROLE tenant", "RESET ROLE"], 0],
      [["BEGIN", "SET LOCAL ROLE tenant", "COMMIT"], 0],
    ]
  ) {
    const client = await pool.connect();
    const { createdCount } = pool.objectPool.stats;
    for (const sql of queries) await client.query(sql).catch(() => {});
    client.release();
    assert.equal(await queryValue(pool, "SELECT current_user"), ROLE);
    assert.equal(
      pool.objectPool.stats.createdCount - createdCount,
      expectedNewClients,
      `${queries}`,
    );
  }
  await pool.end();
  assert.deepEqual(await database.listMarks(), []);
});
