import { BOOTSTRAP_TEXT } from "./bootstrap_text.ts";
import type { Port, Request, ThreadData } from "./protocol.ts";
import {
  getWorkerThreads,
  type NodePort,
  type NodeWorker,
  type WorkerThreads,
} from "./worker_threads.ts";

/** The host's side of a thread, for a Web Worker and for a `Worker` of `node:worker_threads`. */
export interface Endpoint {
  /** Throws if `request` cannot be cloned. */
  send(request: Request, transferList?: object[]): void;
  /** Sets whether the thread keeps the process alive. */
  setReferenced(isReferenced: boolean): void;
  /** Resolves when the thread has stopped, if the runtime reports that. */
  terminate(): unknown;
}

export interface EndpointListener {
  onMessage(message: unknown): void;
  /** The thread has failed or exited. This can be called more than once. */
  onExit(cause: unknown): void;
}

/** Starts a thread that imports the module at `url`, and serves its exports. */
export function startModuleEndpoint(
  url: string,
  resourceLimits: object | undefined,
  listener: EndpointListener,
): Endpoint {
  const script = `const MODULE_URL = ${JSON.stringify(url)};${BOOTSTRAP_TEXT}`;
  const threads = getWorkerThreads();
  if (threads === undefined) return startBrowserEndpoint(script, listener);
  if (threads.workerData?.millpondLoadingUrl === url) {
    throw new TypeError(
      "Cannot start a thread as the task module calls its own pool while it loads, " +
        "which would start threads without end: move the tasks to a module of their own",
    );
  }
  // A channel is private, unlike `parentPort`, and its last replies can be read after an exit.
  const { port1: port, port2 } = new threads.MessageChannel();
  const workerData: ThreadData = { millpondPort: port2, millpondLoadingUrl: url };
  const worker = new threads.Worker(new URL(`data:text/javascript,${encodeURIComponent(script)}`), {
    ...resourceLimits && { resourceLimits },
    workerData,
    transferList: [port2],
  });
  return connectChannel(threads, worker, port, listener);
}

/** Connects to a Worker whose module calls `exposeTasks`. */
export function connectEndpoint(worker: unknown, listener: EndpointListener): Endpoint {
  const { postMessage, terminate, on } = Object(worker) as Partial<NodeWorker>;
  if (typeof postMessage !== "function" || typeof terminate !== "function") {
    throw new TypeError("Cannot start a thread as the 'source' function must return a Worker");
  }
  if (on === undefined) return connectWebWorker(worker as Worker, listener);
  const nodeWorker = worker as NodeWorker;
  nodeWorker.on("message", (message) => listener.onMessage(message));
  nodeWorker.on("messageerror", () => listener.onExit(createMessageError()));
  listenForExit(nodeWorker, (cause) => listener.onExit(cause));
  return createEndpoint(nodeWorker, nodeWorker);
}

function startBrowserEndpoint(script: string, listener: EndpointListener): Endpoint {
  const url = URL.createObjectURL(new Blob([script], { type: "text/javascript" }));
  try {
    return connectWebWorker(new Worker(url, { type: "module" }), listener);
  } finally {
    URL.revokeObjectURL(url);
  }
}

function connectChannel(
  threads: WorkerThreads,
  worker: NodeWorker,
  port: NodePort,
  listener: EndpointListener,
): Endpoint {
  function receiveQueuedMessages(): void {
    for (let entry; (entry = receiveMessage());) listener.onMessage(entry.message);
  }
  function receiveMessage(): { message: unknown } | undefined {
    try {
      return threads.receiveMessageOnPort(port);
    } catch {
      listener.onExit(createMessageError());
      return undefined;
    }
  }
  // One event for a batch's replies is faster than one for each. On Deno, however, anything but
  // `onmessage` takes over 100 ms to receive a typed array of 1 MB.
  const receivesInBulk = !("Deno" in globalThis);
  port.onmessage = (event) => {
    listener.onMessage(event.data);
    if (receivesInBulk) receiveQueuedMessages();
  };
  port.onmessageerror = () => listener.onExit(createMessageError());
  port.unref();
  listenForExit(worker, (cause) => {
    // The event can overtake the replies that the thread sent before it.
    receiveQueuedMessages();
    port.close();
    listener.onExit(cause);
  });
  return createEndpoint(worker, port);
}

function listenForExit(worker: NodeWorker, onExit: (cause: unknown) => void): void {
  worker.on("error", onExit);
  worker.on("exit", (code) => onExit(new Error(`The thread exited with code ${code}`)));
}

function connectWebWorker(worker: Worker, listener: EndpointListener): Endpoint {
  worker.addEventListener("message", (event) => listener.onMessage(event.data));
  worker.addEventListener("messageerror", () => listener.onExit(createMessageError()));
  worker.addEventListener("error", (event) => {
    // Otherwise the error is also uncaught in the host.
    event.preventDefault();
    listener.onExit(event.error ?? new Error(event.message ?? "The script could not be fetched"));
  });
  // Only Bun has this event.
  worker.addEventListener("close", () => listener.onExit(new Error("The thread exited")));
  return createEndpoint(worker, worker);
}

function createEndpoint(
  worker: Pick<NodeWorker, "terminate"> & Partial<Pick<NodeWorker, "ref" | "unref">>,
  port: Pick<Port, "postMessage">,
): Endpoint {
  return {
    send: (request, transferList) =>
      transferList ? port.postMessage(request, transferList) : port.postMessage(request),
    setReferenced: (isReferenced) => isReferenced ? worker.ref?.() : worker.unref?.(),
    terminate: () => worker.terminate(),
  };
}

function createMessageError(): Error {
  return new Error("Cannot deserialize a reply of the thread");
}
