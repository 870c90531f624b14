import { type GenericObjectPool, type PgPool, PoolError, PoolExhaustedError } from "@millpond/pool";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";
import { STATEMENT_TIMEOUT } from "./clients.ts";
import { getNumericSetting, waitForSigterm } from "./host.ts";
import { listen } from "./http.ts";

/** Unlike `pool.connect()`, a borrow from the object pool takes a signal and a priority. */
type Pool = GenericObjectPool<pg.Client>;

const UNIQUE_VIOLATION = "23505";
const SHUTDOWN_TIMEOUT = getNumericSetting("SHUTDOWN_TIMEOUT", 10_000);

/** Serves HTTP from a pool until SIGTERM, and resolves when the pool has drained. */
export async function serve({ objectPool: pool }: PgPool<typeof pg>): Promise<void> {
  pool.on(
    "error",
    ({ error, hook }) => console.error(`Pool error in ${hook ?? "the background"}: ${error}`),
  );
  const sigterm = waitForSigterm();
  const stopListening = listen((request, signal) =>
    routeRequest(pool, request, signal).catch(toErrorResponse)
  );
  await sigterm;
  await shutDown(stopListening, pool);
}

/** The server stops first: a pending request may still borrow, which a draining pool rejects. */
async function shutDown(stopListening: () => Promise<void>, pool: Pool): Promise<void> {
  const deadline = performance.now() + SHUTDOWN_TIMEOUT;
  const stopping = stopListening().then(() => true);
  console.log("Draining");
  const hasStopped = await Promise.race([stopping, sleep(SHUTDOWN_TIMEOUT, false, { ref: false })]);
  await pool.drain({ timeout: Math.max(0, deadline - performance.now()) });
  if (hasStopped) return;
  console.error(`Requests were still pending after ${SHUTDOWN_TIMEOUT} ms`);
  process.exit(1);
}

/** With `signal`, a client that disconnects leaves the pool's queue. */
async function routeRequest(pool: Pool, request: Request, signal: AbortSignal): Promise<Response> {
  switch (`${request.method} ${new URL(request.url).pathname}`) {
    case "POST /notes": {
      // Read first, so that a slow upload holds no connection.
      const text = await request.text();
      // `addNote` rolls back after an error, so its client can be reused.
      const id = await pool.use((client) => addNote(client, text), { signal, keepOnError: true });
      return Response.json({ id }, { status: 201 });
    }
    case "GET /ready":
      await checkReadiness(pool, signal);
      return new Response("Ready");
    case "GET /stats":
      return Response.json(pool.stats);
    default:
      return new Response("Not found", { status: 404 });
  }
}

async function addNote(client: pg.Client, text: string): Promise<string> {
  await client.query(`BEGIN; SET LOCAL statement_timeout = ${STATEMENT_TIMEOUT}`);
  try {
    const note = await client.query("INSERT INTO notes (text) VALUES ($1) RETURNING id", [text]);
    const [{ id }] = note.rows;
    await client.query("INSERT INTO outbox VALUES ($1)", [id]);
    await client.query("COMMIT");
    return id;
  } catch (error) {
    // If this fails too, the client is still in its transaction, and the pool closes it.
    if (error instanceof pg.DatabaseError) await client.query("ROLLBACK").catch(() => {});
    throw error;
  }
}

/** Rejects if the database is unreachable. A replica that is only busy must stay in service. */
async function checkReadiness(pool: Pool, signal: AbortSignal): Promise<void> {
  try {
    await pool.use((client) => client.query("SELECT 1"), { signal, priority: 1 });
  } catch (error) {
    // A full queue rejects every priority.
    if (!(error instanceof PoolExhaustedError && pool.numActive > 0)) throw error;
  }
}

function toErrorResponse(error: unknown): Response {
  if (error instanceof pg.DatabaseError && error.code === UNIQUE_VIOLATION) {
    return Response.json({ code: "DUPLICATE" }, { status: 409 });
  }
  if (error instanceof PoolError) {
    // A full queue can reject thousands a second, so that is not logged.
    if (error.code !== "POOL_EXHAUSTED") console.error(`${error} (cause: ${error.cause})`);
    return Response.json({ code: error.code }, { status: 503, headers: { "Retry-After": "1" } });
  }
  console.error(`Request failed: ${error}`);
  return Response.json({ code: "FAILED" }, { status: 500 });
}
