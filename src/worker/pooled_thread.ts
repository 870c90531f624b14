import { ObjectLostError } from "../contract/errors.ts";
import type { GenericObjectPool } from "../generic/generic_object_pool.ts";
import { BIND_LEASE, type LeaseSource } from "../internal/lease_record.ts";
import { PoolLease } from "../internal/pool_lease.ts";
import type { Job } from "../jobs/job.ts";
import type { ResolvedJobOptions } from "../jobs/options.ts";
import { RESOLVED } from "../util/promises.ts";
import { Batch, type BatchContext } from "./batch.ts";
import { type Call, CallJob } from "./call.ts";
import type { Channel } from "./channel.ts";
import { describeCloneError } from "./cloning.ts";
import { decodeError } from "./error_codec.ts";
import { CHUNK, ERROR, type Reply, RESULT, STREAM_OPENED } from "./protocol.ts";

/** What a thread needs from its pool. */
export interface ThreadOwner {
  readonly pool: GenericObjectPool<object>;
  readonly batchContext: BatchContext;
  /** Queues a call that had a lease, but did not start, ahead of every waiter. */
  retryCall(call: Call): void;
}

/** The pooled object of a `WorkerPool`: it runs each call that has a lease on it as a job. */
export class PooledThread {
  readonly #owner: ThreadOwner;
  readonly #channel: Channel;
  readonly #batch: Batch;
  /** The calls that have had a lease, and whose last reply has not arrived, by ID. */
  readonly #calls = new Map<number, Call>();
  /** The pool as the leases of this thread see it: a lease that ends passes to the batch. */
  readonly #leaseSource: LeaseSource<object>;
  #leaseCount = 0;
  #isStopped = false;

  constructor(owner: ThreadOwner, channel: Channel) {
    const { pool } = owner;
    this.#owner = owner;
    this.#channel = channel;
    this.#batch = new Batch(owner.batchContext, channel);
    this.#leaseSource = {
      borrowObject: (options) => pool.borrowObject(options),
      returnObject: () => this.#handOffLease() ? RESOLVED : this.#returnToPool(),
      invalidateObject: () => {
        // If a later call has started, the call that exceeded its grace period has in fact ended.
        this.#batch.revoke();
        return this.#handOffLease() ? RESOLVED : pool.invalidateObject(this);
      },
      [BIND_LEASE]: (object, leaseOwner) => pool[BIND_LEASE](object, leaseOwner),
    };
  }

  /** Sends `call`, for which the pool has lent this thread, and a batch of waiters after it. */
  startCall(call: Call): void {
    if (this.#isStopped) return this.#owner.retryCall(call);
    const job = this.#createJob(call, call.options);
    if (job === undefined) return;
    call.id = this.#channel.allocateId(this.#calls);
    this.#channel.endpoint.setReferenced(true);
    this.#attachCall(call, job);
    let sendDuration: number;
    try {
      sendDuration = this.#channel.write(call.command, call, this.#owner.batchContext.clock);
    } catch (error) {
      this.#channel.revoke(call.id);
      this.#calls.delete(call.id);
      return call.reject(job.fail(describeCloneError(error, call.name, "its arguments"), true));
    }
    if (call.canBeFollowed) this.#fillBatch(call, sendDuration);
    this.#channel.flush();
  }

  handleReply([kind, id, value, duration]: Reply): void {
    const call = this.#calls.get(id);
    if (call === undefined) return;
    if (kind === RESULT) this.#owner.batchContext.recordDuration(call.name, duration);
    if (kind !== STREAM_OPENED && kind !== CHUNK) this.#calls.delete(id);
    call.handleReply(kind, kind === ERROR ? decodeError(value) : value, this.#channel);
  }

  /** Queues again the calls that the thread did not start. The pool then fails the others. */
  handleExit(cause: unknown): void {
    if (this.#isStopped) return;
    for (const call of [...this.#calls.values()]) {
      if (!call.canRetry || !this.#channel.revoke(call.id)) continue;
      call.retryCount++;
      call.job.cancel();
      this.#owner.retryCall(call);
    }
    this.#stop(cause);
  }

  /** The pool's `destroy` hook. */
  terminate(): unknown {
    this.#stop(undefined);
    return this.#channel.endpoint.terminate();
  }

  #stop(cause: unknown): void {
    this.#isStopped = true;
    this.#calls.clear();
    this.#batch.close();
    // These have started, but the replies that precede theirs have not been received.
    for (let waiter; (waiter = this.#batch.shift());) {
      const call = waiter.tag as Call;
      const message = `Cannot finish task "${call.name}" as its thread has stopped`;
      call.reject(new ObjectLostError(message, cause === undefined ? undefined : { cause }));
    }
  }

  #fillBatch(firstCall: Call, sendDuration: number): void {
    const { pool, batchContext } = this.#owner;
    if (pool.numWaiters === 0) return;
    const { maxLeasesPerObject, maxUses } = pool.options;
    if (maxLeasesPerObject > 1) return;
    const duration = batchContext.estimateDuration(firstCall.name) + sendDuration;
    this.#batch.fill(this, duration, maxUses - this.#leaseCount);
  }

  /** Passes the thread's lease to the first call of the batch. Returns false if there is none. */
  #handOffLease(): boolean {
    const waiter = this.#batch.shift();
    if (waiter === undefined) return false;
    const call = waiter.tag as Call;
    const { options, options: { signal } } = call;
    this.#owner.batchContext.waiters.handOff(this, waiter);
    // The call may have started, so even if it is aborted it needs a job that waits for its reply.
    const job = this.#createJob(
      call,
      signal?.aborted ? { ...options, signal: undefined } : options,
    );
    if (job !== undefined) this.#attachCall(call, job);
    if (signal?.aborted) job?.abort(signal.reason);
    return true;
  }

  #returnToPool(): Promise<void> {
    if (this.#calls.size === 0) this.#channel.endpoint.setReferenced(false);
    return this.#owner.pool.returnObject(this);
  }

  /** Takes over the new lease. Rejects `call` if that has been revoked, or its signal has aborted. */
  #createJob(call: Call, options: ResolvedJobOptions): Job<object> | undefined {
    this.#leaseCount++;
    try {
      const lease = new PoolLease(this.#leaseSource, this);
      return new CallJob(lease, this.#owner.batchContext.jobContext, options, call.name);
    } catch (error) {
      call.reject(error);
      return undefined;
    }
  }

  #attachCall(call: Call, job: Job<object>): void {
    this.#calls.set(call.id, call);
    call.attach(job, this.#channel);
  }
}
