// The part of `node:worker_threads` that this directory uses. Deno and Bun implement it too, and
// there it has what a Web Worker lacks: `unref` and an `exit` event.
import type { Port, ThreadData } from "./protocol.ts";

/** A `Worker` of `node:worker_threads`. */
export interface NodeWorker {
  postMessage(message: unknown, transferList?: object[]): void;
  on(event: string, listener: (value: unknown) => void): unknown;
  ref(): void;
  unref(): void;
  terminate(): unknown;
}

/** A `MessagePort` of `node:worker_threads`. */
export type NodePort = Port & { unref(): void; close(): void };

export interface WorkerThreads {
  readonly Worker: new (url: URL, options: object) => NodeWorker;
  readonly MessageChannel: new () => { port1: NodePort; port2: NodePort };
  readonly parentPort: NodePort | null;
  readonly workerData: ThreadData | null | undefined;
  isMarkedAsUntransferable(object: object): boolean;
  receiveMessageOnPort(port: NodePort): { message: unknown } | undefined;
}

/** Returns `undefined` in a browser. */
export function getWorkerThreads(): WorkerThreads | undefined {
  const { process } = globalThis as { process?: { getBuiltinModule?(name: string): unknown } };
  return process?.getBuiltinModule?.("node:worker_threads") as WorkerThreads | undefined;
}
