// The server of ../postgres, as one of many processes that share a limit on connections. Set
// DATABASE_URL, REDIS_URL and FLEET_LIMIT, and run `deno run -A main.ts` or `bun main.ts`.
import process from "node:process";
import { sharedLimitFactory } from "@millpond/pool";
import { createPool } from "../postgres/clients.ts";
import { getNumericSetting, getSetting } from "../postgres/host.ts";
import { serve } from "../postgres/server.ts";
import {
  assertNoEviction,
  connectRedis,
  EvictionPolicyError,
  RedisPermit,
} from "./redis_permit.ts";

const limit = getNumericSetting("FLEET_LIMIT");
const lockTimeout = getNumericSetting("PERMIT_TIMEOUT", 30_000);
const shortestLockTimeout = Math.min(
  lockTimeout,
  getNumericSetting("SHORTEST_PERMIT_TIMEOUT", lockTimeout),
);

const pool = createPool({
  wrapFactory: (factory) =>
    // A permit is released only when its connection closes, so this bounds a new process's wait.
    sharedLimitFactory(factory, createPermit, {
      maxHoldTime: getNumericSetting("MAX_HOLD_TIME", 60_000),
    }),
  // One permit request at a time, so that a long queue here does not starve other processes.
  maxConcurrentCreates: 1,
});

const redis = connectRedis(getSetting("REDIS_URL"), shortestLockTimeout);
redis.on("error", (error) => console.error(`Redis error: ${error}`));
// Every `acquire` repeats this check. Here it also fails a deployment on the wrong Redis.
redis.once("ready", () => {
  assertNoEviction(redis).catch((error) => {
    if (!(error instanceof EvictionPolicyError)) return;
    console.error(`Cannot start as ${error.message}`);
    process.exit(2);
  });
});

function createPermit(): RedisPermit {
  return new RedisPermit(redis, {
    key: "postgres",
    limit,
    lockTimeout,
    shortestLockTimeout,
    // A process with fewer connections polls more often, and so is likelier to get a free permit.
    retryInterval: 10 + 20 * pool.totalCount,
    // An active client is destroyed on its return. An idle one would stay connected without this.
    onLockLost() {
      console.error("Lost a permit");
      if (!pool.ending) pool.objectPool.clear();
    },
  });
}

await serve(pool);
redis.disconnect();
