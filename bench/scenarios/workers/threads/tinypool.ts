import { Tinypool } from "tinypool";
import * as tasks from "../tasks.ts";

export * from "../tasks.ts";

export function incrementFirstByte(bytes: Uint8Array): unknown {
  return Tinypool.move(tasks.incrementFirstByte(bytes) as never);
}

export default tasks.double;
