import type { LeaseRecord } from "../../internal/lease_record.ts";
import type { CallSite } from "../../util/call_site.ts";
import { LinkedList } from "../../util/linked_list.ts";
import { PriorityQueue, QueueNode, type SortKey } from "../../util/priority_queue.ts";

/** Leases that start within this many milliseconds are taken to be bound in the same order. */
const BIND_WINDOW = 10;

/** What only some borrows record about their call. */
export interface BorrowOrigin {
  /** The caller's key, if there is a `keyOf`. It identifies the lease even after a mutation. */
  readonly key?: unknown;
  /** The caller's stack, under `logAbandoned`. */
  readonly site?: CallSite | undefined;
  /** See `WaiterAccess`. */
  readonly tag?: unknown;
}

/** One lease. `leases.ts` sets these fields, and clears them when it ends. */
export interface LeaseState extends LeaseRecord {
  /** The `Lease` or proxy that is bound to it. A bare `borrowObject` has none. */
  owner: unknown;
  /** The waiter that it was granted to, unless the borrow did not wait. */
  waiter: (SortKey & { startTime: number; signal: AbortSignal | undefined }) | undefined;
  origin: BorrowOrigin | undefined;
}

/** One of the concurrent leases of a shared entry. */
export interface SharedLease extends LeaseState {
  previous: SharedLease | undefined;
  next: SharedLease | undefined;
  readonly startTime: number;
}

/** The leases of one shared entry, which is the `owner` of this node in a `SharingQueue`. */
export class SharedLeases<Entry> extends QueueNode<Entry> {
  /** Oldest first. */
  readonly all: Set<SharedLease> = new Set();
  readonly #unbound = new LinkedList<SharedLease>();
  /** The leases that their owners are about to return, with whether to retire the object. */
  readonly #selected = new Map<SharedLease, boolean>();

  /** The lease that `returnObject` ends: one that its owner has selected, or else a bare one. */
  get nextToReturn(): SharedLease | undefined {
    return this.#selected.keys().next().value ?? this.#unbound.last;
  }

  isBroken(lease: SharedLease): boolean {
    return this.#selected.get(lease) === true;
  }

  add(key: unknown, startTime: number): SharedLease {
    const selectForReturn = (shouldRetire: boolean) => {
      if (this.all.has(lease)) this.#selected.set(lease, shouldRetire);
    };
    const lease = { key, startTime, selectForReturn } as SharedLease;
    this.all.add(lease);
    this.#unbound.push(lease);
    return lease;
  }

  /** Takes the lease that a borrower has just received, and not an older bare one. */
  takeUnbound(): SharedLease | undefined {
    const { first, last } = this.#unbound;
    if (first === undefined || last === undefined) return undefined;
    const lease = last.startTime - first.startTime <= BIND_WINDOW ? first : last;
    this.#unbound.remove(lease);
    return lease;
  }

  remove(lease: SharedLease): void {
    this.all.delete(lease);
    this.#unbound.remove(lease);
    this.#selected.delete(lease);
  }
}

/** The active entries of one key that accept more leases, least loaded first. */
export class SharingQueue<Entry> {
  /** The rank of a node is its lease count while it is queued, and otherwise 0. */
  readonly #queue = new PriorityQueue<QueueNode<Entry>>();
  #leaseCount = 0;

  /** The least loaded entry, unless it is full. */
  peek(maxLeases: number): Entry | undefined {
    const { first } = this.#queue;
    return first !== undefined && first.rank < maxLeases ? first.owner : undefined;
  }

  countFreeLeases(maxLeases: number): number {
    return Math.max(0, this.#queue.size * maxLeases - this.#leaseCount);
  }

  has(leases: SharedLeases<Entry>): boolean {
    return leases.rank > 0;
  }

  /** With a `leaseCount` of 0, removes the entry. */
  setLeaseCount(leases: SharedLeases<Entry>, leaseCount: number): void {
    this.#leaseCount += leaseCount - leases.rank;
    this.#queue.setPriority(leases, leaseCount, 0);
    if (leaseCount === 0) this.#queue.remove(leases);
  }
}
