// Runs a load in real time, over HTTP on loopback.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import process from "node:process";
import { createInterface } from "node:readline";
import { setTimeout as delay } from "node:timers/promises";
import {
  CLIENT_TIMEOUT_MS,
  createPendingResult,
  generateRequests,
  type LoadName,
  type LoadResult,
  LOADS,
  type RequestResult,
  type ScheduledRequest,
  summarizeResults,
} from "./loads.ts";

const SERVER = join(import.meta.dirname!, "server.ts");
/** If a request is sent later than this, the run has measured the machine and not the pool. */
const MAX_SEND_DELAY_MS = 200;

/** Returns whether the response was a success within the client timeout. */
async function sendRequest(url: string): Promise<boolean> {
  const signal = AbortSignal.timeout(CLIENT_TIMEOUT_MS);
  try {
    return (await fetch(url, { signal })).ok;
  } catch (error) {
    if (signal.aborted) return false;
    throw error;
  }
}

/** Sends each request at its arrival time, without waiting for earlier ones (an open loop). */
async function sendRequests(port: number, requests: ScheduledRequest[]): Promise<boolean[]> {
  const start = performance.now();
  const responses = [];
  for (const [index, { arrivalTime }] of requests.entries()) {
    const remainingTime = start + arrivalTime - performance.now();
    if (remainingTime > 0) await delay(remainingTime);
    if (remainingTime < -MAX_SEND_DELAY_MS) {
      throw new Error(
        `Cannot send the load as the machine is too busy, ${
          Math.round(arrivalTime)
        } ms into the run`,
      );
    }
    responses.push(sendRequest(`http://127.0.0.1:${port}/${index}`));
  }
  return await Promise.all(responses);
}

/** Starts a server on one of `HTTP_POOLS`, and sends it a load. */
export async function runHttpLoad(load: LoadName, pool: string, seed: number): Promise<LoadResult> {
  const requests = generateRequests(LOADS[load], seed);
  const server = spawn(process.execPath, ["run", "--allow-all", SERVER, pool, load, `${seed}`], {
    stdio: ["pipe", "pipe", "inherit"],
  });
  const closed = once(server, "close");
  const lines = createInterface({ input: server.stdout })[Symbol.asyncIterator]();
  async function readJsonLine(): Promise<unknown> {
    const { done, value } = await lines.next();
    if (done) throw new Error(`Cannot measure '${pool}' as its server has exited`);
    return JSON.parse(value);
  }

  try {
    const isOnTime = await sendRequests(await readJsonLine() as number, requests);
    server.stdin.end();
    const serverResults = await readJsonLine() as Partial<RequestResult>[];
    const results = requests.map((request, index) => (
      { ...createPendingResult(request), ...serverResults[index], isOnTime: isOnTime[index]! }
    ));
    return summarizeResults(LOADS[load], results);
  } finally {
    server.kill();
    await closed;
  }
}
