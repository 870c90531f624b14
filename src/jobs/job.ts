import type { ObjectLostError } from "../contract/errors.ts";
import type { Deadline, Expiring } from "../internal/deadlines.ts";
import {
  ABORT_SIGNAL,
  ATTACH_JOB,
  END_LEASE,
  LEASE_KEY,
  type LeaseJob,
  type PoolLease,
} from "../internal/pool_lease.ts";
import { type Abortable, addAbortListener, removeAbortListener } from "../util/abort_signals.ts";
import { RESOLVED } from "../util/promises.ts";
import { emitRejection, shouldKeepObject } from "./error_rule.ts";
import type { JobContext, JobOutcome } from "./job_context.ts";
import type { StreamingJob } from "./job_stream.ts";
import type { ResolvedJobOptions } from "./options.ts";

/**
 * A `running` job becomes `finished` when its callback or stream settles. It becomes `aborted` on an
 * abort, a timeout or a revocation, after `gracePeriod` if it has one.
 */
type JobState = "running" | "finished" | "gracePeriod" | "aborted";

/** Decides the outcome of one job, and whether its object is reused or destroyed. */
export class Job<T> implements StreamingJob, Abortable, Expiring, LeaseJob {
  readonly context: JobContext;
  readonly #lease: PoolLease<T>;
  readonly #options: ResolvedJobOptions;
  #state: JobState = "running";
  #startTime: number | undefined = undefined;
  #abortReason: unknown = undefined;
  #abortListener: ((reason: unknown) => void) | undefined = undefined;
  /** The end of `timeout` while it runs, and then of `abortGracePeriod`. */
  #deadline: Deadline | undefined = undefined;

  /** Takes over `lease`. Throws if that was revoked, or `signal` aborted, since the borrow. */
  constructor(lease: PoolLease<T>, context: JobContext, options: ResolvedJobOptions) {
    const { signal, timeout } = options;
    const { host } = context;
    this.context = context;
    this.#lease = lease;
    this.#options = options;
    if (timeout !== Infinity || host.hasJobListener?.()) this.#startTime = host.clock.now();
    lease[ATTACH_JOB](this);
    if (this.#state === "aborted") throw this.#abortReason;
    if (signal?.aborted) {
      // The callback has not used the object, so it is reused.
      this.#state = "finished";
      this.#endLease(false);
      throw signal.reason;
    }
    if (signal !== undefined) addAbortListener(signal, this);
    if (timeout !== Infinity) this.#setDeadline(this.#startTime!, timeout);
  }

  get hasNoTimeout(): boolean {
    return this.#options.timeout === Infinity;
  }

  get action(): string {
    return this.context.describeAction("a job");
  }

  get readTimeout(): number {
    return this.#options.readTimeout;
  }

  get isInGracePeriod(): boolean {
    return this.#state === "gracePeriod";
  }

  onAbort(listener: (reason: unknown) => void): void {
    this.#abortListener = listener;
    if (this.#isAborted) listener(this.#abortReason);
  }

  /** Returns the object, unless the job has been aborted and has no grace period left. */
  succeed(): void {
    if (this.#state === "running") this.#finish("succeeded", undefined, false);
    else if (this.#state === "gracePeriod") this.#endGracePeriod(false);
  }

  /**
   * Ends the job for an error of its callback or stream.
   *
   * @param keepOnError `false` if the error shows that the object cannot be reused.
   * @returns The error for the caller: the reason of an earlier abort, or else `error`.
   */
  fail(error: unknown, keepOnError = this.#options.keepOnError): unknown {
    // The predicate is user code and can abort the job, so the state is read again after it.
    const keepsObject = this.#state === "running" &&
      shouldKeepObject(keepOnError, error, this.context.host);
    if (this.#state === "running") this.#finish("failed", error, !keepsObject);
    else if (this.#state === "gracePeriod") this.#endGracePeriod(true);
    return this.#isAborted ? this.#abortReason : error;
  }

  abort(reason: unknown, outcome: "aborted" | "timeout" = "aborted"): void {
    if (this.#state !== "running") return;
    const { abortGracePeriod } = this.#options;
    this.#stopRunning(abortGracePeriod > 0 ? "gracePeriod" : "aborted");
    if (abortGracePeriod > 0 && abortGracePeriod < Infinity) {
      this.#setDeadline(this.context.host.clock.now(), abortGracePeriod);
    }
    this.#rejectCaller(outcome, reason);
    // The signal's listeners can still use the object, for example to cancel its request.
    this.#lease[ABORT_SIGNAL](reason);
    if (abortGracePeriod === 0) this.#endLease(true);
  }

  /** Ends a running job with no outcome, and leaves its lease to the caller, who will retry it. */
  cancel(): void {
    if (this.#state === "running") this.#stopRunning("finished");
  }

  expire(): void {
    if (this.#state === "running") {
      this.abort(
        this.context.createTimeoutError(this.action, "timeout", this.#options.timeout),
        "timeout",
      );
    } else {
      this.#expireGracePeriod();
    }
  }

  onRevoke(error: ObjectLostError): boolean {
    if (this.#state === "gracePeriod") this.#expireGracePeriod();
    if (this.#state !== "running") return false;
    this.#stopRunning("aborted");
    this.#rejectCaller("lost", error);
    return true;
  }

  get #isAborted(): boolean {
    return this.#state === "gracePeriod" || this.#state === "aborted";
  }

  #finish(outcome: JobOutcome, error: unknown, shouldDestroy: boolean): void {
    this.#stopRunning("finished");
    this.#recordOutcome(outcome, error);
    this.#endLease(shouldDestroy);
  }

  #rejectCaller(outcome: JobOutcome, reason: unknown): void {
    this.#abortReason = reason;
    this.#abortListener?.(reason);
    this.#recordOutcome(outcome, reason);
  }

  #recordOutcome(outcome: JobOutcome, error: unknown): void {
    this.context.recordOutcome(outcome, error, this.#startTime, this.#lease[LEASE_KEY]);
  }

  #stopRunning(state: JobState): void {
    const { signal } = this.#options;
    this.#state = state;
    if (signal !== undefined) removeAbortListener(signal, this);
    this.#clearDeadline();
  }

  #expireGracePeriod(): void {
    this.#endGracePeriod(true);
    this.#abortListener?.(this.#abortReason);
  }

  #endGracePeriod(shouldDestroy: boolean): void {
    this.#state = "aborted";
    this.#clearDeadline();
    this.#endLease(shouldDestroy);
  }

  /** The caller waits for neither `passivate` nor `destroy`. */
  #endLease(shouldDestroy: boolean): void {
    const ended = this.#lease[END_LEASE](shouldDestroy);
    if (ended !== RESOLVED) emitRejection(ended, this.context.host);
  }

  #setDeadline(startTime: number, duration: number): void {
    this.#deadline = this.context.deadlines.add(this, startTime, duration);
    this.context.deadlines.ref();
  }

  #clearDeadline(): void {
    if (this.#deadline === undefined) return;
    this.context.deadlines.remove(this.#deadline);
    this.context.deadlines.unref();
    this.#deadline = undefined;
  }
}
