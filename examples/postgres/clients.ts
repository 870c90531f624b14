// The configuration of the pool and its clients.
import { createPgPool, type PgPool, type PgPoolOptions } from "@millpond/pool";
import pg from "pg";
import { getNumericSetting, getSetting } from "./host.ts";

export const POOL_OPTIONS = {
  name: "postgres",
  maxTotal: 10,
  // Under overload a quick 503 is better than a slow response.
  maxWait: getNumericSetting("MAX_WAIT", 3_000),
  maxWaiters: 100,
  maxLifetime: 30 * 60_000,
  // Borrowers wait through a restart of the server, and reconnect with backoff.
  retryCreate: { minDelay: 50, maxDelay: 1_000 },
  hookTimeouts: {
    create: getNumericSetting("CONNECT_TIMEOUT", 5_000),
    validate: 2_000,
    passivate: 2_000,
  },
} as const;

/** Each transaction sets this itself, as PgBouncer would reject it in the config. */
export const STATEMENT_TIMEOUT: number = getNumericSetting("STATEMENT_TIMEOUT", 4_000);

/** Creates the pool for `DATABASE_URL`. */
export function createPool(options?: PgPoolOptions<pg.Client>): PgPool<typeof pg> {
  return createPgPool(pg, {
    connectionString: getSetting("DATABASE_URL"),
    // The server times out first. The client's timeout is for a network that drops packets.
    query_timeout: STATEMENT_TIMEOUT + 1_000,
  }, { ...POOL_OPTIONS, ...options });
}
