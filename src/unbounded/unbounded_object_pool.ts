import { BaseObjectPool } from "../base/base_object_pool.ts";
import { CLOCK, type Clock } from "../contract/clock.ts";
import type { PoolErrorEvent } from "../contract/error_event.ts";
import type { BorrowOptions } from "../contract/pool.ts";
import { BIND_LEASE, type LeaseRecord } from "../internal/lease_record.ts";
import { summarizePool } from "../internal/pool_summary.ts";
import { JOB_CONTEXT, JobContext } from "../jobs/job_context.ts";
import { JOB_DEFAULTS, type JobDefaults } from "../jobs/options.ts";
import { formatFields, INSPECT } from "../util/inspect.ts";
import { OBJECT, type OptionSchema, validateOptions } from "../util/validation.ts";
import { type ErrorTarget, UnboundedPoolCore } from "./core.ts";
import type { ObjectLifecycle } from "./object_lifecycle.ts";

/** The options that the stack and soft pools have in common. */
export interface UnboundedObjectPoolOptions {
  /** The default `timeout`, `keepOnError`, `abortGracePeriod` and `readTimeout` of every job. */
  jobDefaults?: JobDefaults | undefined;
  /**
   * The source of time and timers.
   *
   * @default {systemClock}
   */
  clock?: Clock | undefined;
}

/** @internal Validates the common options, and those that `schema` adds. */
export function validatePoolOptions(
  options: UnboundedObjectPoolOptions | undefined,
  schema: OptionSchema,
): void {
  const validators = { ...schema.validators, jobDefaults: OBJECT, clock: CLOCK };
  validateOptions("create pool", options, { ...schema, validators });
  validateOptions("create pool", options?.jobDefaults, JOB_DEFAULTS, "jobDefaults");
}

/**
 * The base of the stack and soft pools. They do not limit active objects, so no borrow waits for
 * another. They lend the most recently returned object, and call `validate` on every borrow, return
 * and add. Hooks have no timeout.
 *
 * @typeParam T The pooled object.
 */
export abstract class UnboundedObjectPool<T> extends BaseObjectPool<T> {
  readonly #lifecycle: ObjectLifecycle<T>;
  readonly #core: UnboundedPoolCore<T>;
  readonly #jobContext: JobContext;

  /** @internal */
  constructor(
    lifecycle: ObjectLifecycle<T>,
    validateErrorTarget: ErrorTarget,
    options: UnboundedObjectPoolOptions | undefined,
  ) {
    super();
    const jobDefaults = options?.jobDefaults && { ...options.jobDefaults };
    this.#lifecycle = lifecycle;
    this.#core = new UnboundedPoolCore(lifecycle, validateErrorTarget);
    this.#jobContext = new JobContext({
      clock: lifecycle.clock,
      getJobDefaults: () => jobDefaults,
      canReplaceObjects: () => lifecycle.factory !== undefined,
      emitError: (error) => lifecycle.events.emitError(error),
    });
  }

  /** How many objects are borrowed and not yet returned. */
  get numActive(): number {
    return this.#lifecycle.activeCount;
  }

  /** How many objects are idle. */
  get numIdle(): number {
    return this.#lifecycle.idleCount;
  }

  /** Lends the newest idle object that passes `activate` and `validate`, or else a new one. */
  borrowObject(options?: BorrowOptions): Promise<T> {
    return this.#core.borrowObject(options);
  }

  /** Ends the lease of an active object, and keeps it if it passes `validate` and `passivate`. */
  returnObject(object: T): Promise<void> {
    return this.#core.returnObject(object);
  }

  /**
   * Destroys an active or idle object. If one of its hooks is pending, it is destroyed after that.
   * This call then waits for at most 1000 ms, because its caller may be that hook.
   */
  invalidateObject(object: T): Promise<void> {
    return this.#core.invalidateObject(object);
  }

  /** Creates one idle object. Rejects if the pool has no factory. */
  addObject(): Promise<void> {
    return this.#core.addObject();
  }

  /** Destroys the idle objects, oldest first. */
  clear(): Promise<void> {
    return this.#lifecycle.destroyIdleEntries("cleared");
  }

  /** Rejects pending borrows and destroys the idle objects. It waits for hooks, but not for leases. */
  override close(): Promise<void> {
    void super.close();
    return this.#core.close();
  }

  /** Listens for the errors that no caller receives. Returns the function that unsubscribes. */
  on(event: "error", listener: (payload: PoolErrorEvent) => unknown): () => void {
    return this.#lifecycle.events.on(event, listener);
  }

  /** Returns the fields that `console.log` shows. They include no pooled object. */
  toJSON(): Record<string, string | number | boolean | undefined> {
    return summarizePool(this);
  }

  /** @internal */
  override get [JOB_CONTEXT](): JobContext {
    return this.#jobContext;
  }

  /** @internal */
  [INSPECT](): string {
    return formatFields(this.constructor.name, this.toJSON());
  }

  /** @internal */
  [BIND_LEASE](object: T, owner: unknown): LeaseRecord | undefined {
    return this.#core.bindLease(object, owner);
  }
}
