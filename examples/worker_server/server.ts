// An HTTP server for Deno or Bun that does its work on a pool of threads.
// Run this file, then: curl 'http://127.0.0.1:8000/?below=1000000'
import { WorkerPool } from "@millpond/pool";
import { listen } from "../serve.ts";

const MAX_LIMIT = 10_000_000;

export const pool: WorkerPool<typeof import("./tasks.ts")> = new WorkerPool(
  new URL("./tasks.ts", import.meta.url),
  { name: "threads", maxTotal: 4, maxWait: 5_000, shedLoad: true },
);

export async function handleRequest({ url, signal }: Request): Promise<Response> {
  const limit = Number(new URL(url).searchParams.get("below") ?? NaN);
  if (!Number.isInteger(limit) || limit < 0 || limit > MAX_LIMIT) {
    return new Response(`'below' must be an integer from 0 to ${MAX_LIMIT}`, { status: 400 });
  }
  return Response.json(await pool.call("countPrimes", [limit], { signal, timeout: 3_000 }));
}

if (import.meta.main) listen(handleRequest, pool);
