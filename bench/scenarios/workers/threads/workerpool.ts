import workerpool from "workerpool";
import * as tasks from "../tasks.ts";

workerpool.worker({
  ...tasks,
  incrementFirstByte: (bytes: Uint8Array) =>
    new workerpool.Transfer(tasks.incrementFirstByte(bytes), [bytes.buffer as ArrayBuffer]),
});
