import { encodeError } from "../error_codec.ts";
import {
  CALL_TABLE_SIZE,
  CallTable,
  type Handshake,
  type Port,
  type Request,
} from "../protocol.ts";
import { getWorkerThreads } from "../worker_threads.ts";
import { disableOutputBuffering } from "./output_buffering.ts";
import { TaskRunner } from "./task_runner.ts";

/** Marks a thread that serves tasks. The bootstrap and the module can each have a copy of this file. */
const IS_EXPOSED = /* @__PURE__ */ Symbol.for("millpond.isExposed");

/**
 * Serves `tasks` to the `WorkerPool` that has started this Worker. Call it once, when the module is
 * ready for calls. Only a pool whose `source` is a function needs it: a bundler must see
 * `new Worker(...)` to bundle the module, and a strict Content Security Policy forbids the script
 * that a pool starts from a URL.
 *
 * @param tasks An object or a module namespace, whose own functions are the tasks.
 * @throws {TypeError} If this is not a Worker, or it already serves tasks.
 *
 * @example The module of a Worker
 * ```ts ignore
 * import { exposeTasks } from "@millpond/pool";
 *
 * export const tasks = { add: (left: number, right: number) => left + right };
 * exposeTasks(tasks);
 * ```
 */
export function exposeTasks(tasks: object): void {
  if (typeof tasks !== "object" || tasks === null) {
    throw new TypeError("Cannot expose tasks as 'tasks' must be an object of functions");
  }
  const port = getHostPort();
  if (IS_EXPOSED in globalThis) {
    throw new TypeError("Cannot expose tasks as this Worker has already called 'exposeTasks'");
  }
  Reflect.set(globalThis, IS_EXPOSED, true);

  // A page has shared memory only if it is cross-origin isolated.
  const memory = "SharedArrayBuffer" in globalThis
    ? new SharedArrayBuffer(CALL_TABLE_SIZE)
    : undefined;
  const runner = new TaskRunner(tasks, port, memory && new CallTable(memory));
  port.onmessage = (event) => runner.handleRequest(event.data as Request);
  // The ID of the call is lost with the message, so only an exit can notify the host.
  port.onmessageerror = () => {
    throw new Error("Cannot deserialize the arguments of a call");
  };
  port.postMessage({ millpond: "ready", memory } satisfies Handshake);
}

/** The entry point of a thread that is started from a URL. */
export async function loadTasks(importModule: () => Promise<object>): Promise<void> {
  const workerData = getWorkerThreads()?.workerData;
  try {
    disableOutputBuffering();
    const tasks = await importModule();
    if (workerData) workerData.millpondLoadingUrl = undefined;
    if (!(IS_EXPOSED in globalThis)) exposeTasks(tasks);
  } catch (error) {
    const handshake: Handshake = { millpond: "failed", error: encodeError(error) };
    getHostPort().postMessage(handshake);
  }
}

function getHostPort(): Port {
  const threads = getWorkerThreads();
  const webScope = "WorkerGlobalScope" in globalThis ? globalThis : undefined;
  const port = threads?.workerData?.millpondPort ?? threads?.parentPort ?? webScope;
  if (port) return port as Port;
  throw new TypeError(
    "Cannot expose tasks as this is the main thread: import the Worker's module with 'import type'",
  );
}
