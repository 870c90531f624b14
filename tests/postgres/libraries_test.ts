// Kysely, Drizzle, Knex and Prisma on createPgPool. Nothing here listens for an error, so an
// unhandled one would fail the run.
import assert from "node:assert/strict";
import { test } from "node:test";
import { LIBRARIES } from "./fixtures/libraries.ts";
import { countRejections, Database, insertMark, range, SLEEP_QUERY } from "./fixtures/database.ts";
import { ROLE } from "../fixtures/postgres.ts";
import { waitUntil } from "../fixtures/wait_until.ts";

const MAX = 2;

async function checkCommitAndRollback({ database, db }) {
  const transactions = range(20).map((index) =>
    db.transaction(async (run) => {
      await run(insertMark(index));
      if (index % 4 === 1) throw new Error("on purpose");
      if (index % 4 === 3) await run("SELECT 1/0");
    })
  );
  assert.equal(await countRejections([...transactions, db.run(insertMark(20))]), 10);
  assert.deepEqual(await database.listMarks(), range(11).map((index) => 2 * index));
}

/** Runs first, on a pool with no client yet. */
async function checkTenantSettings({ database, pool, db }) {
  let tenant = 0;
  const setTenant = (client) =>
    client.query("SELECT set_config('app.tenant', $1, false)", [tenant]);
  const insertTenant = "INSERT INTO marks VALUES (current_setting('app.tenant')::int)";
  pool.on("acquire", setTenant);
  for (; tenant < 3; tenant++) {
    await db.run(insertTenant);
    await db.transaction(async (run) => {
      await run(`SET LOCAL ROLE ${ROLE}`);
      await run(`SET LOCAL app.tenant = ${10 + tenant}`);
      await run(insertTenant);
      await run(`SELECT set_config('app.tenant', '${20 + tenant}', true)`);
      await run(insertTenant);
    });
    await assert.rejects(db.transaction((run) => run("SELECT 1/0")));
  }
  pool.off("acquire", setTenant);
  assert.deepEqual(await database.listMarks(), [0, 1, 2, 10, 11, 12, 20, 21, 22]);
  assert.equal(pool.objectPool.stats.createdCount, 1);
}

async function checkTerminationWhileIdle({ database, pool, db }) {
  await db.run("SELECT 1");
  await database.postgres.terminateBackends();
  await waitUntil("the pool to detect it", () => pool.totalCount === 0);
  assert.equal(await countRejections(range(6).map((index) => db.run(insertMark(index)))), 0);
  assert.deepEqual(await database.listMarks(), range(6));
}

async function checkTerminationInQuery({ database, pool, db }) {
  const interrupted = countRejections(range(MAX).map(() => db.run(SLEEP_QUERY)));
  await waitUntil("both clients to be active", () => pool.objectPool.numActive === MAX);
  const queued = countRejections(range(6).map((index) => db.run(insertMark(index))));
  await waitUntil("six to queue", () => pool.waitingCount === 6);
  await database.terminateSleeping(MAX);
  assert.deepEqual([await interrupted, await queued], [MAX, 0]);
  assert.deepEqual(await database.listMarks(), range(6));
}

async function checkTerminationInTransaction({ database, db }) {
  const inStatement = db.transaction(async (run) => {
    await run(insertMark(-1));
    await run(SLEEP_QUERY);
  });
  const betweenStatements = db.transaction(async (run) => {
    await run(`${insertMark(-2)} /* terminate_me */`);
    await database.postgres.terminateBackends("query LIKE '%terminate_me%'");
    await run(insertMark(-3));
  });
  const interrupted = countRejections([inStatement, betweenStatements]);
  const queued = countRejections(
    range(6).map((index) => db.transaction((run) => run(insertMark(index)))),
  );
  await database.terminateSleeping(1);
  assert.deepEqual([await interrupted, await queued], [2, 0]);
  assert.deepEqual(await database.listMarks(), range(6));
}

/** Drizzle sends its BEGIN outside the `try` that would release the client. */
async function checkDisconnectionAtBegin({ database, pool, db }) {
  for (const _ of range(MAX)) {
    pool.once("acquire", (client) => client.connection.stream.destroy());
    await assert.rejects(db.transaction((run) => run(insertMark(-1))));
  }
  await db.transaction((run) => run(insertMark(0)));
  assert.deepEqual(await database.listMarks(), [0]);
}

for (const [name, connectLibrary] of Object.entries(LIBRARIES)) {
  test(`${name} commits, rolls back, and loses only the work on a terminated backend`, async () => {
    await using database = await Database.create();
    const pool = database.createPool({ max: MAX });
    const fixture = { database, pool, db: connectLibrary(pool) };
    const steps = [
      checkTenantSettings,
      checkCommitAndRollback,
      checkTerminationWhileIdle,
      checkTerminationInQuery,
      checkTerminationInTransaction,
      checkDisconnectionAtBegin,
    ];
    for (const step of steps) {
      await step(fixture);
      // No slot has been lost.
      for (const client of await Promise.all(range(MAX).map(() => pool.connect()))) {
        client.release();
      }
      await database.postgres.query("TRUNCATE marks");
    }
    await pool.end();
  });
}
