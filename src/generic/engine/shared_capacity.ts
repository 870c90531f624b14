import { PriorityQueue, type QueueNode } from "../../util/priority_queue.ts";
import type { Settings } from "../settings.ts";
import { LONG_HEDGE_DELAY } from "./pending_hooks.ts";
import type { Entry, SubPool, Totals } from "./sub_pool.ts";

/** An entry serves its key for this multiple of the create or destroy time before it yields. */
const QUANTUM_FACTOR = 4;
const MAX_QUANTUM = 1000;
/** With this many slots free or about to be, no entry yields. It bounds the cost of `mustYield`. */
const MAX_SCAN_LENGTH = 32;

interface CapacityHost {
  readonly settings: Settings;
  readonly totals: Readonly<Totals>;
  takeSequence(): number;
  countNeededObjects(subPool: SubPool): number;
}

/**
 * Divides `maxTotal` and `maxConcurrentCreates` between the sub-pools. A slot goes to the waiting
 * key with the fewest objects, and ties take turns. Speculative creates follow, then adds and
 * refills.
 */
export class SharedCapacity {
  /** How many creates the waiters of all keys need. */
  demand = 0;
  readonly #host: CapacityHost;
  readonly #waiterRequests = new PriorityQueue<QueueNode<SubPool>>();
  /** The requests of the sub-pools that have no `demand`. */
  readonly #idleRequests = new PriorityQueue<QueueNode<SubPool>>();

  constructor(host: CapacityHost) {
    this.#host = host;
  }

  /** How many slots the `maxTotal` of a keyed pool leaves. Negative if that has been lowered. */
  get freeSlotCount(): number {
    return this.#host.settings.maxTotal - this.#host.totals.size;
  }

  /** Whether `maxTotal` has been lowered, and more objects must be destroyed to meet it. */
  get isOverLimit(): boolean {
    const { destroys, retiringCount } = this.#host.totals;
    return this.freeSlotCount + destroys.size + retiringCount < 0;
  }

  /** The sub-pool whose waiter is next in line, if there is a slot that can be freed for it. */
  get nextInLine(): SubPool | undefined {
    return this.#obtainableSlotCount > 0 ? this.#waiterRequests.first?.owner : undefined;
  }

  /**
   * @param demand How many creates could start for the waiters of `subPool`.
   * @param needsIdleObject Whether an add request or a minimum needs a create.
   */
  updateRequest(subPool: SubPool, demand: number, needsIdleObject: boolean): void {
    const { capacityRequest: request, creates } = subPool;
    (subPool.demand > 0 ? this.#waiterRequests : this.#idleRequests).remove(request);
    this.demand += demand - subPool.demand;
    subPool.demand = demand;
    if (demand > 0) {
      const rank = this.#isSpeculative(subPool) ? Infinity : subPool.liveCount;
      // Among equals, the key that has waited longest since its last turn goes first.
      const order = Math.max(subPool.lastTurn, subPool.waiters.first!.order);
      this.#waiterRequests.setPriority(request, rank, order);
    } else if (needsIdleObject) this.#idleRequests.setPriority(request, creates.size, 0);
  }

  /** The sub-pool that may start a create now. */
  takeGrant(): SubPool | undefined {
    if (this.freeSlotCount <= 0) return undefined;
    const forWaiter = this.#waiterRequests.first?.owner;
    if (forWaiter !== undefined && this.#getLimit(this.#isSpeculative(forWaiter)) > 0) {
      forWaiter.lastTurn = this.#host.takeSequence();
      return forWaiter;
    }
    const forIdle = this.#idleRequests.first?.owner;
    if (forIdle === undefined) return undefined;
    const reservedCount = Number(this.#isIdleCreateSpeculative(forIdle));
    return Math.min(this.#createLimit, this.freeSlotCount) > reservedCount ? forIdle : undefined;
  }

  /** Whether a waiter needs a slot that only the destruction of an idle object can free. */
  get needsSlot(): boolean {
    const subPool = this.#waiterRequests.first?.owner;
    if (subPool === undefined || this.freeSlotCount > 0) return false;
    const limit = this.#getLimit(this.#isSpeculative(subPool));
    const expectedSlotCount = this.freeSlotCount + this.#host.totals.destroys.expected.size;
    return limit > 0 && expectedSlotCount < Math.min(this.demand, limit);
  }

  /**
   * Whether `entry`, which a waiter of its own key needs, must free its slot for a key that has no
   * object, or at least two fewer.
   */
  mustYield({ subPool, createTime }: Entry, now: number): boolean {
    const hasOtherDemand = this.demand > subPool.demand;
    if (!hasOtherDemand) return false;
    const { destroys, idleCount, retiringCount, testedSubPool = subPool } = this.#host.totals;
    const switchTime = Math.max(subPool.creates.usualDuration, destroys.usualDuration);
    if (now - createTime < Math.min(MAX_QUANTUM, QUANTUM_FACTOR * switchTime)) return false;
    const otherIdleCount = idleCount - subPool.idle.size - Number(testedSubPool !== subPool);
    // The slots that other keys can get without this entry.
    let slotCount = this.freeSlotCount + destroys.expected.size + retiringCount + otherIdleCount;
    if (slotCount >= Math.min(this.demand, this.#createLimit, MAX_SCAN_LENGTH)) return false;
    // Those slots go first to the keys with fewer than `share` objects. Each of those needs at
    // least one, so `slotCount + 1` of them, besides `subPool`, are enough to show a shortage.
    const share = Math.max(subPool.usableCount - 1, 1);
    const requests = this.#waiterRequests.getPreceding({ rank: share, order: -1 }, slotCount + 2);
    for (const { owner } of requests) {
      if (owner !== subPool) slotCount -= Math.min(owner.demand, share - owner.liveCount);
    }
    if (slotCount < 0) subPool.lastTurn = this.#host.takeSequence();
    return slotCount < 0;
  }

  /** How many more creates `maxConcurrentCreates` allows. */
  get #createLimit(): number {
    return this.#host.settings.maxConcurrentCreates - this.#host.totals.creatingCount;
  }

  /** The free slots, and those that a destroy is freeing or could free. */
  get #obtainableSlotCount(): number {
    return this.freeSlotCount + this.#host.totals.idleCount + this.#host.totals.destroys.size;
  }

  /**
   * How many creates could start for waiters. A speculative create never takes the last slot of a
   * shared limit, or one key whose host is down would starve the others.
   */
  #getLimit(isSpeculative: boolean): number {
    return Math.min(this.#createLimit, this.#obtainableSlotCount) - Number(isSpeculative);
  }

  /** Whether every waiter of a key has a hook that may hang, and creates fill half of a limit. */
  #isSpeculative(subPool: SubPool): boolean {
    const { settings: { isKeyed, maxTotal, maxConcurrentCreates }, totals } = this.#host;
    const isCrowded = totals.creatingCount + 1 >= Math.min(maxTotal, maxConcurrentCreates) / 2;
    const coveredCount = subPool.creates.size + subPool.activations.expected.size;
    return isKeyed && isCrowded && coveredCount >= this.#host.countNeededObjects(subPool);
  }

  /** Whether a refill would join another create of its key, or an add one that may hang. */
  #isIdleCreateSpeculative({ creates, addRequests }: SubPool): boolean {
    if (!this.#host.settings.isKeyed || creates.size === 0) return false;
    if (addRequests.size === 0 || creates.size > creates.expected.size) return true;
    return this.#host.settings.clock.now() - creates.expected.first!.hookStartTime >=
      LONG_HEDGE_DELAY;
  }
}
