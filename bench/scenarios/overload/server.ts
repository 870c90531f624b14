// An HTTP server on one pool, in a process of its own. Usage: server.ts POOL LOAD SEED
// The path of a request is its index. The server prints its port, and at the end of its standard
// input the result of each request.
import { setTimeout as delay } from "node:timers/promises";
import { HTTP_POOLS } from "./configurations.ts";
import {
  createPendingResult,
  generateRequests,
  getJobDuration,
  type LoadName,
  LOADS,
} from "./loads.ts";

const runJob = await HTTP_POOLS[Deno.args[0]!]!();
const load = LOADS[Deno.args[1] as LoadName];
const requests = generateRequests(load, Number(Deno.args[2]));
const results = requests.map(createPendingResult);

async function handleRequest({ url, signal }: Request): Promise<Response> {
  const index = Number(new URL(url).pathname.slice(1));
  const result = results[index]!;
  const arrivalTime = performance.now();
  try {
    await runJob(async () => {
      const startTime = performance.now();
      const waitTime = startTime - arrivalTime;
      await delay(getJobDuration(load, requests[index]!, waitTime));
      Object.assign(result, { waitTime, jobDuration: performance.now() - startTime });
    }, signal);
    return new Response(null, { status: 204 });
  } catch {
    result.isRejected = !signal.aborted;
    return new Response(null, { status: 503 });
  }
}

Deno.serve(
  { hostname: "127.0.0.1", port: 0, onListen: ({ port }) => console.log(port) },
  handleRequest,
);
await new Response(Deno.stdin.readable).text();
console.log(JSON.stringify(results, (_, value) => value === Infinity ? undefined : value));
// The queue may still hold many seconds of jobs whose clients have disconnected.
Deno.exit();
