// Checks docs/postgres.md: its samples run, and its table of faults is accurate.
import assert from "node:assert/strict";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { after, before, describe, it, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { parseCodeBlocks } from "../docs/fixtures/markdown.ts";
import { runModule } from "../fixtures/app.ts";
import { LIBRARIES } from "./fixtures/libraries.ts";
import { countRejections, Database, insertMark, range, SLEEP_QUERY } from "./fixtures/database.ts";
import { BlackholeProxy } from "../fixtures/proxy.ts";
import { waitUntil } from "../fixtures/wait_until.ts";

const PAGE = readFileSync("docs/postgres.md", "utf8");
const SAMPLE_URL = '"postgres://localhost/shop"';
const CONFIG = { max: 1, connectionTimeoutMillis: 4_000, query_timeout: 2_000 };
const WRITE_COUNT = 6;

test("the samples that need a server run", async () => {
  await using database = await Database.create();
  const samples = parseCodeBlocks(readFileSync("README.md", "utf8") + PAGE)
    .filter(({ code }) => code.includes(SAMPLE_URL));
  assert.ok(samples.length >= 3);
  // Inside the project, where its imports are found.
  mkdirSync("build", { recursive: true });
  for (const { code } of samples) {
    writeFileSync(
      "build/sample.mjs",
      code.replaceAll(SAMPLE_URL, `"${database.postgres.getUrl()}"`),
    );
    const child = runModule(database.sandbox, "build/sample.mjs");
    assert.equal(await child.waitForExit(), 0, child.log);
    assert.equal(child.log.match(/one: 1/g)?.length, code.match(/console\.log/g).length, child.log);
  }
});

async function releaseAfterQuery(pool, sql) {
  const client = await pool.connect();
  await client.query(sql).catch(() => {});
  client.release();
}

/** Each function injects a fault into a pool that has one idle client, and calls `write`. */
const FAULTS = {
  async "The backend is terminated while idle"({ database, pool, write }) {
    await database.postgres.terminateBackends();
    await waitUntil("the pool to detect it", () => pool.totalCount === 0);
    await write();
  },

  async "The backend is terminated in a query"({ database, pool, run, write }) {
    const interrupted = countRejections([run(SLEEP_QUERY)]);
    await waitUntil("the client to be active", () => pool.idleCount === 0);
    await Promise.all([interrupted, write(), database.terminateSleeping(1)]);
  },

  async "The client was released in a failed transaction"({ pool, write }) {
    await releaseAfterQuery(pool, "BEGIN; SELECT 1/0; COMMIT");
    await write();
  },

  async "The client was released in an open transaction"({ pool, write }) {
    await releaseAfterQuery(pool, "BEGIN");
    await write();
  },

  async "The connection dropped at Drizzle's `BEGIN`"({ pool, write }) {
    pool.once("acquire", (client) => client.connection.stream.destroy());
    await assert.rejects(LIBRARIES.Drizzle(pool).transaction(async () => {}));
    await write();
  },

  async "A firewall dropped the idle connection"({ proxy, write }) {
    await sleep(1_100);
    proxy.dropTraffic();
    proxy.resume();
    await write();
  },

  async "The server restarts"({ database: { postgres }, pool, write }) {
    await postgres.stop("fast");
    await waitUntil("the pool to detect it", () => pool.totalCount === 0);
    await Promise.all([write(), sleep(500).then(() => postgres.start())]);
  },
};

function usePoolQuery(pool) {
  return { run: (sql) => pool.query(sql) };
}

function usePgPool(database, config) {
  return database.createPlainPool(config);
}

function useMillpond(options) {
  return (database, config) => database.createPool(config, options);
}

/** The table's columns: a pool, and the libraries that use it, whose results must agree. */
const COLUMNS = [
  [usePgPool, [usePoolQuery]],
  [usePgPool, [LIBRARIES.Kysely]],
  [useMillpond({}), [usePoolQuery, LIBRARIES.Kysely]],
  [useMillpond({ retryCreate: true }), [usePoolQuery, LIBRARIES.Kysely]],
];

/** Counts the writes that are not in the database, formatted as a cell of the table. */
async function countLostWrites(database, fault, createPool, connectLibrary) {
  await using proxy = await BlackholeProxy.create(database.postgres.port);
  const pool = createPool(database, {
    connectionString: database.postgres.getUrl(proxy.port),
    ...CONFIG,
  });
  try {
    const { run } = connectLibrary(pool);
    await run("SELECT 1");
    let failedCount = 0;
    const write = async () =>
      failedCount = await countRejections(range(WRITE_COUNT).map((n) => run(insertMark(n))));
    await fault({ database, proxy, pool, run, write });
    const lostCount = WRITE_COUNT - (await database.listMarks()).length;
    return lostCount > failedCount ? `${lostCount}, with no error` : String(lostCount);
  } finally {
    // Not awaited, as a `pg.Pool` that has lost a slot never ends.
    pool.end();
    await database.reset();
  }
}

describe("the table of faults has the measured row", () => {
  /** One for each library of each column, so that their timeouts elapse concurrently. */
  const databases = COLUMNS.map(() => []);

  before(async () => {
    for (const [column, [, libraries]] of COLUMNS.entries()) {
      for (const _ of libraries) databases[column].push(await Database.create());
    }
  });
  after(() => Promise.all(databases.flat().map((database) => database[Symbol.asyncDispose]())));

  for (const [title, fault] of Object.entries(FAULTS)) {
    it(title, async () => {
      const cells = await Promise.all(COLUMNS.map(async ([createPool, libraries], column) => {
        const outcomes = await Promise.all(
          libraries.map((connectLibrary, index) =>
            countLostWrites(databases[column][index], fault, createPool, connectLibrary)
          ),
        );
        return [...new Set(outcomes)].join(" or ");
      }));
      const row = PAGE.split("\n").find((line) => line.startsWith(`| ${title} `));
      assert.deepEqual(cells, row?.split("|").slice(2, -1).map((cell) => cell.trim()));
    });
  }
});
