import { move } from "piscina";
import * as tasks from "../tasks.ts";

export * from "../tasks.ts";

export function incrementFirstByte(bytes: Uint8Array): unknown {
  return move(tasks.incrementFirstByte(bytes) as never);
}

export default tasks.double;
