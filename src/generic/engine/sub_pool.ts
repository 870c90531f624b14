import type { PooledObjectFactory } from "../../contract/factory.ts";
import type { Deadlines } from "../../internal/deadlines.ts";
import type { WakeTimer } from "../../internal/wake_timer.ts";
import { LinkedList } from "../../util/linked_list.ts";
import { QueueNode } from "../../util/priority_queue.ts";
import type { KeyLimits } from "../settings.ts";
import { Backoff } from "./backoff.ts";
import type { AddRequest, CreateAttempt } from "./create_attempt.ts";
import {
  ACTIVATING,
  ACTIVE,
  CREATING,
  DESTROYED,
  DESTROYING,
  DISCARDING,
  EntryNode,
  IDLE,
  type IdleNode,
  PASSIVATING,
  TESTING,
} from "./entry.ts";
import { SharingQueue } from "./lease_state.ts";
import { PendingHooks } from "./pending_hooks.ts";
import { type WaiterNode, WaiterQueue } from "./waiter_queue.ts";

export type Entry = EntryNode<SubPool>;
export type Waiter = WaiterNode<SubPool>;

/** The sums over all sub-pools. Only `SubPool` writes them. */
export class Totals {
  /** The entries that hold a slot, from the call to `create` to the end of `destroy`. */
  size = 0;
  creatingCount = 0;
  idleCount = 0;
  activeCount = 0;
  /** The active, shared entries that accept no more leases. */
  retiringCount = 0;
  waiterCount = 0;
  /** The sub-pool of the idle entry that is under test. No other key can take that slot yet. */
  testedSubPool: SubPool | undefined;
  /** The idle entries of a keyed pool, longest idle first. */
  readonly idle: LinkedList<IdleNode<Entry>> = new LinkedList();
  readonly destroys: Readonly<PendingHooks<Entry>> = new PendingHooks();
}

/** What a sub-pool is constructed from. The `key` and `id` of a plain pool are undefined. */
type SubPoolInit = Pick<SubPool, "key" | "id" | "factory" | "limits">;

/**
 * The entries and waiters of one key. A plain pool has one sub-pool. It keeps the lists and counts
 * consistent with the status of each entry, takes no decision and calls no user code.
 */
export class SubPool {
  readonly key: unknown;
  /** The result of `keyOf(key)`, or else `key`. */
  readonly id: unknown;
  readonly factory: PooledObjectFactory<unknown>;
  /** The entries that have an `attempt`. */
  readonly newEntries: Set<Entry> = new Set();
  readonly creates: Readonly<PendingHooks<Entry>> = new PendingHooks();
  readonly activations: Readonly<PendingHooks<Entry>> = new PendingHooks();
  /** Longest idle first. */
  readonly idle: LinkedList<Entry> = new LinkedList();
  /** Longest active first. */
  readonly active: LinkedList<Entry> = new LinkedList();
  /** The active entries that accept more leases, under `maxLeasesPerObject`. */
  readonly sharing: SharingQueue<Entry> = new SharingQueue();
  readonly waiters: Readonly<WaiterQueue<Waiter>>;
  readonly backoff: Readonly<Backoff> = new Backoff();

  /** By their object. Written by `ObjectRegistry`. */
  readonly entries: Map<unknown, Entry> = new Map();
  /** Written by `PoolCore`. */
  limits: KeyLimits;
  /** Written by `DispatchLoop`. */
  isDirty = false;
  /** Written by `leases.ts`. */
  lastLeaseEndTime = -Infinity;
  /** Written by `waiters.ts`. */
  lastRejectTime = -Infinity;
  /** Since when it has had a blocked waiter without interruption. Written by `admission.ts`. */
  blockedSince = Infinity;

  // Written by `dispatch.ts`.
  wakeTimer: WakeTimer | undefined;
  isRemoved = false;

  // Written by `SharedCapacity`.
  readonly capacityRequest: QueueNode<SubPool> = new QueueNode(this);
  /** How many creates could start for its waiters, if there were no shared limit. */
  demand = 0;
  /** The sequence number of its latest grant or yield. */
  lastTurn = 0;

  // Written by `minimums.ts`.
  readonly addRequests: LinkedList<AddRequest> = new LinkedList();
  lastAddTime = -Infinity;
  /** Whether `preparePool` has been called for it. */
  isPrepared = false;

  readonly #totals: Totals;
  #size = 0;
  #destroyingCount = 0;
  #retiringCount = 0;

  constructor({ key, id, factory, limits }: SubPoolInit, totals: Totals, deadlines: Deadlines) {
    this.key = key;
    this.id = id;
    this.factory = factory;
    this.limits = limits;
    this.waiters = new WaiterQueue(deadlines);
    this.#totals = totals;
  }

  /** How many slots its entries hold. */
  get size(): number {
    return this.#size;
  }

  /** How many entries hold a slot and are not being destroyed. */
  get liveCount(): number {
    return this.#size - this.#destroyingCount;
  }

  /** How many live entries may still get a lease. */
  get usableCount(): number {
    return this.liveCount - this.#retiringCount;
  }

  /** Negative if the limit has been lowered. */
  get freeSlotCount(): number {
    return this.limits.maxTotalPerKey - this.#size;
  }

  get isOverLimit(): boolean {
    return this.usableCount > this.limits.maxTotalPerKey;
  }

  /** How many pending hooks are expected to produce an object for a waiter. */
  get expectedCount(): number {
    return this.creates.expected.size + this.activations.expected.size;
  }

  /** The newest idle entry if `isLifo`, or else the oldest. It skips the one that is under test. */
  peekIdle(isLifo: boolean): Entry | undefined {
    const entry = isLifo ? this.idle.last : this.idle.first;
    if (entry?.status !== TESTING) return entry;
    return isLifo ? entry.previous : entry.next;
  }

  addWaiter(waiter: Waiter, isArrival: boolean): void {
    this.waiters.push(waiter, isArrival);
    this.#totals.waiterCount++;
  }

  removeWaiter(waiter: Waiter): void {
    this.waiters.remove(waiter);
    this.#totals.waiterCount--;
  }

  /** Takes a slot for a new entry, whose status is `CREATING`. */
  addEntry(attempt: CreateAttempt, sequence: number, now: number): Entry {
    const entry: Entry = new EntryNode(this, sequence);
    entry.attempt = attempt;
    entry.hookStartTime = now;
    this.newEntries.add(entry);
    this.creates.add(entry);
    this.#totals.creatingCount++;
    this.#changeSize(1);
    return entry;
  }

  /** Stores the result of `create`. If that was abandoned, it returns a new entry with no slot. */
  addObject(entry: Entry, object: unknown, now: number): Entry {
    if (entry.status === CREATING) this.moveToPassivating(entry);
    else {
      entry = new EntryNode<SubPool>(this, entry.sequence);
      entry.status = DISCARDING;
    }
    entry.object = object;
    entry.createTime = entry.lastBorrowTime = entry.lastReturnTime = now;
    return entry;
  }

  endAttempt(entry: Entry): CreateAttempt {
    const attempt = entry.attempt!;
    entry.attempt = undefined;
    this.newEntries.delete(entry);
    return attempt;
  }

  moveToIdle(entry: Entry, now: number): void {
    this.#changeStatus(entry, IDLE);
    entry.lastReturnTime = now;
    this.idle.push(entry);
    this.#totals.idleCount++;
    this.activations.recordOvertake(now);
    // Only a keyed pool needs the list over all keys.
    if (this.key === undefined) return;
    this.#totals.idle.push(entry.idleNode ??= { previous: undefined, next: undefined, entry });
  }

  setTesting(entry: Entry, isTesting: boolean): void {
    entry.status = isTesting ? TESTING : IDLE;
    this.#totals.testedSubPool = isTesting ? this : undefined;
  }

  moveToActivating(entry: Entry, now: number): void {
    this.#changeStatus(entry, ACTIVATING);
    entry.lastBorrowTime = entry.hookStartTime = now;
    this.activations.add(entry);
  }

  moveToActive(entry: Entry, now: number): void {
    this.#changeStatus(entry, ACTIVE);
    entry.lastBorrowTime = now;
    this.active.push(entry);
    this.#totals.activeCount++;
  }

  /** @param returnTime Given if the entry is about to be lent again without being idle. */
  moveToPassivating(entry: Entry, returnTime = entry.lastReturnTime): void {
    this.#changeStatus(entry, PASSIVATING);
    entry.lastReturnTime = returnTime;
  }

  moveToDestroying(entry: Entry, now: number): void {
    this.#changeStatus(entry, DESTROYING);
    entry.hookStartTime = now;
    this.#totals.destroys.add(entry);
    this.#destroyingCount++;
  }

  /** Frees the slot of `entry`. */
  moveToDestroyed(entry: Entry): void {
    if (entry.status !== DISCARDING) this.#changeSize(-1);
    this.#changeStatus(entry, DESTROYED);
  }

  /** Stops relying on the pending create or activation of `entry`, if it has one. */
  markStalled(entry: Entry): void {
    if (entry.status === CREATING) this.creates.markStalled(entry);
    else if (entry.status === ACTIVATING) this.activations.markStalled(entry);
  }

  /** Grants no more leases on `entry`, if it is active and shared. */
  stopSharing({ sharedLeases }: Entry): void {
    if (sharedLeases === undefined || !this.sharing.has(sharedLeases)) return;
    this.sharing.setLeaseCount(sharedLeases, 0);
    this.#retiringCount++;
    this.#totals.retiringCount++;
  }

  /** Follows the end of the last lease of a shared entry. */
  endSharing(entry: Entry): void {
    this.stopSharing(entry);
    this.#retiringCount--;
    this.#totals.retiringCount--;
  }

  /** Removes `entry` from the list and the count of its old status. */
  #changeStatus(entry: Entry, status: number): void {
    const oldStatus = entry.status;
    entry.status = status;
    if (oldStatus === ACTIVE) {
      this.active.remove(entry);
      this.#totals.activeCount--;
    } else if (oldStatus === IDLE || oldStatus === TESTING) {
      this.idle.remove(entry);
      this.#totals.idleCount--;
      if (oldStatus === TESTING) this.#totals.testedSubPool = undefined;
      if (entry.idleNode !== undefined) this.#totals.idle.remove(entry.idleNode);
    } else if (oldStatus === ACTIVATING) this.activations.remove(entry);
    else if (oldStatus === CREATING) {
      this.creates.remove(entry);
      this.#totals.creatingCount--;
    } else if (oldStatus === DESTROYING) {
      this.#totals.destroys.remove(entry);
      this.#destroyingCount--;
    }
  }

  #changeSize(delta: number): void {
    this.#size += delta;
    this.#totals.size += delta;
  }
}
