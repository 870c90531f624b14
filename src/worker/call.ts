import type { PoolLease } from "../internal/pool_lease.ts";
import { Job } from "../jobs/job.ts";
import type { JobContext } from "../jobs/job_context.ts";
import type { ResolvedJobOptions } from "../jobs/options.ts";
import type { CallMessage, Channel } from "./channel.ts";
import { CALL, ERROR } from "./protocol.ts";

/** How often a call is queued again because a thread exited before starting it. */
const MAX_RETRIES = 3;

/** The validated arguments of `call` or `stream`. */
export interface CallRequest {
  readonly name: string;
  readonly args: readonly unknown[];
  readonly transferList: object[] | undefined;
  readonly options: ResolvedJobOptions;
}

/** The job of a call, whose errors name the task. */
export class CallJob extends Job<object> {
  readonly #taskName: string;

  constructor(
    lease: PoolLease<object>,
    context: JobContext,
    options: ResolvedJobOptions,
    taskName: string,
  ) {
    super(lease, context, options);
    this.#taskName = taskName;
  }

  override get action(): string {
    return this.context.describeAction(`task "${this.#taskName}"`);
  }
}

/** One call of a task, from the caller's request to its last reply. */
export class Call implements CallMessage {
  readonly name: string;
  readonly args: readonly unknown[];
  readonly transferList: object[] | undefined;
  readonly options: ResolvedJobOptions;
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: unknown) => void;
  /** Its ID on the thread that it was last sent to. */
  id = 0;
  /** How many threads have exited before they could start it. */
  retryCount = 0;
  /** Whether it can be sent, revoked and sent again. A transfer detaches the arguments. */
  isBatchable: boolean;
  #job: Job<object> | undefined;
  #isAborted = false;

  constructor(
    { name, args, transferList, options }: CallRequest,
    resolve: (result: unknown) => void,
    reject: (error: unknown) => void,
  ) {
    this.name = name;
    this.args = args;
    this.transferList = transferList;
    this.options = options;
    this.resolve = resolve;
    this.reject = reject;
    this.isBatchable = transferList === undefined;
  }

  /** The command that starts it when it is not in a batch. */
  get command(): number {
    return CALL;
  }

  /** Whether the thread may start another call before the host has seen this one's outcome. */
  get canBeFollowed(): boolean {
    return this.options.keepOnError === true;
  }

  /** Whether it may go to another thread, if the one that it was sent to has not started it. */
  get canRetry(): boolean {
    return this.transferList === undefined && !this.#isAborted && this.retryCount < MAX_RETRIES;
  }

  get isAborted(): boolean {
    return this.#isAborted;
  }

  /** The job of its lease. */
  get job(): Job<object> {
    return this.#job!;
  }

  /** Binds the call, which has its ID on `channel`, to the job of its lease. */
  attach(job: Job<object>, channel: Channel): void {
    this.#job = job;
    job.onAbort((reason) => this.handleAbort(reason, channel));
  }

  /** Handles a reply. The `value` of an `ERROR` has been decoded. */
  handleReply(kind: number, value: unknown, _channel: Channel): void {
    if (this.isFailure(kind)) return this.reject(this.job.fail(value));
    this.job.succeed();
    this.resolve(value);
  }

  /** A task that throws after an abort has stopped as requested, so its thread is reused. */
  protected isFailure(kind: number): boolean {
    return kind === ERROR && !(this.job.isInGracePeriod && this.options.keepOnError === true);
  }

  protected handleAbort(reason: unknown, channel: Channel): void {
    this.#isAborted = true;
    this.reject(reason);
    channel.abort(this.id);
  }
}
