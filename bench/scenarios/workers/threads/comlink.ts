import { expose, transfer } from "comlink";
import { workerData } from "node:worker_threads";
import * as tasks from "../tasks.ts";

expose({
  ...tasks,
  incrementFirstByte: (bytes: Uint8Array) =>
    transfer(tasks.incrementFirstByte(bytes), [bytes.buffer as ArrayBuffer]),
}, workerData?.port ?? globalThis);
