// Runs server.ts under load, through a crashed thread, a hung task and overload, and reports what
// the pool does.
import { type PoolError, WorkerPool } from "@millpond/pool";
import { serve, type Server, stopAndDrain } from "../serve.ts";
import {
  CLIENT_COUNT,
  LARGE_QUERY,
  type LoadResult,
  sendClosedLoopLoad,
  sendOpenLoopLoad,
  SMALL_QUERY,
} from "./load.ts";
import { handleRequest, pool } from "./server.ts";

const SECOND = 1000;

/** The same work with no reuse: a new thread for each request. */
async function handleOnNewThread(request: Request): Promise<Response> {
  const url = new URL("./tasks.ts", import.meta.url);
  await using singleUsePool = new WorkerPool<typeof import("./tasks.ts")>(url);
  const limit = Number(new URL(request.url).searchParams.get("below"));
  return Response.json(await singleUsePool.call("countPrimes", [limit]));
}

function printLine(text: string): void {
  console.log(`   ${text}`);
}

function formatColumn(value: number, width = 4): string {
  return value.toFixed(0).padStart(width);
}

function printLoadResult({ successCount, failures }: LoadResult, prefix = ""): void {
  printLine(`${prefix}${successCount} requests succeeded, ${failures.length} failed`);
  for (const failure of new Set(failures)) printLine(`  ${failure}`);
}

async function compareThroughput(port: number): Promise<void> {
  console.log(
    `\n1. Throughput: ${CLIENT_COUNT} clients request the primes below ${SMALL_QUERY.limit}`,
  );
  const unpooledServer = serve(handleOnNewThread, 0);
  const unpooled = await sendClosedLoopLoad(unpooledServer.port, 2 * SECOND);
  await unpooledServer.stop();
  const unpooledRate = unpooled.successesPerSecond;
  printLoadResult(unpooled, `without the pool: ${formatColumn(unpooledRate, 5)} a second; `);

  const pooled = await sendClosedLoopLoad(port, 2 * SECOND);
  const pooledRate = pooled.successesPerSecond;
  printLoadResult(pooled, `with the pool:    ${formatColumn(pooledRate, 5)} a second; `);
  printLine(`The pool is ${(pooledRate / unpooledRate).toFixed(1)} times as fast.`);
}

/** Makes one faulty call while the server is under load, and logs the pool's events. */
async function injectFault(port: number, makeFaultyCall: () => Promise<void>): Promise<void> {
  const startTime = performance.now();
  const logEvent = (text: string): void =>
    printLine(`${formatColumn(performance.now() - startTime)} ms: ${text}`);
  const replacement = Promise.withResolvers();
  using listeners = new DisposableStack();
  listeners.defer(pool.on("destroy", ({ reason }) => logEvent(`thread destroyed (${reason})`)));
  listeners.defer(pool.on("create", () => replacement.resolve(logEvent("replacement created"))));

  const [result] = await Promise.all([
    sendClosedLoopLoad(port, 2 * SECOND),
    makeFaultyCall().catch(({ code }: PoolError) => logEvent(`call rejected with ${code}`)),
    replacement.promise,
  ]);
  printLoadResult(result, "Meanwhile, ");
}

async function overloadServer(port: number): Promise<void> {
  const [loadFactor, secondsWithout, secondsWith] = [3, 2, 3];
  const probe = await sendClosedLoopLoad(port, SECOND / 2, LARGE_QUERY);
  const capacity = probe.successesPerSecond;
  console.log(
    `\n4. Overload: ${loadFactor} times the capacity of ${
      capacity.toFixed(0)
    } large queries a second`,
  );
  printLine("shedLoad starts to reject when the queue has not been empty for a second.");
  setTimeout(() => pool.configure({ shedLoad: true }), secondsWithout * SECOND);
  const secondCount = secondsWithout + secondsWith;
  const responses = await sendOpenLoopLoad(port, loadFactor * capacity, secondCount * SECOND);

  for (let second = 0; second < secondCount; second++) {
    const received = responses.filter(({ endTime }) => Math.floor(endTime / SECOND) === second);
    const latencies = received.filter(({ status }) => status === 200).map(({ latency }) => latency);
    const median = latencies.sort((left, right) => left - right)[latencies.length >> 1] ?? NaN;
    printLine(
      `second ${second + 1}, shedLoad ${second < secondsWithout ? "off" : "on "}: ` +
        `${formatColumn(latencies.length)} succeeded, median ${formatColumn(median)} ms; ` +
        `${formatColumn(received.length - latencies.length)} rejected`,
    );
  }
  const rejectedCount = responses.filter(({ status }) => status !== 200).length;
  const successCount = probe.successCount + responses.length - rejectedCount;
  printLine(`In total, ${successCount} succeeded and ${rejectedCount} were rejected.`);
}

async function shutDown(server: Server): Promise<void> {
  await stopAndDrain(server, pool, 5 * SECOND);
  const { borrowedCount, timeoutCount, shedCount, createdCount, destroyedCount, ...stats } =
    pool.stats;
  const reasons = Object.entries(stats.destroyedByReason).filter(([, count]) => count > 0)
    .map(([reason, count]) => `${count} ${reason}`).join(", ");
  const [meanWait, maxWait] = [stats.meanBorrowWaitTime, stats.maxBorrowWaitTime];
  printLine(`calls:   ${borrowedCount}, with ${timeoutCount} wait timeouts and ${shedCount} shed`);
  printLine(`waits:   mean ${meanWait.toFixed(1)} ms, maximum ${maxWait.toFixed(1)} ms`);
  printLine(`threads: ${createdCount} created, ${destroyedCount} destroyed (${reasons})`);
}

// `shedLoad` is off at first, to show its effect. With `minTotal`, a thread is replaced at once.
pool.configure({ shedLoad: false, minTotal: pool.options.maxTotal });
await pool.preparePool();
const server = serve(handleRequest, 0);
console.log(
  `${navigator.userAgent} serves http://127.0.0.1:${server.port} ` +
    `from a pool of ${pool.options.maxTotal} threads`,
);
await compareThroughput(server.port);
console.log("\n2. A thread crashes under load");
await injectFault(server.port, () => pool.call("exitThread"));
console.log("\n3. A task hangs, with a timeout of 200 ms and a grace period of 1000 ms");
await injectFault(server.port, () => pool.call("hangForever", [], { timeout: 200 }));
await overloadServer(server.port);
console.log("\n5. Shut down");
await shutDown(server);
