import type { Clock } from "../../contract/clock.ts";
import { DefaultPooledObject } from "../../contract/default_pooled_object.ts";
import type { DestroyReason } from "../../contract/factory.ts";
import type { PooledObjectState } from "../../contract/pooled_object.ts";
import { POOLED_OBJECT_DATA, type UsageTracking } from "../../contract/pooled_object_data.ts";
import type { WaitGroup } from "../../internal/wait_group.ts";
import type { ListNode } from "../../util/linked_list.ts";
import { ROOT_CONTEXT } from "../../util/runtime.ts";
import type { CreateAttempt } from "./create_attempt.ts";
import type { LeaseState, SharedLeases } from "./lease_state.ts";

// The statuses of an entry. Their order matters: from `DESTROYING` on, it is not usable again.
export const CREATING = 0;
export const IDLE = 1;
/** In the evictor's hooks. The entry keeps its position in the idle list. */
export const TESTING = 2;
/** In the hooks that precede a lease. */
export const ACTIVATING = 3;
export const ACTIVE = 4;
/** In the hooks that precede the idle list. */
export const PASSIVATING = 5;
export const DESTROYING = 6;
/** Destroying the late result of an abandoned `create`, which holds no slot. */
export const DISCARDING = 7;
export const DESTROYED = 8;

/** The public state of each status below `DESTROYING`. */
const PUBLIC_STATES = ["IDLE", "IDLE", "EVICTION", "ALLOCATED", "ALLOCATED", "RETURNING"] as const;
export const JITTER_STEPS = 2 ** 20;

/** The node of an entry in the idle list over all keys. */
export type IdleNode<Entry> = ListNode<IdleNode<Entry>> & { readonly entry: Entry };

/**
 * The record of one pooled object, from the call to `create` to the end of `destroy`. Unless the
 * object is shared, it is also the record of the current lease. `Parent` is `SubPool`.
 */
export class EntryNode<Parent extends { readonly key: unknown }> implements LeaseState {
  // Written by `SubPool`. `NaN` makes V8 store the times as doubles, which it updates in place.
  previous: this | undefined;
  next: this | undefined;
  status: number = CREATING;
  object: unknown;
  /** Defined until the first hooks of the new object have passed or failed. */
  attempt: CreateAttempt | undefined;
  idleNode: IdleNode<this> | undefined;
  createTime = NaN;
  lastBorrowTime = NaN;
  lastReturnTime = NaN;
  /** When its latest create, activation or destroy started. */
  hookStartTime = NaN;

  // Written by `leases.ts`.
  owner: unknown;
  waiter: LeaseState["waiter"];
  origin: LeaseState["origin"];
  /** Defined while the object is active, if `maxLeasesPerObject` is over 1. */
  sharedLeases: SharedLeases<this> | undefined;
  tracking: UsageTracking | undefined;
  useCount = 0;

  /** Its pending hook. Written by `HookRunner`. */
  call: { abandonAfter(delay: number, error: unknown): void } | undefined;
  /** Resolves when the entry is idle or destroyed. Written by `lifecycle.ts`. */
  completion: WaitGroup | undefined;

  readonly subPool: Parent;
  /** The pool's sequence number at the call to `create`. */
  readonly sequence: number;
  /** Its share of `maxLifetimeJitter`, as an integer, which needs no heap allocation. */
  readonly jitter: number = Math.trunc(Math.random() * JITTER_STEPS);
  /** If defined, the entry is destroyed as soon as it has no lease and no pending hook. */
  destroyReason: DestroyReason | undefined;
  #isInvalidatedByUser = false;
  #pooled: DefaultPooledObject<unknown> | undefined;
  #promise: Promise<unknown> | undefined;

  constructor(subPool: Parent, sequence: number) {
    this.subPool = subPool;
    this.sequence = sequence;
  }

  get key(): unknown {
    return this.subPool.key;
  }

  get state(): PooledObjectState {
    if (this.#isInvalidatedByUser || this.status >= DESTROYING) return "INVALID";
    return this.destroyReason === "abandoned" ? "ABANDONED" : PUBLIC_STATES[this.status]!;
  }

  /** Implements `pooled.invalidate()`. Every other value is ignored. */
  set state(state: PooledObjectState) {
    if (state !== "INVALID") return;
    this.#isInvalidatedByUser = true;
    this.markForDestruction("invalidated");
  }

  get borrowedCount(): number {
    return this.useCount + Number(this.status === ACTIVATING);
  }

  /** The result of every borrow that need not wait. It retains no borrower's async context. */
  get promise(): Promise<unknown> {
    return this.#promise ??= ROOT_CONTEXT.runInAsyncScope(Promise.resolve, Promise, this.object);
  }

  /** The public view of this entry. */
  getPooled(clock: Clock): DefaultPooledObject<unknown> {
    if (this.#pooled !== undefined) return this.#pooled;
    const options = { clock, [POOLED_OBJECT_DATA]: this };
    return this.#pooled = new DefaultPooledObject(this.object, options);
  }

  /** The leases of an active entry. */
  listLeases(): LeaseState[] {
    return [...this.sharedLeases?.all ?? [this]];
  }

  /** Sets `destroyReason`. The first reason is kept, but `"abandoned"` replaces any other. */
  markForDestruction(reason: DestroyReason): void {
    if (this.destroyReason === undefined || reason === "abandoned") this.destroyReason = reason;
  }
}
