import type { Deadline, Deadlines } from "../../internal/deadlines.ts";
import { LinkedList } from "../../util/linked_list.ts";
import {
  NOT_IN_HEAP,
  precedes,
  PriorityQueue,
  QueueNode,
  type SortKey,
} from "../../util/priority_queue.ts";
import { RESOLVED } from "../../util/promises.ts";
import type { AsyncContext } from "../../util/runtime.ts";
import type { BorrowOrigin } from "./lease_state.ts";

/** The distance between the sort keys of consecutive batches under overload. */
const BATCH_STRIDE = 2 ** 24;

/** Receives the events that end a wait early. */
export interface WaiterHandler<Waiter> {
  abortWaiter(waiter: Waiter, reason: unknown): void;
  timeOutWaiter(waiter: Waiter): void;
}

/** The fields that most waiters do not need. */
interface WaiterExtras<Waiter> {
  /** The async context of its listeners. Written by `borrowing.ts`. */
  context?: AsyncContext;
  /** Whether it had to wait for more than an activation. Written by `borrowing.ts`. */
  hadNoObject?: boolean;
  /** How many objects created in its wait have failed. Written by `create_failures.ts`. */
  failureCount?: number;
  /** Written by `admission.ts`. */
  shedDeadline?: Deadline;
  // Written by `WaiterQueue`.
  nonBlockingNode?: QueueNode<Waiter>;
  overloadNode?: QueueNode<Waiter>;
}

/** A pending borrow. `Parent` is `SubPool`. */
export class WaiterNode<Parent> {
  // Written by `WaiterQueue`.
  previous: this | undefined;
  next: this | undefined;
  index = NOT_IN_HEAP;
  /** Defined unless the waiter is in the FIFO list, which shares one deadline. */
  deadline: Deadline | undefined;
  expiryTime = NaN;

  // Written by `createWaiter`.
  /** The negated `priority`. */
  rank = 0;
  /** The pool's sequence number at its arrival. */
  order = 0;
  startTime = NaN;
  maxWait = 0;
  mayBlock = true;
  signal: AbortSignal | undefined;
  origin: BorrowOrigin | undefined;
  resolve!: (object: unknown) => void;
  reject!: (reason: unknown) => void;

  extras: WaiterExtras<this> | undefined;
  readonly subPool: Parent;
  readonly #handler: WaiterHandler<WaiterNode<Parent>>;

  constructor(subPool: Parent, handler: WaiterHandler<WaiterNode<Parent>>) {
    this.subPool = subPool;
    this.#handler = handler;
  }

  get tag(): unknown {
    return this.origin?.tag;
  }

  abort(reason: unknown): void {
    this.#handler.abortWaiter(this, reason);
  }

  expire(): void {
    this.#handler.timeOutWaiter(this);
  }
}

/**
 * The waiters of one key, by priority and then by arrival. Most also expire in that order, so they
 * form a FIFO list with one deadline. Any other has its own deadline.
 */
export class WaiterQueue<Waiter extends WaiterNode<unknown>> {
  size = 0;
  /** The waiters with `blockWhenExhausted: false`, in reverse order. Undefined if there is none. */
  nonBlocking: PriorityQueue<QueueNode<Waiter>> | undefined;
  readonly #fifo = new LinkedList<Waiter>();
  readonly #others = new PriorityQueue<Waiter>();
  /** No later than the deadline of the first waiter in the FIFO list. */
  readonly #deadline: Deadline = new QueueNode(this);
  readonly #deadlines: Deadlines;
  /** The waiters that arrived under overload: by priority, newest batch first, then by arrival. */
  #overloadArrivals: PriorityQueue<QueueNode<Waiter>> | undefined;
  #overloadEndTime = -Infinity;
  #batchCount = 0;
  #batchSize = 0;

  constructor(deadlines: Deadlines) {
    this.#deadlines = deadlines;
  }

  /** The waiter that has waited longest, of those with the highest priority. */
  get first(): Waiter | undefined {
    const { first } = this.#fifo;
    if (this.#others.size === 0) return first;
    const other = this.#others.first!;
    return first !== undefined && precedes(first, other) ? first : other;
  }

  /** The waiter to serve. Under overload, `first` has the least time left for its job. */
  getNext(now: number): Waiter | undefined {
    const { first } = this;
    const newest = now < this.#overloadEndTime ? this.#overloadArrivals?.first : undefined;
    return newest !== undefined && newest.rank === first!.rank ? newest.owner : first;
  }

  /**
   * Records that a caller that waited `waitTime` ms has aborted or timed out. Unless a waiter
   * precedes it, the queue is overloaded for that long: those behind it would fail too.
   */
  recordCancellation(caller: SortKey, waitTime: number, now: number): void {
    const { first } = this;
    if (first === undefined || precedes(first, caller)) return;
    this.#overloadEndTime = Math.max(this.#overloadEndTime, now + waitTime);
  }

  /** @param isArrival False for a waiter that is restored to its former position. */
  push(waiter: Waiter, isArrival: boolean): void {
    const { startTime, maxWait } = waiter;
    const { last } = this.#fifo;
    waiter.expiryTime = this.#deadlines.getExpiryTime(startTime, maxWait);
    // With a `maxWait` of 0, a shared deadline could fire in the timer turn of its arrival.
    const canShareDeadline = last !== undefined && last.expiryTime <= waiter.expiryTime &&
      maxWait > 0 && !precedes(waiter, last);
    if (last === undefined) this.#deadlines.set(this.#deadline, startTime, maxWait);
    if (last === undefined || canShareDeadline) this.#fifo.push(waiter);
    else {
      this.#others.push(waiter);
      waiter.deadline = this.#deadlines.add(waiter, startTime, maxWait);
    }
    if (this.size++ === 0) this.#deadlines.ref();
    if (isArrival && startTime < this.#overloadEndTime) this.#addOverloadArrival(waiter);
    if (waiter.mayBlock) return;
    const node = (waiter.extras ??= {}).nonBlockingNode = new QueueNode(waiter);
    (this.nonBlocking ??= new PriorityQueue()).setPriority(node, -waiter.rank, -waiter.order);
  }

  remove(waiter: Waiter): void {
    const { deadline, extras } = waiter;
    if (deadline === undefined) {
      this.#fifo.remove(waiter);
      if (this.#fifo.size === 0) this.#deadlines.remove(this.#deadline);
    } else {
      this.#others.remove(waiter);
      this.#deadlines.remove(deadline);
      waiter.deadline = undefined;
    }
    if (--this.size === 0) this.#deadlines.unref();
    if (extras === undefined) return;
    this.#deadlines.remove(extras.shedDeadline);
    if (extras.overloadNode !== undefined) this.#overloadArrivals!.remove(extras.overloadNode);
    if (extras.nonBlockingNode !== undefined) this.nonBlocking!.remove(extras.nonBlockingNode);
    if (this.nonBlocking?.size === 0) this.nonBlocking = undefined;
  }

  /** Whether at least `count` waiters precede `waiter`. The cost grows with `count`. */
  hasAhead(waiter: Waiter, count: number): boolean {
    if (this.size < count) return false;
    let missingCount = count - this.#others.getPreceding(waiter, count).length;
    const { first, last, size } = this.#fifo;
    if (last === undefined || precedes(last, waiter)) return size >= missingCount;
    for (let node = first!; missingCount > 0 && precedes(node, waiter); node = node.next!) {
      missingCount--;
    }
    return missingCount === 0;
  }

  toArray(): Waiter[] {
    const others = this.#others.getPreceding({ rank: Infinity, order: Infinity }, Infinity);
    return [...this.#fifo.toArray(), ...others];
  }

  /** Handles the shared deadline, which is early if the waiter that set it has left. */
  expire(): void {
    const waiter = this.#fifo.first!;
    const isDue = waiter.expiryTime <= this.#deadline.rank;
    this.#deadlines.postpone(this.#deadline, waiter.expiryTime);
    if (isDue) waiter.expire();
  }

  /** The borrows of one synchronous run are a batch, which keeps its order. */
  #addOverloadArrival(waiter: Waiter): void {
    const arrivals = this.#overloadArrivals ??= new PriorityQueue();
    if (this.#batchSize++ === 0) {
      this.#batchCount = arrivals.size === 0 ? 0 : this.#batchCount + 1;
      void RESOLVED.then(() => this.#batchSize = 0);
    }
    const node = (waiter.extras ??= {}).overloadNode = new QueueNode(waiter);
    arrivals.setPriority(node, waiter.rank, this.#batchSize - this.#batchCount * BATCH_STRIDE);
  }
}
