import type { TaskContext } from "../../../../mod.ts";
import * as tasks from "../tasks.ts";

export * from "../tasks.ts";

export function incrementFirstByte(this: TaskContext, bytes: Uint8Array): Uint8Array {
  this.transfer(bytes.buffer);
  return tasks.incrementFirstByte(bytes);
}
