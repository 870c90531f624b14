// An HTTP server for Deno or Bun that does its work in long-lived subprocesses. Run this file, then:
//   curl 'http://127.0.0.1:8000/?from=100&to=200'
//   curl 'http://127.0.0.1:8000/stream?from=0&to=1000000'
import { listen } from "../serve.ts";
import { pool, sendRequest } from "./pool.ts";

async function handleRequest({ url, signal }: Request): Promise<Response> {
  const { pathname, searchParams } = new URL(url);
  const range = `${searchParams.get("from")} ${searchParams.get("to")}`;
  // A line break in a request would leave a second response for the next job to read.
  if (!/^\d{1,15} \d{1,15}$/.test(range)) {
    return new Response("'from' and 'to' must be non-negative integers", { status: 400 });
  }
  if (pathname === "/stream") {
    const lines = await pool.stream((child) => sendRequest(child, range), {
      signal,
      timeout: 10_000,
    });
    return new Response(lines.pipeThrough(new TextEncoderStream()));
  }
  const lines = await pool.run((child) => Array.fromAsync(sendRequest(child, range)), {
    signal,
    timeout: 5_000,
  });
  return new Response(lines.join(""));
}

listen(handleRequest, pool);
