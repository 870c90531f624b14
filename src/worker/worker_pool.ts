import type { CreateContext } from "../contract/factory.ts";
import type { PoolEvents } from "../generic/events.ts";
import type { PoolStats } from "../generic/stats.ts";
import { GenericObjectPool } from "../generic/generic_object_pool.ts";
import type { DrainOptions } from "../generic/options.ts";
import { WAITER_ACCESS } from "../generic/waiter_access.ts";
import { validateBorrowOptions } from "../internal/borrow_options.ts";
import { JOB_CONTEXT } from "../jobs/job_context.ts";
import { resolveJobOptions } from "../jobs/options.ts";
import { formatFields, INSPECT } from "../util/inspect.ts";
import { STRING, validateArgument } from "../util/validation.ts";
import { BatchContext } from "./batch.ts";
import { Call } from "./call.ts";
import { openChannel } from "./channel.ts";
import { toTransferList } from "./cloning.ts";
import { connectEndpoint, type EndpointListener, startModuleEndpoint } from "./endpoint.ts";
import {
  ARRAY,
  type CallOptions,
  createCallSchema,
  type ResourceLimits,
  toGenericOptions,
  toInitialOptions,
  validateSource,
  type WorkerPoolOptions,
} from "./options.ts";
import { PooledThread, type ThreadOwner } from "./pooled_thread.ts";
import { StreamCall } from "./stream_call.ts";
import type { CallParameters, TaskChunk, TaskName, TaskResult } from "./task_types.ts";

/**
 * Calls the exported functions of a module, its tasks, on a pool of threads. It starts a thread
 * when a call needs one, and an idle pool lets the process exit.
 *
 * An error of a task rejects its call, and the thread is reused. A thread that crashes fails only
 * the calls that it had started, and no call runs twice.
 *
 * @typeParam Tasks The type of the module: `typeof import("./tasks.ts")`.
 *
 * @example Call a function on a thread
 * ```ts
 * import { WorkerPool } from "@millpond/pool";
 * import assert from "node:assert/strict";
 *
 * // For a file: new WorkerPool<typeof import("./tasks.ts")>(new URL("./tasks.ts", import.meta.url))
 * const url = "data:text/javascript,export const add = (left, right) => left + right";
 * await using pool = new WorkerPool<{ add(left: number, right: number): number }>(url);
 *
 * assert.equal(await pool.call("add", [2, 3], { timeout: 5_000 }), 5);
 * ```
 */
export class WorkerPool<Tasks = Record<string, (...args: unknown[]) => unknown>>
  implements AsyncDisposable {
  readonly #source: string | (() => object);
  readonly #pool: GenericObjectPool<object>;
  readonly #threadOwner: ThreadOwner;
  readonly #callSchema = createCallSchema();
  #resourceLimits: ResourceLimits | undefined;

  /**
   * Validates the arguments. It starts no thread.
   *
   * @param source The absolute URL of the task module. With a bundler or a strict Content Security
   * Policy, it is a function that returns a new Worker, whose module calls `exposeTasks`.
   * @param options The pool's limits, and the defaults of its calls.
   */
  constructor(source: URL | string | (() => object), options: WorkerPoolOptions = {}) {
    validateSource(source);
    this.#source = typeof source === "function" ? source : String(source);
    const pool = this.#pool = new GenericObjectPool<object>({
      create: (context) => this.#createThread(context),
      destroy: (thread) => (thread as PooledThread).terminate(),
    }, toInitialOptions(options, typeof source === "function"));
    this.#resourceLimits = options.resourceLimits;
    const batchContext = new BatchContext(pool[WAITER_ACCESS], pool[JOB_CONTEXT]);
    this.#threadOwner = {
      pool,
      batchContext,
      retryCall: (call) =>
        startOnBorrow(call, batchContext.waiters.borrowAgain(call.options.borrowOptions, call)),
    };
  }

  /** How many threads have a call. */
  get numActive(): number {
    return this.#pool.numActive;
  }

  /** How many calls have a thread. */
  get numLeases(): number {
    return this.#pool.numLeases;
  }

  /** How many threads are idle. */
  get numIdle(): number {
    return this.#pool.numIdle;
  }

  /** How many calls wait for a thread. */
  get numWaiters(): number {
    return this.#pool.numWaiters + this.#threadOwner.batchContext.batchedCount;
  }

  /** How many threads count against `maxTotal`, including those that are starting or stopping. */
  get numTotal(): number {
    return this.#pool.numTotal;
  }

  /** A snapshot of the pool's counts and times. One call counts as one lease. */
  get stats(): PoolStats {
    return { ...this.#pool.stats, numWaiters: this.numWaiters };
  }

  /** The current options except `resourceLimits`, frozen, with every default filled in. */
  get options(): GenericObjectPool<object>["options"] {
    return this.#pool.options;
  }

  /** Whether the pool has closed. A draining pool has not, though it rejects new calls. */
  get closed(): boolean {
    return this.#pool.closed;
  }

  /**
   * Runs a task on a thread. The arguments are cloned when the call is sent to that thread, so do
   * not modify an object in them before the call has settled.
   *
   * @typeParam Name The name of the task.
   * @param name The name of an exported function.
   * @param parameters The array of its arguments, and the options of the call.
   * @returns A clone of the task's result.
   * @throws {JobTimeoutError} If the task exceeds `timeout`.
   * @throws {ObjectLostError} If its thread crashes or exits.
   * @throws {UnusableObjectError} If the module fails to load. `cause` is the module's error.
   */
  call<Name extends TaskName<Tasks, "call">>(
    name: Name,
    ...parameters: CallParameters<Tasks[Name]>
  ): Promise<TaskResult<Tasks[Name]>> {
    return this.#submitCall(Call, "call a task", name, parameters[0], parameters[1]);
  }

  /**
   * Runs a task that returns a generator, an async iterable or a `ReadableStream`. The thread
   * produces one chunk for each read, and the call keeps it until the stream ends or is cancelled.
   *
   * @typeParam Name The name of the task.
   * @param name The name of an exported function.
   * @param parameters The array of its arguments, and the options of the call.
   * @returns A stream of clones of the chunks. `signal` and `timeout` cover all of it.
   */
  stream<Name extends TaskName<Tasks, "stream">>(
    name: Name,
    ...parameters: CallParameters<Tasks[Name]>
  ): Promise<ReadableStream<TaskChunk<Tasks[Name]>>> {
    return this.#submitCall(StreamCall, "stream a task", name, parameters[0], parameters[1]);
  }

  /** Starts threads up to `minIdle` and `minTotal`, and rejects if the module fails to load. */
  preparePool(): Promise<void> {
    return this.#pool.preparePool();
  }

  /** Retires every thread, an active one after its call. Later calls run on a newly loaded module. */
  invalidateAll(): Promise<void> {
    return this.#pool.invalidateAll();
  }

  /** Rejects the queued calls and stops the idle threads. An active thread stops after its call. */
  close(): Promise<void> {
    this.#threadOwner.batchContext.revokeAll();
    return this.#pool.close();
  }

  /** Rejects new calls, waits for the queued and running ones, and stops every thread. */
  drain(options?: DrainOptions): Promise<void> {
    return this.#pool.drain(options);
  }

  /** Changes these options at once, or throws and changes none. `undefined` restores a default. */
  configure(options: WorkerPoolOptions): void {
    const isSourceFunction = typeof this.#source === "function";
    this.#threadOwner.batchContext.revokeAll();
    this.#pool.configure(toGenericOptions("configure pool", options, isSourceFunction));
    if ("resourceLimits" in options) this.#resourceLimits = options.resourceLimits;
  }

  /**
   * Adds a listener for an event of the generic pool. Its `object` identifies a thread.
   *
   * @typeParam Name The name of the event.
   * @returns A function that removes the listener.
   */
  on<Name extends keyof PoolEvents<object>>(
    event: Name,
    listener: (payload: PoolEvents<object>[Name]) => unknown,
  ): () => void {
    return this.#pool.on(event, listener);
  }

  /** Returns the name, the state and the counts of the pool. */
  toJSON(): Record<string, string | number | boolean | undefined> {
    return { ...this.#pool.toJSON(), numWaiters: this.numWaiters };
  }

  /** Drains the pool. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.drain();
  }

  /** @internal */
  [INSPECT](): string {
    return formatFields(this.constructor.name, this.toJSON());
  }

  #submitCall<Result>(
    CallClass: typeof Call,
    action: string,
    name: string,
    args: readonly unknown[] = [],
    userOptions: CallOptions | undefined,
  ): Promise<Result> {
    return new Promise<unknown>((resolve, reject) => {
      const { waiters, jobContext } = this.#threadOwner.batchContext;
      if (typeof name !== "string") validateArgument(action, "name", name, STRING);
      if (!Array.isArray(args)) validateArgument(action, "args", args, ARRAY);
      validateBorrowOptions(userOptions, action, this.#callSchema);
      const options = resolveJobOptions(userOptions, jobContext.host.getJobDefaults?.());
      const transfer = userOptions?.transfer;
      const transferList = transfer?.length ? toTransferList(transfer) : undefined;
      const call = new CallClass(
        { name, args: args.slice(), transferList, options },
        resolve,
        reject,
      );
      startOnBorrow(call, waiters.borrowTagged(options.borrowOptions, call));
    }) as Promise<Result>;
  }

  async #createThread({ signal, invalidate }: CreateContext): Promise<PooledThread> {
    const source = this.#source;
    const startEndpoint = (listener: EndpointListener) =>
      typeof source === "function"
        ? connectEndpoint(source(), listener)
        : startModuleEndpoint(source, this.#resourceLimits, listener);
    let thread: PooledThread | undefined = undefined;
    const channel = await openChannel(startEndpoint, signal, {
      onReply: (reply) => thread?.handleReply(reply),
      onExit(cause) {
        thread?.handleExit(cause);
        invalidate(cause);
      },
    });
    return thread = new PooledThread(this.#threadOwner, channel);
  }
}

function startOnBorrow(call: Call, borrow: Promise<object>): void {
  borrow.then((thread) => (thread as PooledThread).startCall(call), call.reject);
}
