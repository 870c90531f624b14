// The role and custom settings that a borrower leaves, on pg.Pool and on createPgPool.
import assert from "node:assert/strict";
import { after, afterEach, before, describe, it } from "node:test";
import Cursor from "pg-cursor";
import QueryStream from "pg-query-stream";
import { ROLE } from "../fixtures/postgres.ts";
import { Database, queryValue } from "./fixtures/database.ts";
import { LIBRARIES } from "./fixtures/libraries.ts";
import { startPgBouncer } from "./fixtures/pgbouncer.ts";

const GET_IDENTITY =
  "SELECT current_user || ':' || coalesce(current_setting('app.tenant', true), '')";
const LOGIN_IDENTITY = `${ROLE}:`;
const SET_TENANT = "SELECT set_config('app.tenant', $1, $2)";

/** Each lease leaves another identity on `pg.Pool`. */
const CHANGING_LEASES = [
  ["SET ROLE tenant"],
  ["/* a */ select 1; set session \"app\".tenant to 'a'"],
  [{ text: SET_TENANT, values: ["a", false] }],
  [{ name: "set", text: SET_TENANT, values: ["a", true] }, { name: "set", values: ["a", false] }],
  ["DO $$ BEGIN EXECUTE format('SET ROLE %I', 'tenant'); END $$"],
  ["BEGIN", "SET app.tenant = 'a'", "SET LOCAL app.tenant = ''", "COMMIT"],
  ["SET ROLE tenant", "RESET ALL"],
  ["SET ROLE tenant", "BEGIN", "RESET ROLE", "ROLLBACK"],
  ["SET ROLE tenant", "RESET ROLE; SELECT 1/0"],
  ["SET ROLE tenant", "BEGIN", "SAVEPOINT a", "RESET ROLE", "ROLLBACK TO a", "COMMIT"],
  ["BEGIN", "SET ROLE tenant", "COMMIT AND CHAIN", "ROLLBACK"],
  ["SET ROLE tenant; COMMIT; SELECT 1/0"],
  ["SET app.tenant = 'a'", "SELECT set_config('app.tenant', '', false) WHERE false"],
];

/** Each lease leaves the identity as it was. */
const NEUTRAL_LEASES = [
  ["SET ROLE tenant", "RESET ROLE"],
  ["SET ROLE tenant; SET ROLE NONE"],
  ["SET app.tenant = 'a'", "RESET ALL"],
  ["SET ROLE tenant", "SET app.tenant = 'a'", "DISCARD ALL"],
  [{ text: SET_TENANT, values: ["a", false] }, { text: SET_TENANT, values: ["", false] }],
  ["BEGIN", "SET LOCAL ROLE tenant", { text: SET_TENANT, values: ["a", true] }, "COMMIT"],
  ["BEGIN", "SET ROLE tenant", "ROLLBACK"],
  ["BEGIN", "SET ROLE tenant", "SELECT 1/0", "COMMIT"],
  ["SET ROLE missing"],
  ["SET search_path = public; SELECT '; SET ROLE tenant'"],
];

async function runLease(pool, queries) {
  const client = await pool.connect();
  for (const query of queries) await client.query(query).catch(() => {});
  client.release();
}

async function assertNextIdentity(pool, expectedIdentity, expectedCreatedCount) {
  const identity = await queryValue(pool, GET_IDENTITY);
  const { createdCount } = pool.objectPool.stats;
  assert.deepEqual([identity, createdCount], [expectedIdentity, expectedCreatedCount]);
}

describe("the next borrower", () => {
  let database: Database;
  const { warn } = console;
  const warnings = [];

  before(async () => {
    console.warn = (text) => warnings.push(text);
    database = await Database.create();
    await database.postgres.query(
      `CREATE ROLE tenant ROLE ${ROLE}; CREATE ROLE other ROLE ${ROLE}`,
    );
  });
  afterEach(() => database.reset());
  after(() => (console.warn = warn, database[Symbol.asyncDispose]()));

  it("has the login identity, where on pg.Pool it has the last borrower's", async () => {
    const pool = database.createPool({ max: 1 });
    for (const queries of CHANGING_LEASES) {
      const plainPool = database.createPlainPool({ max: 1 });
      await Promise.all([runLease(pool, queries), runLease(plainPool, queries)]);
      const message = JSON.stringify(queries);
      assert.equal(await queryValue(pool, GET_IDENTITY), LOGIN_IDENTITY, message);
      assert.notEqual(await queryValue(plainPool, GET_IDENTITY), LOGIN_IDENTITY, message);
      await plainPool.end();
    }
  });

  it("reuses a client whose identity was restored or never changed", async () => {
    const pool = database.createPool({ max: 1 });
    const pid = await queryValue(pool, "SELECT pg_backend_pid()");
    for (const queries of NEUTRAL_LEASES) {
      await runLease(pool, queries);
      assert.equal(await queryValue(pool, "SELECT pg_backend_pid()"), pid, JSON.stringify(queries));
      await assertNextIdentity(pool, LOGIN_IDENTITY, 1);
    }
  });

  const SET_CONFIG = "SELECT set_config('role', 'tenant', false)";
  const BORROWS = {
    "objectPool.run": (pool) => pool.objectPool.run((client) => client.query(SET_CONFIG)),
    "an unawaited query": (pool) => pool.objectPool.use((client) => void client.query(SET_CONFIG)),
    "a cursor": (pool) =>
      pool.objectPool.use((client) => client.query(new Cursor(SET_CONFIG)).read(9)),
    "a cursor that was closed early, after a rollback": (pool) =>
      pool.objectPool.use(async (client) => {
        await client.query("BEGIN; ROLLBACK");
        const cursor = client.query(new Cursor(SET_CONFIG));
        await cursor.read(1);
        await cursor.close();
      }),
    "a stream": (pool) =>
      pool.objectPool.use((client) => client.query(new QueryStream(SET_CONFIG)).toArray()),
    "Kysely": (pool) => LIBRARIES.Kysely(pool).run(SET_CONFIG),
    async "a query after release"(pool) {
      const client = await pool.connect();
      client.release();
      await client.query(SET_CONFIG);
    },
  };
  for (const [name, setRole] of Object.entries(BORROWS)) {
    it(`does not have a role that was set through ${name}`, async () => {
      const pool = database.createPool({ max: 1 });
      await setRole(pool);
      await assertNextIdentity(pool, LOGIN_IDENTITY, 2);
    });
  }

  it("has the login identity in pipeline mode, and through PgBouncer in session mode", async () => {
    const settings = { pool_mode: "session" };
    const url = await startPgBouncer(database.sandbox, database.postgres, { settings });
    for (const config of [{ pipeline: true }, { connectionString: url }]) {
      const pool = database.createPool({ max: 1, ...config });
      await runLease(pool, ["SET ROLE tenant"]);
      await assertNextIdentity(pool, LOGIN_IDENTITY, 2);
    }
  });

  it("has the state that onConnect, a connect listener or pool.query set", async () => {
    const onConnect = (client) => client.query("SET app.a = 1");
    const pool = database.createPool({ max: 1, onConnect }).on("connect", async (client) => {
      await client.query("SET app.b = 1");
      await client.query("SET ROLE tenant");
    });
    await pool.query("SET app.tenant = 'a'");
    await runLease(pool, ["SET ROLE other", "SET ROLE tenant"]);
    await assertNextIdentity(pool, "tenant:a", 1);
  });

  it("has the role of onConnect although the last borrower reset it", async () => {
    const pool = database.createPool({ onConnect: (client) => client.query("SET ROLE tenant") });
    await runLease(pool, ["SET ROLE other", "RESET ROLE"]);
    await assertNextIdentity(pool, "tenant:", 2);
  });

  it("reuses a client whose tenant an acquire listener set, unless its borrower changed it", async () => {
    const pool = database.createPool({ max: 1 });
    pool.on("acquire", (client) => client.query("SET app.tenant = 'a'"));
    await runLease(pool, []);
    await runLease(pool, ["RESET app.tenant"]);
    await assertNextIdentity(pool, `${ROLE}:a`, 1);
    await runLease(pool, ["SET app.tenant = 'b'"]);
    await assertNextIdentity(pool, `${ROLE}:a`, 2);
  });

  it("reuses a client that a release listener reset", async () => {
    const pool = database.createPool({ max: 1 });
    pool.on("release", (_error, client) => client.query("DISCARD ALL"));
    await runLease(pool, ["SET ROLE tenant"]);
    await assertNextIdentity(pool, LOGIN_IDENTITY, 1);
  });

  it("has the last borrower's role with keepSessionState", async () => {
    const pool = database.createPool({ max: 1 }, { keepSessionState: true });
    await runLease(pool, ["SET ROLE tenant"]);
    await assertNextIdentity(pool, "tenant:", 1);
  });

  it("has other settings, advisory locks, temporary tables and LISTEN, as on pg.Pool", async () => {
    const getState = `SELECT concat_ws(' ', current_setting('work_mem'), pg_advisory_unlock(1),
      to_regclass('scratch'), (SELECT pg_listening_channels()))`;
    for (const pool of [database.createPlainPool(), database.createPool()]) {
      await runLease(pool, [
        "SET work_mem = '9MB'; SELECT pg_advisory_lock(1); CREATE TEMP TABLE scratch (); LISTEN news",
      ]);
      assert.equal(await queryValue(pool, getState), "9MB t scratch news");
    }
  });

  it("costs one report for each pool, which names the setting and keepSessionState", async () => {
    const pool = database.createPool({ max: 1 });
    const messages = [];
    pool.objectPool.on("error", ({ error }) => messages.push(error.message));
    warnings.length = 0;
    for (const tenant of ["secret1", "secret2", "secret3"]) {
      await runLease(pool, [`SET app.tenant = '${tenant}'`]);
    }
    await assertNextIdentity(pool, LOGIN_IDENTITY, 4);
    assert.deepEqual([messages.length, warnings.length], [1, 1]);
    assert.match(messages[0], /'app\.tenant'.*'keepSessionState: true'/);
    assert.doesNotMatch(messages[0], /secret/);
  });
});
