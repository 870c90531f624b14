// Shared by the example servers: `Bun.serve` or `Deno.serve`, error responses, and shutdown.
import { PoolError } from "@millpond/pool";
import process from "node:process";

const hostname = "127.0.0.1";
/** How long a shutdown waits for the responses of the jobs that it has aborted. */
const FINAL_RESPONSE_TIMEOUT_MS = 1000;

type Handler = (request: Request) => Promise<Response>;
export type Server = { port: number; stop(): Promise<void> };

interface Pool {
  stats: object;
  on(event: "error", listener: (event: { error: unknown }) => void): unknown;
  drain(options: { timeout: number }): Promise<void>;
}

declare const Bun: {
  serve(options: { hostname: string; port: number; idleTimeout: number; fetch: Handler }): Server;
};

/** Serves on loopback. A pool's error is a 503 and any other a 500; `onError` receives both. */
export function serve(handler: Handler, port: number, onError?: (error: unknown) => void): Server {
  async function fetch(request: Request): Promise<Response> {
    try {
      return await handler(request);
    } catch (error) {
      if (!request.signal.aborted) onError?.(error);
      if (error instanceof PoolError) return new Response(error.code, { status: 503 });
      return new Response("FAILED", { status: 500 });
    }
  }
  // By default Bun closes a connection that is idle for 10 seconds, which aborts its job.
  if ("Bun" in globalThis) return Bun.serve({ hostname, port, idleTimeout: 120, fetch });
  return serveOnDeno(fetch, port);
}

/** On Deno 2.9, `shutdown` aborts every upload, so this first waits for the handlers. */
function serveOnDeno(fetch: Handler, port: number): Server {
  const pendingResponses = new Set<Promise<Response>>();
  let isStopping = false;
  const server = Deno.serve({ hostname, port, onListen() {} }, (request) => {
    if (isStopping) return new Response("STOPPING", { status: 503 });
    const response = fetch(request);
    pendingResponses.add(response);
    return response.finally(() => pendingResponses.delete(response));
  });
  async function stop(): Promise<void> {
    isStopping = true;
    await Promise.all(pendingResponses);
    await server.shutdown();
  }
  return { port: server.addr.port, stop };
}

/**
 * Stops the server and then drains the pool, because a request in progress may not have borrowed yet.
 * Jobs that are still running after `timeout` are aborted.
 */
export async function stopAndDrain(server: Server, pool: Pool, timeout: number): Promise<void> {
  const deadline = performance.now() + timeout;
  const stopped = server.stop();
  await waitAtMost(timeout, stopped);
  await pool.drain({ timeout: Math.max(0, deadline - performance.now()) });
  await waitAtMost(FINAL_RESPONSE_TIMEOUT_MS, stopped);
}

async function waitAtMost(timeout: number, promise: Promise<void>): Promise<void> {
  let timer: ReturnType<typeof setTimeout> | undefined;
  await Promise.race([promise, new Promise((resolve) => timer = setTimeout(resolve, timeout))]);
  clearTimeout(timer);
}

/**
 * Serves on `PORT` until SIGTERM or SIGINT, and then waits up to `SHUTDOWN_TIMEOUT` milliseconds
 * for the requests in progress. The path `/stats` returns the pool's `stats`.
 */
export function listen(handler: Handler, pool: Pool): void {
  const { PORT = 8000, SHUTDOWN_TIMEOUT = 10_000 } = process.env;
  async function routeRequest(request: Request): Promise<Response> {
    if (new URL(request.url).pathname !== "/stats") return await handler(request);
    return Response.json(pool.stats);
  }
  // An error that no request receives, such as the cause of an idle object's invalidation.
  pool.on("error", ({ error }) => console.error(error));
  const server = serve(routeRequest, Number(PORT), console.error);
  for (const signal of ["SIGTERM", "SIGINT"]) {
    process.once(signal, async () => {
      const stopped = stopAndDrain(server, pool, Number(SHUTDOWN_TIMEOUT));
      console.log("Stopping");
      await stopped;
      process.exit(); // On Deno, a Worker in an endless loop would keep the process alive.
    });
  }
  console.log(`Listening on http://127.0.0.1:${server.port}`);
}
