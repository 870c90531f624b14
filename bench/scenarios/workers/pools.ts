// The thread pools that are compared, each in the fastest configuration that was found for it. Each
// is reduced to a function that calls one task.
import { fileURLToPath } from "node:url";
import { MessageChannel, Worker as NodeWorker } from "node:worker_threads";
import { WorkerPool } from "../../../mod.ts";
import { MILLPOND } from "../../runner/scenario.ts";
import type * as tasks from "./tasks.ts";

export type TaskName = keyof typeof tasks;
export type CallTask = (
  name: TaskName,
  argument: unknown,
  transfer?: ArrayBuffer[],
) => PromiseLike<unknown>;

const THREAD_COUNT = 4;
/** For piscina and tinypool. They are faster if they may send a call to a busy thread. */
const THREAD_LIMITS = {
  minThreads: THREAD_COUNT,
  maxThreads: THREAD_COUNT,
  concurrentTasksPerWorker: 256,
};

function getModuleUrl(library: string): URL {
  return new URL(`./threads/${library}.ts`, import.meta.url);
}

async function createMillpond(): Promise<CallTask> {
  const pool = new WorkerPool<Record<TaskName, (argument: unknown) => unknown>>(
    getModuleUrl("millpond"),
    { maxTotal: THREAD_COUNT, minTotal: THREAD_COUNT },
  );
  await pool.preparePool();
  return (name, argument, transfer) => pool.call(name, [argument], transfer && { transfer });
}

async function createPiscina(): Promise<CallTask> {
  const { Piscina } = await import("piscina");
  const filename = getModuleUrl("piscina").href;
  const pool = new Piscina({
    filename,
    ...THREAD_LIMITS,
    recordTiming: false,
    atomics: "Deno" in globalThis ? "sync" : "disabled",
  });
  return (name, argument, transferList) =>
    pool.run(argument, transferList ? { name, transferList: transferList as never } : { name });
}

async function createTinypool(): Promise<CallTask> {
  const { Tinypool } = await import("tinypool");
  const filename = getModuleUrl("tinypool").href;
  const pool = new Tinypool({ filename, ...THREAD_LIMITS });
  return (name, argument, transferList) =>
    pool.run(argument, transferList ? { name, transferList: transferList as never } : { name });
}

/** Its defaults have no queue: each call goes at once to the least used thread. */
async function createPoolifier(): Promise<CallTask> {
  const { FixedThreadPool } = await import("poolifier");
  const path = fileURLToPath(getModuleUrl("poolifier"));
  const pool = new FixedThreadPool(THREAD_COUNT, path);
  await new Promise((resolve) => pool.emitter!.once("ready", resolve));
  return (name, argument, transfer) => pool.execute(argument, name, undefined, transfer);
}

async function createWorkerpool(): Promise<CallTask> {
  const { default: workerpool } = await import("workerpool");
  const pool = workerpool.pool(fileURLToPath(getModuleUrl("workerpool")), {
    minWorkers: THREAD_COUNT,
    maxWorkers: THREAD_COUNT,
    workerType: "thread",
  });
  return (name, argument, transfer) => pool.exec(name, [argument], transfer && { transfer });
}

/** comlink has no pool, so calls go to the thread with the fewest pending. */
async function createComlink(): Promise<CallTask> {
  const { transfer: markTransfer, wrap } = await import("comlink");
  const threads = Array.from({ length: THREAD_COUNT }, () => ({
    remote: wrap<Record<TaskName, (argument: unknown) => unknown>>(startComlinkThread()),
    pendingCount: 0,
  }));
  return async (name, argument, transfer) => {
    const thread = threads.reduce((best, next) =>
      next.pendingCount < best.pendingCount ? next : best
    );
    thread.pendingCount++;
    const result = await thread.remote[name](
      transfer ? markTransfer(argument, transfer) : argument,
    );
    thread.pendingCount--;
    return result;
  };
}

function startComlinkThread(): MessagePort {
  const { port1, port2 } = new MessageChannel();
  new NodeWorker(getModuleUrl("comlink"), { workerData: { port: port2 }, transferList: [port2] });
  return port1 as unknown as MessagePort;
}

export const POOLS: Record<string, () => Promise<CallTask>> = {
  [MILLPOND]: createMillpond,
  piscina: createPiscina,
  tinypool: createTinypool,
  poolifier: createPoolifier,
  workerpool: createWorkerpool,
  comlink: createComlink,
};
