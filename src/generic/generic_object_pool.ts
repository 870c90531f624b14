import { BaseObjectPool } from "../base/base_object_pool.ts";
import type { PooledObjectFactory } from "../contract/factory.ts";
import type { BorrowOptions } from "../contract/pool.ts";
import type { PooledObject } from "../contract/pooled_object.ts";
import { validateFactory } from "../internal/factory.ts";
import { BIND_LEASE, type LeaseRecord } from "../internal/lease_record.ts";
import { JOB_CONTEXT, type JobContext } from "../jobs/job_context.ts";
import { formatFields, INSPECT } from "../util/inspect.ts";
import { COUNT, LIMIT } from "../util/validation.ts";
import type { PoolEvents } from "./events.ts";
import { PoolCore } from "./engine/pool_core.ts";
import type { PoolStats } from "./stats.ts";
import type { BaseObjectPoolOptions, DrainOptions, ResolvedOptions } from "./options.ts";
import { countLeases, createJobContext, getStats, getSummary } from "./pool_views.ts";
import { type PoolSchema, resolveSettings } from "./settings.ts";
import { WAITER_ACCESS, WaiterAccess } from "./waiter_access.ts";

/**
 * The options of a {@linkcode GenericObjectPool}.
 *
 * @typeParam T The pooled object.
 */
export interface GenericObjectPoolOptions<T = unknown> extends BaseObjectPoolOptions<T> {
  /**
   * The limit on objects, from the call to `create` to the end of `destroy`. With 0, borrows wait.
   *
   * @default {8}
   */
  maxTotal?: number | undefined;
  /**
   * A returned object that no waiter needs is destroyed if this many are idle.
   *
   * @default {Infinity}
   */
  maxIdle?: number | undefined;
  /**
   * How many objects to keep idle, within `maxTotal`.
   *
   * @default {0}
   */
  minIdle?: number | undefined;
  /**
   * How many objects to keep, active ones included, within `maxTotal`. Other pools call this `min`.
   *
   * @default {0}
   */
  minTotal?: number | undefined;
}

const SCHEMA: PoolSchema = {
  table: {
    maxTotal: [LIMIT, 8],
    maxIdle: [LIMIT, Infinity],
    minIdle: [COUNT, 0],
    minTotal: [COUNT, 0],
  },
  aliases: { min: "minTotal" },
  isKeyed: false,
};

/**
 * The pool for Workers, subprocesses, browsers and connections. It limits their number, queues
 * callers, and validates and replaces objects. Every wait and every hook has a timeout. It creates
 * nothing until it is first used, or `preparePool` is called.
 *
 * It is a {@linkcode BaseObjectPool}. Borrow with its `run`, which can time out or abort the job too,
 * and destroys the object of a job that fails.
 *
 * @typeParam T The pooled object.
 *
 * @example A connection that breaks fails only its own job
 * ```ts
 * import { GenericObjectPool } from "@millpond/pool";
 * import assert from "node:assert/strict";
 *
 * await using pool = new GenericObjectPool({
 *   create({ invalidate }) {
 *     const { port1: connection } = new MessageChannel(); // Connect with your driver here.
 *     connection.addEventListener("error", invalidate);
 *     return connection;
 *   },
 *   destroy: (connection) => connection.close(),
 * }, { maxTotal: 10, maxWait: 2_000 });
 *
 * const job = pool.run((connection) => connection.dispatchEvent(new Event("error")));
 * await assert.rejects(job, { code: "OBJECT_LOST" });
 *
 * await pool.run((connection) => connection.postMessage("Hello"), { timeout: 5_000 });
 * assert.equal(pool.stats.createdCount, 2);
 * ```
 */
export class GenericObjectPool<T> extends BaseObjectPool<T> {
  readonly #core: PoolCore<T>;
  readonly #jobContext: JobContext;

  /**
   * Validates the factory and the options. It calls no hook and sets no timer.
   *
   * @param factory Creates, validates and destroys the objects.
   * @param options The pool's limits and validation settings.
   */
  constructor(factory: PooledObjectFactory<T>, options?: GenericObjectPoolOptions<NoInfer<T>>) {
    super();
    validateFactory("create pool", factory, options);
    this.#core = new PoolCore(resolveSettings(SCHEMA, options), () => factory);
    this.#jobContext = createJobContext(this.#core.state);
  }

  /** How many objects have a lease. */
  get numActive(): number {
    return this.#core.state.totals.activeCount;
  }

  /** How many leases there are. It exceeds `numActive` only under `maxLeasesPerObject`. */
  get numLeases(): number {
    return countLeases(this.#core.state);
  }

  /** How many objects are idle. */
  get numIdle(): number {
    return this.#core.state.totals.idleCount;
  }

  /** How many borrows are pending. */
  get numWaiters(): number {
    return this.#core.state.totals.waiterCount;
  }

  /** How many objects count against `maxTotal`, from the call to `create` to the end of `destroy`. */
  get numTotal(): number {
    return this.#core.state.totals.size;
  }

  /** A snapshot of the pool's counts and times. */
  get stats(): PoolStats {
    return getStats(this.#core.state, this.#jobContext);
  }

  /** The current options, frozen, with every default filled in. */
  get options(): ResolvedOptions<GenericObjectPoolOptions<T>> {
    return this.#core.state.settings.options as ResolvedOptions<GenericObjectPoolOptions<T>>;
  }

  /** Whether the pool has closed. A draining pool has not, though it rejects new borrows. */
  override get closed(): boolean {
    return this.#core.state.status === "closed";
  }

  /** Throws `PoolClosedError` if the pool is closed or draining. */
  override assertOpen(): void {
    this.#core.assertOpen("borrow");
  }

  /** Borrows an idle or new object, or waits for one. */
  borrowObject(options?: BorrowOptions): Promise<T> {
    return this.#core.borrowObject(undefined, options);
  }

  /** Returns a borrowed object. It rejects only for a second return or a foreign object. */
  returnObject(object: T): Promise<void> {
    return this.#core.returnObject(undefined, object);
  }

  /** Destroys an object, active or idle. It rejects only for a foreign object. */
  invalidateObject(object: T): Promise<void> {
    return this.#core.invalidateObject(undefined, object);
  }

  /** Creates one idle object, unless `maxTotal` or `maxIdle` is reached. */
  addObject(): Promise<void> {
    return this.#core.addObjects(undefined, false);
  }

  /** Fills the pool to `minIdle` and `minTotal`, and rejects if that fails. */
  preparePool(): Promise<void> {
    return this.#core.addObjects(undefined, true);
  }

  /** Destroys the idle objects. */
  clear(): Promise<void> {
    return this.#core.clear(undefined);
  }

  /** Destroys idle objects now and active ones on return, and restarts pending creates. */
  invalidateAll(): Promise<void> {
    return this.#core.invalidateAll(undefined);
  }

  /** Does one eviction run now, including the search for abandoned leases. */
  evict(): Promise<void> {
    return this.#core.evict();
  }

  /**
   * Rejects the waiters, aborts creates, destroys the idle objects and waits for pending hooks.
   * It does not wait for active objects, which are destroyed when they are returned.
   */
  override close(): Promise<void> {
    return this.#core.shutdown.close();
  }

  /** Rejects new borrows, serves the waiters, waits for every lease to end, and closes. */
  drain(options?: DrainOptions): Promise<void> {
    return this.#core.shutdown.drain(options);
  }

  /** Changes these options at once, or throws and changes none. `undefined` restores a default. */
  configure(options: GenericObjectPoolOptions<T>): void {
    this.#core.applySettings(resolveSettings(SCHEMA, options, this.#core.state.settings));
  }

  /** Returns the live record of each object, idle or not. */
  listAllObjects(): PooledObject<T>[] {
    return this.#core.listObjects(undefined);
  }

  /** With `abandoned.useUsageTracking`, records that an active object is still in use. */
  recordUse(object: T): void {
    this.#core.recordUse(object);
  }

  /**
   * Listens to an event. What a listener throws or rejects with goes to the `error` event.
   *
   * @typeParam Name The event.
   * @returns A function that stops listening.
   */
  on<Name extends keyof PoolEvents<T>>(
    event: Name,
    listener: (payload: PoolEvents<T>[Name]) => unknown,
  ): () => void {
    return this.#core.state.events.on(event, listener as (payload: unknown) => unknown);
  }

  /** The name, limits and counts that `console.log` shows. It has no object and no key. */
  toJSON(): Record<string, string | number | boolean | undefined> {
    return getSummary(this.#core.state);
  }

  /** @internal */
  override get [JOB_CONTEXT](): JobContext {
    return this.#jobContext;
  }

  /** @internal */
  get [WAITER_ACCESS](): WaiterAccess<T> {
    return new WaiterAccess(this.#core);
  }

  /** @internal */
  [INSPECT](): string {
    return formatFields(this.constructor.name, this.toJSON());
  }

  /** @internal */
  [BIND_LEASE](object: T, owner: unknown): LeaseRecord | undefined {
    return this.#core.bindLease(undefined, object, owner);
  }
}
