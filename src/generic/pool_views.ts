// What the plain and the keyed pool show of their engine, to users and to jobs.

import { JobContext } from "../jobs/job_context.ts";
import type { Fields } from "../util/inspect.ts";
import { CURRENT_CONTEXT } from "../util/runtime.ts";
import type { PoolState } from "./engine/pool_state.ts";
import type { PoolStats } from "./stats.ts";

export function countLeases({ totals, extraLeaseCount }: PoolState): number {
  return totals.activeCount + extraLeaseCount;
}

export function getStats(pool: PoolState, jobContext: JobContext): PoolStats {
  const { totals } = pool;
  return {
    numActive: totals.activeCount,
    numLeases: countLeases(pool),
    numIdle: totals.idleCount,
    numWaiters: totals.waiterCount,
    numTotal: totals.size,
    numCreating: totals.creatingCount,
    ...pool.statistics.createSnapshot(),
    cutShortCount: jobContext.abortedCount,
  };
}

/** What `console.log` and `JSON.stringify` show. */
export function getSummary(pool: PoolState): Fields {
  const { settings, status, totals } = pool;
  const { maxTotal, maxTotalPerKey } = settings.options;
  return {
    name: settings.name,
    state: status,
    maxTotal: maxTotal as number,
    maxTotalPerKey: typeof maxTotalPerKey === "number" ? maxTotalPerKey : undefined,
    numActive: totals.activeCount,
    numLeases: settings.maxLeasesPerObject > 1 ? countLeases(pool) : undefined,
    numIdle: totals.idleCount,
    numWaiters: totals.waiterCount,
    numTotal: totals.size,
  };
}

export function createJobContext(pool: PoolState): JobContext {
  const { clock, events } = pool;
  return new JobContext({
    clock,
    getDisplayName: () => pool.settings.displayName,
    getJobDefaults: () => pool.settings.jobDefaults,
    emitError: (error) => events.emitError(error),
    hasJobListener: () => events.has("job"),
    emitJob: (event, key) => events.emitForKey(key, "job", event, CURRENT_CONTEXT),
  });
}
