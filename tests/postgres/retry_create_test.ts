// Which real connection errors `retryCreate` retries, on each runtime.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { createServer } from "node:net";
import process from "node:process";
import { after, afterEach, before, describe, it } from "node:test";
import { promisify } from "node:util";
import { TOKEN_ROLE } from "../fixtures/postgres.ts";
import { LOOPBACK } from "../fixtures/sandbox.ts";
import { createCertificate, enableTls, removeSslMode } from "./fixtures/certificates.ts";
import { Database, queryValue } from "./fixtures/database.ts";
import { listen } from "./fixtures/hosted_services.ts";
import { startPgBouncer } from "./fixtures/pgbouncer.ts";

const TOKEN = "test-token";

describe("with retryCreate, a query", () => {
  let database: Database;
  let tls;

  before(async () => {
    database = await Database.create();
    tls = await enableTls(database);
    await database.postgres.query(`CREATE ROLE ${TOKEN_ROLE} LOGIN PASSWORD '${TOKEN}'`);
  });
  afterEach(() => database.reset());
  after(() => database[Symbol.asyncDispose]());

  function createRetryingPool(config) {
    const connectionString = removeSslMode(database.postgres.getUrl());
    const timeout = { connectionTimeoutMillis: 10_000 };
    return database.createPool({ connectionString, ...timeout, ...config }, { retryCreate: true });
  }

  /** Asserts that both pools reject with `expected`, which a timeout would not match. */
  async function assertFailsAtOnce(config, expected) {
    const connectionString = removeSslMode(database.postgres.getUrl());
    const plainPool = database.createPlainPool({ connectionString, ...config });
    for (const pool of [plainPool, createRetryingPool(config)]) {
      await assert.rejects(pool.query("SELECT 1"), expected);
    }
  }

  it("succeeds on TLS with a client certificate", async () => {
    const { cert, key } = createCertificate(database.sandbox, "client", tls.authority);
    const pool = createRetryingPool({ ssl: { ca: tls.authority.cert, cert, key } });
    const query = "SELECT client_dn FROM pg_stat_ssl WHERE pid = pg_backend_pid()";
    assert.equal(await queryValue(pool, query), "/CN=client");
  });

  it("fails at once if the server rejects the client's certificate", async () => {
    const otherAuthority = createCertificate(database.sandbox, "other");
    const { cert, key } = createCertificate(database.sandbox, "untrusted", otherAuthority);
    for (const maxVersion of ["TLSv1.2", "TLSv1.3"]) {
      const ssl = { ca: tls.authority.cert, cert, key, maxVersion };
      await assertFailsAtOnce({ ssl }, { code: /ALERT_UNKNOWN_CA|EPROTO/ });
    }
  });

  it("fails at once if the server's certificate is untrusted or has another name", async () => {
    await assertFailsAtOnce({ ssl: true }, { code: /CERT|UNABLE_TO_VERIFY/ });
    const ssl = { ca: tls.authority.cert, servername: "other.test" };
    await assertFailsAtOnce({ ssl }, { code: "ERR_TLS_CERT_ALTNAME_INVALID" });
  });

  it("fails at once if a start-up parameter cannot be changed", () =>
    assertFailsAtOnce({ options: "-c max_connections=5" }, { code: "55P02" }));

  it("fails at once if PgBouncer requires TLS", async () => {
    const settings = tls.pgBouncerSettings;
    const connectionString = await startPgBouncer(database.sandbox, database.postgres, {
      settings,
    });
    await assertFailsAtOnce({ connectionString }, { message: "SSL required" });
  });

  for (const host of [LOOPBACK, "localhost"]) {
    const skip = !("Deno" in globalThis);
    it(`fails at once on Deno without --allow-net, for ${host}`, { skip }, async () => {
      const program = "tests/postgres/fixtures/retrying_program.ts";
      const url = database.postgres.getUrl().replace(LOOPBACK, host);
      const args = ["run", "--no-prompt", "--allow-env", "--allow-read", program, url];
      const { stdout } = await promisify(execFile)(process.execPath, args);
      assert.match(stdout, /NotCapable|EPERM/);
      assert.doesNotMatch(stdout, /timeout/);
    });
  }

  it("succeeds after the fetch of its token was truncated in each way", async () => {
    const status = "HTTP/1.1 200 OK\r\nConnection: close\r\n";
    const responses = [
      "HTTP/1.1 2",
      `${status}Content-Length: 99\r\n\r\n"test`,
      `${status}\r\n"test`,
      `${status}\r\n"${TOKEN}"`,
    ];
    using server = await listen(createServer((socket) => {
      socket.on("error", () => {}).once("data", () => socket.end(responses.shift()));
    }));
    const pool = createRetryingPool({
      connectionString: undefined,
      ...{ host: LOOPBACK, port: database.postgres.port, database: "postgres", user: TOKEN_ROLE },
      password: async () => (await fetch(`http://${LOOPBACK}:${server.port}`)).json(),
    });
    assert.equal(await queryValue(pool, "SELECT current_user"), TOKEN_ROLE);
    assert.deepEqual(responses, []);
  });
});
