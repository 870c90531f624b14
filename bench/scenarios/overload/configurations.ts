// The pools that are put under a load.
import { type Clock, GenericObjectPool, type GenericObjectPoolOptions } from "../../../mod.ts";
import { MILLPOND } from "../../runner/scenario.ts";
import { IMPLEMENTATIONS, POOL_SIZE } from "../fixtures/implementations.ts";
import { factory } from "../fixtures/workloads.ts";

/** Runs `job` on an object. `signal` aborts when the client disconnects. */
export type JobRunner = (job: () => Promise<void>, signal: AbortSignal) => Promise<void>;

/** millpond's options, by their names in the tables. Only "with a signal" passes the signal on. */
export const CONFIGURATIONS = {
  "with a signal": {},
  "default": {},
  "maxWait 500": { maxWait: 500 },
  "maxWait 100": { maxWait: 100 },
  "maxWaiters 200": { maxWaiters: 200 },
  "shedLoad": { shedLoad: true },
} satisfies Record<string, GenericObjectPoolOptions>;
export type ConfigurationName = keyof typeof CONFIGURATIONS;

export function createRunner(name: ConfigurationName, clock?: Clock): JobRunner {
  const pool = new GenericObjectPool(factory, {
    ...CONFIGURATIONS[name],
    maxTotal: POOL_SIZE,
    clock,
  });
  return name === "with a signal"
    ? (job, signal) => pool.run(job, { signal })
    : (job) => pool.run(job);
}

const HTTP_CONFIGURATIONS: ConfigurationName[] = ["with a signal", "default", "shedLoad"];
const PEERS = ["generic-pool", "tarn", "sequelize-pool", "lightning-pool"] as const;
/** A borrow timeout that lets a burst through, and still leaves time for the job. */
const PEER_MAX_WAIT_MS = 500;

async function createPeerRunner(name: typeof PEERS[number]): Promise<JobRunner> {
  const config = { create: factory.create, hasTimeout: true, maxWait: PEER_MAX_WAIT_MS };
  const pool = await IMPLEMENTATIONS[name](config);
  return async (job) => {
    const item = await pool.borrow();
    await job();
    pool.release(item);
  };
}

/** Creates each pool that is put behind an HTTP server, by its name in the table. */
export const HTTP_POOLS: Record<string, () => JobRunner | Promise<JobRunner>> = Object.fromEntries([
  ...HTTP_CONFIGURATIONS.map((name) => [`${MILLPOND} ${name}`, () => createRunner(name)]),
  ...PEERS.map((name) => [`${name} ${PEER_MAX_WAIT_MS} ms`, () => createPeerRunner(name)]),
]);
