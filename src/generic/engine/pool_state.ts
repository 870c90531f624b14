import type { Clock } from "../../contract/clock.ts";
import { PoolClosedError } from "../../contract/errors.ts";
import type { DestroyReason } from "../../contract/factory.ts";
import { Deadlines } from "../../internal/deadlines.ts";
import { PriorityQueue, type QueueNode } from "../../util/priority_queue.ts";
import type { Settings } from "../settings.ts";
import type { BackoffEvent } from "./backoff.ts";
import { DispatchLoop } from "./dispatch_loop.ts";
import { DESTROYING, JITTER_STEPS } from "./entry.ts";
import { type HookHandler, HookRunner } from "./hook_runner.ts";
import type { LeaseState } from "./lease_state.ts";
import { ObjectRegistry } from "./object_registry.ts";
import { PoolEmitter } from "./pool_emitter.ts";
import { SharedCapacity } from "./shared_capacity.ts";
import { Statistics } from "./statistics.ts";
import { type Entry, type SubPool, Totals, type Waiter } from "./sub_pool.ts";
import type { WaiterHandler } from "./waiter_queue.ts";

/** What the state calls when a promise settles or a timer fires. `PoolCore` supplies it. */
export interface PoolHandler extends HookHandler, WaiterHandler<Waiter> {
  dispatch(now: number | undefined): void;
}

/** A lease under `abandoned`. Its rank is the time of its last known use. */
export type TrackedLease = QueueNode<{ lease: LeaseState; entry: Entry; isReported: boolean }>;

/** The state of one pool, and the conditions that several parts of the engine test. */
export class PoolState {
  /** Written by `PoolCore`. */
  settings: Settings;
  /** Written by `Shutdown`. */
  status: "open" | "draining" | "closed" = "open";
  /** By the id of their key. `PoolCore` adds them, and `dispatch.ts` removes the unused ones. */
  readonly subPools: Map<unknown, SubPool> = new Map();
  /** The sub-pools that have an add request. Written by `minimums.ts`. */
  readonly addingSubPools: Set<SubPool> = new Set();
  /** Those with a non-blocking waiter that needs a shared slot. Written by `admission.ts`. */
  readonly competingSubPools: Set<SubPool> = new Set();
  /** How many waiters settle a microtask late. Written by `waiters.ts`. */
  deferredCount = 0;

  // Written by `leases.ts`.
  /** The leases beyond the first of each shared entry. */
  extraLeaseCount = 0;
  readonly trackedLeases: Map<LeaseState, TrackedLease> = new Map();
  /** The tracked leases that have not been reported, least recently used first. */
  readonly leakQueue: PriorityQueue<TrackedLease> = new PriorityQueue();

  readonly totals: Readonly<Totals> = new Totals();
  readonly capacity: Readonly<SharedCapacity> = new SharedCapacity(this);
  readonly hooks: Readonly<HookRunner> = new HookRunner(this);
  readonly registry: ObjectRegistry = new ObjectRegistry();
  readonly statistics: Statistics = new Statistics();
  readonly events: PoolEmitter = new PoolEmitter();
  readonly handler: PoolHandler;
  readonly loop: DispatchLoop;
  readonly clock: Clock;
  readonly deadlines: Deadlines;
  #sequence = 0;

  constructor(settings: Settings, handler: PoolHandler) {
    this.settings = settings;
    this.handler = handler;
    this.loop = new DispatchLoop(handler.dispatch);
    this.clock = settings.clock;
    this.deadlines = new Deadlines(settings.clock);
  }

  /** Orders arrivals and creates, which a clock cannot. */
  takeSequence(): number {
    return this.#sequence++;
  }

  createClosedError(action: string): PoolClosedError {
    const { displayName } = this.settings;
    return new PoolClosedError(`Cannot ${action} as ${displayName} is ${this.status}`);
  }

  createBackoffEvent(entry: Entry, now: number = this.clock.now()): BackoffEvent {
    const { retryCreate } = this.settings;
    return { createSequence: entry.sequence, sequence: this.#sequence, now, retryCreate };
  }

  /** The entries that have an object and are not being destroyed. */
  listEntries(subPools: Iterable<SubPool> = this.subPools.values()): Entry[] {
    return [...subPools].flatMap(({ entries }) => [...entries.values()])
      .filter(({ status }) => status < DESTROYING);
  }

  /** How many objects the waiters of `subPool` need. */
  countNeededObjects({ waiters }: SubPool): number {
    return Math.ceil(waiters.size / this.settings.maxLeasesPerObject);
  }

  /** Whether a free object of `subPool` will keep its slot: no limit or other key needs it. */
  isUncontended(subPool: SubPool): boolean {
    const { capacity } = this;
    return capacity.demand === 0 && capacity.freeSlotCount >= 0 && subPool.freeSlotCount >= 0;
  }

  /** Why `entry` must get no further lease, if it must not. */
  getRetireReason(entry: Entry, now: number): DestroyReason | undefined {
    if (entry.destroyReason !== undefined) return entry.destroyReason;
    if (this.settings.hasExpiry && this.#isExpired(entry, now)) return "expired";
    return this.status === "closed" ? "closed" : undefined;
  }

  /** The same for an idle entry, which may also have been idle for too long. */
  getIdleRetireReason(entry: Entry, now: number): DestroyReason | undefined {
    const isStale = now - entry.lastReturnTime > this.settings.idleLimit &&
      !this.isAtMinTotal(entry.subPool, now);
    return this.getRetireReason(entry, now) ?? (isStale ? "evicted" : undefined);
  }

  /** Whether the loss of one more object would take `subPool` below `minTotal`. */
  isAtMinTotal(subPool: SubPool, now: number): boolean {
    const objectCount = subPool.liveCount - subPool.creates.size;
    return objectCount <= subPool.limits.minTotalPerKey && this.keepsMinimums(subPool, now);
  }

  /** The minimums of a key lapse once it is unused for the idle limit, unless it is prepared. */
  keepsMinimums(subPool: SubPool, now: number): boolean {
    const { isKeyed, minEvictableIdleTime, softMinEvictableIdleTime } = this.settings;
    const limit = Math.min(minEvictableIdleTime, softMinEvictableIdleTime);
    if (!isKeyed || limit === Infinity || subPool.isPrepared) return true;
    if (subPool.active.size + subPool.waiters.size > 0) return true;
    // An add anticipates borrowers, who get one more period to arrive.
    const { lastLeaseEndTime, lastRejectTime, lastAddTime } = subPool;
    return now - Math.max(lastLeaseEndTime, lastRejectTime, lastAddTime + limit) <= limit;
  }

  #isExpired({ useCount, createTime, jitter }: Entry, now: number): boolean {
    const { maxUses, maxLifetime, maxLifetimeJitter } = this.settings;
    const lifetime = maxLifetime * (1 - maxLifetimeJitter * jitter / JITTER_STEPS);
    return useCount >= maxUses || now - createTime >= lifetime;
  }
}
