import { GenericObjectPool } from "@millpond/pool";
import process from "node:process";
import { connect, type Redis } from "./connect.ts";

const url = new URL(process.env.REDIS_URL ?? "redis://127.0.0.1:6379");

export const pool: GenericObjectPool<Redis> = new GenericObjectPool({
  create: ({ signal, invalidate }) => connect(url, { signal, onClose: invalidate }),
  destroy: (redis) => redis.close(),
}, { name: "redis", maxTotal: 50, maxWait: 5_000 });

/** Waits for the next item of a list. Resolves with `[list, item]`, or `null` after `seconds`. */
export function popItem(list: string, seconds: number, signal: AbortSignal): Promise<unknown> {
  // Redis replies after `seconds` at the latest, so a longer wait means that it is unresponsive.
  const timeout = (seconds + 3) * 1000;
  return pool.run((redis) => redis.send("BLPOP", [list, `${seconds}`]), { signal, timeout });
}
