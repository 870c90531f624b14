import type { Clock } from "../contract/clock.ts";
import type { DetachedWaiter, WaiterAccess } from "../generic/waiter_access.ts";
import type { Deadline, Expiring } from "../internal/deadlines.ts";
import type { JobContext } from "../jobs/job_context.ts";
import { type Abortable, addAbortListener, removeAbortListener } from "../util/abort_signals.ts";
import type { Call } from "./call.ts";
import type { Channel } from "./channel.ts";
import { BATCHED_CALL } from "./protocol.ts";

/** The most calls that a thread is sent at once. */
const MAX_BATCH_SIZE = 64;
/** The most milliseconds of estimated work in a batch, so that a slow task is sent alone. */
const MAX_BATCH_DURATION = 0.25;
/** After this many milliseconds, the calls of a batch that have not started return to the queue. */
const REVOKE_DELAY = 2;
/** The weight of a new sample in a task's estimated duration. */
const SAMPLE_WEIGHT = 1 / 8;

/** What the batches of one pool share. */
export class BatchContext {
  readonly waiters: WaiterAccess<object>;
  readonly jobContext: JobContext;
  readonly clock: Clock;
  /** How many calls are in batches. They wait for a lease, but are not in the pool's queue. */
  batchedCount = 0;
  /** The batch of each running thread. */
  readonly batches = new Set<Batch>();
  /** A moving average in milliseconds, by task name. */
  readonly #durations = new Map<string, { average: number }>();

  constructor(waiters: WaiterAccess<object>, jobContext: JobContext) {
    this.waiters = waiters;
    this.jobContext = jobContext;
    this.clock = jobContext.host.clock;
  }

  revokeAll(): void {
    for (const batch of this.batches) batch.revoke();
  }

  /** Returns `Infinity` for a task that has not yet returned a result. */
  estimateDuration(taskName: string): number {
    return this.#durations.get(taskName)?.average ?? Infinity;
  }

  recordDuration(taskName: string, duration: number): void {
    const estimate = this.#durations.get(taskName);
    if (estimate === undefined) this.#durations.set(taskName, { average: duration });
    else estimate.average += SAMPLE_WEIGHT * (duration - estimate.average);
  }
}

/**
 * The calls that one thread has been sent ahead of their leases, so that it need not wait for the
 * host between them. Each is a waiter that is detached from the pool's queue. It either gets the
 * thread's lease when the call before it ends, or is revoked and restored to its queue position.
 */
export class Batch implements Abortable, Expiring {
  readonly #context: BatchContext;
  readonly #channel: Channel;
  /** In the order in which the thread starts them. The `tag` of each is its call. */
  readonly #waiters: DetachedWaiter[] = [];
  /** The signals that this batch listens to. */
  readonly #signals = new Set<AbortSignal>();
  #sendTime = 0;
  /** It is left to expire after its batch has ended, because a timer costs more than a batch. */
  #deadline: Deadline | undefined;

  constructor(context: BatchContext, channel: Channel) {
    this.#context = context;
    this.#channel = channel;
    context.batches.add(this);
  }

  /**
   * Writes the next waiters to the channel, after the call that has the lease.
   *
   * @param thread The pooled object.
   * @param duration The estimated duration of the call that has the lease.
   * @param maxCount How many more leases the thread may have.
   */
  fill(thread: object, duration: number, maxCount: number): void {
    const context = this.#context;
    while (this.#waiters.length < Math.min(maxCount, MAX_BATCH_SIZE - 1)) {
      const waiter = context.waiters.peekWaiter(thread);
      const call = waiter?.tag as Call | undefined;
      if (!call?.isBatchable || call.options.signal?.aborted) break;
      duration += context.estimateDuration(call.name);
      if (duration > MAX_BATCH_DURATION) break;
      duration += this.#add(waiter!, call);
      if (!call.canBeFollowed) break;
    }
    if (this.#waiters.length === 0) return;
    this.#sendTime = context.clock.now();
    this.#deadline ??= context.jobContext.deadlines.add(this, this.#sendTime, REVOKE_DELAY);
  }

  /** Removes the first waiter, if there is one. */
  shift(): DetachedWaiter | undefined {
    const waiter = this.#waiters.shift();
    if (waiter !== undefined) this.#context.batchedCount--;
    if (this.#waiters.length === 0) this.#removeAbortListeners();
    return waiter;
  }

  /** Returns the calls that have not started to the pool's queue. */
  revoke(): void {
    const waiters = this.#waiters;
    let startedCount = waiters.length;
    // The thread claims from the front, so in this order it never starts a call after a revoked one.
    while (startedCount > 0 && this.#channel.revoke((waiters[startedCount - 1]!.tag as Call).id)) {
      startedCount--;
    }
    const revokedWaiters = waiters.splice(startedCount);
    this.#context.batchedCount -= revokedWaiters.length;
    if (startedCount === 0) this.#removeAbortListeners();
    for (const waiter of revokedWaiters) this.#context.waiters.restoreWaiter(waiter);
  }

  /** Revokes what it can, and cancels the timer. */
  close(): void {
    this.#context.batches.delete(this);
    this.#context.jobContext.deadlines.remove(this.#deadline);
    this.#deadline = undefined;
    this.revoke();
  }

  /** The signal of a call has aborted. The pool rejects that call when it is restored. */
  abort(): void {
    this.revoke();
  }

  expire(): void {
    const expiredDeadline = this.#deadline!;
    const { deadlines } = this.#context.jobContext;
    this.#deadline = undefined;
    if (this.#waiters.length === 0) return;
    if (deadlines.getExpiryTime(this.#sendTime, REVOKE_DELAY) <= expiredDeadline.rank) {
      this.revoke();
    } else this.#deadline = deadlines.set(expiredDeadline, this.#sendTime, REVOKE_DELAY);
  }

  /** Returns the milliseconds that the call took to send, or `Infinity` if it was not sent. */
  #add(waiter: DetachedWaiter, call: Call): number {
    const context = this.#context;
    const { signal } = call.options;
    call.id = this.#channel.allocateId();
    if (call.id < 0) return Infinity;
    if (signal !== undefined) {
      this.#signals.add(signal);
      addAbortListener(signal, this);
    }
    context.waiters.detachWaiter(waiter);
    this.#waiters.push(waiter);
    context.batchedCount++;
    try {
      return this.#channel.write(BATCHED_CALL, call, context.clock);
    } catch {
      // The arguments cannot be cloned. The call fails with that error when it has its own lease.
      call.isBatchable = false;
      this.revoke();
      return Infinity;
    }
  }

  #removeAbortListeners(): void {
    if (this.#signals.size === 0) return;
    for (const signal of this.#signals) removeAbortListener(signal, this);
    this.#signals.clear();
  }
}
