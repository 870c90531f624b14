// An HTTP server for Deno or Bun that long-polls Redis lists. Each poll blocks a connection, and a
// client that disconnects consumes no item. Run this file beside `redis-server`, then:
//   curl 'http://127.0.0.1:8000/?list=jobs&wait=30' & redis-cli rpush jobs hello
import { listen } from "../serve.ts";
import { pool, popItem } from "./pool.ts";

const MAX_WAIT_SECONDS = 60;

async function handleRequest({ url, signal }: Request): Promise<Response> {
  const { searchParams } = new URL(url);
  const list = searchParams.get("list");
  const wait = Number(searchParams.get("wait") ?? MAX_WAIT_SECONDS);
  if (list === null || !Number.isInteger(wait) || wait < 1 || wait > MAX_WAIT_SECONDS) {
    return new Response(`'list' is required, and 'wait' must be 1 to ${MAX_WAIT_SECONDS}`, {
      status: 400,
    });
  }
  const popped = await popItem(list, wait, signal);
  return Array.isArray(popped) ? new Response(popped[1]) : new Response(null, { status: 204 });
}

listen(handleRequest, pool);
