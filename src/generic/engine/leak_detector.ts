// Implements the `abandoned` option. A search examines only the leases that may be overdue.

import { notifyOwner } from "../../internal/revocation.ts";
import { CallSite } from "../../util/call_site.ts";
import { ROOT_CONTEXT } from "../../util/runtime.ts";
import { formatSites } from "./borrow_errors.ts";
import { returnSharedLease } from "./borrowing.ts";
import type { SharedLease } from "./lease_state.ts";
import { revokeEntry } from "./lifecycle.ts";
import type { PoolState, TrackedLease } from "./pool_state.ts";
import type { Entry, SubPool } from "./sub_pool.ts";

/** Applies `removeAbandonedOnBorrow`. Returns the borrow site if `logAbandoned` is set. */
export function prepareBorrow(pool: PoolState, subPool: SubPool): CallSite | undefined {
  const { settings: { abandoned, isKeyed, maxTotal }, totals } = pool;
  const { idle, active, limits } = subPool;
  const isScarce = isNearlyExhausted(idle.size, active.size, limits.maxTotalPerKey) ||
    (isKeyed && isNearlyExhausted(totals.idleCount, totals.activeCount, maxTotal));
  if (abandoned!.removeAbandonedOnBorrow && isScarce) sweepLeases(pool, true);
  return abandoned!.logAbandoned ? new CallSite() : undefined;
}

/** The search of an eviction run. Returns the entries of the overdue leases. */
export function detectLeaks(pool: PoolState): Entry[] {
  const { abandoned } = pool.settings;
  if (abandoned === undefined) return [];
  const shouldReclaim = abandoned.removeAbandonedOnMaintenance;
  const isLeftToBorrows = abandoned.removeAbandonedOnBorrow && !shouldReclaim;
  return isLeftToBorrows ? [] : sweepLeases(pool, shouldReclaim);
}

/** The margins are those of Commons Pool. */
function isNearlyExhausted(idleCount: number, activeCount: number, limit: number): boolean {
  return idleCount < 2 && (limit === Infinity || activeCount > limit - 3);
}

/** User code that has run during the search may have ended a lease. */
function isCurrent(pool: PoolState, node: TrackedLease): boolean {
  return pool.trackedLeases.get(node.owner.lease) === node;
}

function sweepLeases(pool: PoolState, shouldReclaim: boolean): Entry[] {
  const now = pool.clock.now();
  const nodes = takeUnusedSince(pool, now - pool.settings.abandoned!.removeAbandonedTimeout);
  pool.loop.runBatch(() => {
    for (const node of nodes) {
      if (!isCurrent(pool, node) || (node.owner.isReported && !shouldReclaim)) continue;
      if (shouldReclaim) node.owner.entry.markForDestruction("abandoned");
      reportLease(pool, node, now - node.rank, shouldReclaim);
      if (shouldReclaim && isCurrent(pool, node)) reclaimLease(pool, node);
    }
  });
  return nodes.map(({ owner }) => owner.entry);
}

function takeUnusedSince(pool: PoolState, cutoffTime: number): TrackedLease[] {
  const nodes = [];
  for (let node; (node = pool.leakQueue.first) && node.rank <= cutoffTime;) {
    const pooled = node.owner.entry.getPooled(pool.clock);
    const lastUsedTime = ROOT_CONTEXT.runInAsyncScope(() => pooled.lastUsedTime);
    if (!isCurrent(pool, node)) continue;
    pool.leakQueue.setPriority(node, Math.max(node.rank, lastUsedTime), 0);
    if (node.rank > cutoffTime) continue;
    pool.leakQueue.remove(node);
    nodes.push(node);
  }
  return nodes;
}

function reportLease(
  pool: PoolState,
  node: TrackedLease,
  duration: number,
  reclaimed: boolean,
): void {
  const { events, settings: { abandoned, displayName } } = pool;
  const { lease, entry } = node.owner;
  node.owner.isReported = true;
  if (abandoned?.logAbandoned) {
    // The leases of a shared object have different sites.
    entry.tracking!.borrowSite = lease.origin?.site;
    const message = `A lease from ${displayName} has been unused for ${Math.round(duration)} ms, ` +
      `and ${reclaimed ? "is reclaimed" : "may have leaked"}${formatSites(entry)}`;
    events.runCallback(() => abandoned.logWriter(message));
  }
  events.emitForKey(entry.key, "abandoned", { object: entry.object, duration, reclaimed });
}

/** Revokes an abandoned lease, and no other lease of its entry. */
function reclaimLease(pool: PoolState, { owner: { lease, entry } }: TrackedLease): void {
  if (lease === entry) return void revokeEntry(pool, entry, { reason: "abandoned" });
  const { owner } = lease;
  returnSharedLease(pool, entry, lease as SharedLease, true);
  notifyOwner(owner, { reason: "abandoned" });
}
