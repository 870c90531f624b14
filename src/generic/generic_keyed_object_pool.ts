import { BaseKeyedObjectPool } from "../base/base_keyed_object_pool.ts";
import type { KeyedPooledObjectFactory, PooledObjectFactory } from "../contract/factory.ts";
import type { BorrowOptions } from "../contract/pool.ts";
import type { PooledObject } from "../contract/pooled_object.ts";
import { validateFactory } from "../internal/factory.ts";
import { BIND_LEASE, type LeaseRecord } from "../internal/lease_record.ts";
import { JOB_CONTEXT, type JobContext } from "../jobs/job_context.ts";
import { formatFields, INSPECT } from "../util/inspect.ts";
import { COUNT, FUNCTION, LIMIT, validateArgument } from "../util/validation.ts";
import type { PoolEvents } from "./events.ts";
import { PoolCore } from "./engine/pool_core.ts";
import type { PoolStats } from "./stats.ts";
import type { BaseObjectPoolOptions, DrainOptions, ResolvedOptions } from "./options.ts";
import { countLeases, createJobContext, getStats, getSummary } from "./pool_views.ts";
import { allowKeyFunction, type PoolSchema, resolveSettings } from "./settings.ts";

/**
 * The options of a {@linkcode GenericKeyedObjectPool}. `maxWaiters`, `maxConcurrentCreates` and
 * `numTestsPerEvictionRun` count over all keys. Each `PerKey` option can be a function, which is
 * called when a key comes into use, and again by `configure`. With no `maxTotal` and no minimum,
 * `minEvictableIdleTime` is 30 minutes by default.
 *
 * @typeParam K The key.
 * @typeParam T The pooled object.
 */
export interface GenericKeyedObjectPoolOptions<K = unknown, T = unknown>
  extends BaseObjectPoolOptions<T> {
  /**
   * The limit over all keys. When it is reached, the keys that have waiters share it equally.
   *
   * @default {Infinity}
   */
  maxTotal?: number | undefined;
  /**
   * The limit on one key's objects, from the call to `create` to the end of `destroy`.
   *
   * @default {8}
   */
  maxTotalPerKey?: number | ((key: K) => number) | undefined;
  /**
   * A returned object that no waiter needs is destroyed if this many of its key are idle.
   *
   * @default {Infinity}
   */
  maxIdlePerKey?: number | ((key: K) => number) | undefined;
  /**
   * How many objects to keep idle for each key in use, within the limits. A key that has been
   * unused for the idle limit is removed, unless `preparePool` has named it.
   *
   * @default {0}
   */
  minIdlePerKey?: number | ((key: K) => number) | undefined;
  /**
   * How many objects to keep for each such key, active ones included.
   *
   * @default {0}
   */
  minTotalPerKey?: number | ((key: K) => number) | undefined;
  /** Returns the value by which a key is compared, as in a `Map`. It cannot be changed later. */
  keyOf?: ((key: K) => unknown) | undefined;
}

const SCHEMA: PoolSchema = {
  table: {
    maxTotal: [LIMIT, Infinity],
    maxTotalPerKey: [/* @__PURE__ */ allowKeyFunction(LIMIT), 8],
    maxIdlePerKey: [/* @__PURE__ */ allowKeyFunction(LIMIT), Infinity],
    minIdlePerKey: [/* @__PURE__ */ allowKeyFunction(COUNT), 0],
    minTotalPerKey: [/* @__PURE__ */ allowKeyFunction(COUNT), 0],
    keyOf: [FUNCTION],
  },
  aliases: {
    min: "minTotalPerKey",
    minTotal: "minTotalPerKey",
    minIdle: "minIdlePerKey",
    maxIdle: "maxIdlePerKey",
  },
  isKeyed: true,
};

/**
 * A {@linkcode GenericObjectPool} for each key, such as a host or a tenant, under one total. Each
 * method takes the key first. A key with no object or caller costs no memory.
 *
 * It is a {@linkcode BaseKeyedObjectPool}, so borrow with its `run` or `stream`.
 *
 * When `maxTotal` is reached, an idle object of another key is destroyed to free a slot. A free slot
 * goes to the waiting key with the fewest objects, so a busy key cannot starve a quiet one.
 *
 * @typeParam K The key.
 * @typeParam T The pooled object.
 *
 * @example Free a slot for another host
 * ```ts
 * import { GenericKeyedObjectPool } from "@millpond/pool";
 * import assert from "node:assert/strict";
 *
 * await using pool = new GenericKeyedObjectPool(
 *   (host: string) => ({ create: () => ({ host }) }),
 *   { maxTotal: 1 },
 * );
 * assert.equal(await pool.run("alpha", (socket) => socket.host, { timeout: 5_000 }), "alpha");
 * assert.equal(await pool.run("beta", (socket) => socket.host, { timeout: 5_000 }), "beta");
 * assert.equal(pool.numIdleFor("alpha"), 0);
 * ```
 */
export class GenericKeyedObjectPool<K, T> extends BaseKeyedObjectPool<K, T> {
  readonly #core: PoolCore<T>;
  readonly #jobContext: JobContext;

  /**
   * Validates the options. It calls no hook and sets no timer.
   *
   * @param factory Returns a key's factory, each time that the key comes into use.
   * @param options The pool's limits and validation settings.
   */
  constructor(
    factory: KeyedPooledObjectFactory<K, T>,
    options?: GenericKeyedObjectPoolOptions<K, NoInfer<T>>,
  ) {
    super();
    validateArgument("create pool", "factory", factory, {
      ...FUNCTION,
      expected: "a function from a key to that key's factory",
    });
    function getFactory(key: K): PooledObjectFactory<T> {
      const keyFactory = factory(key);
      validateFactory("use a key", keyFactory, options);
      return keyFactory;
    }
    this.#core = new PoolCore(resolveSettings(SCHEMA, options), getFactory);
    this.#jobContext = createJobContext(this.#core.state);
  }

  /** How many objects of all keys have a lease. */
  get numActive(): number {
    return this.#core.state.totals.activeCount;
  }

  /** How many leases there are. It exceeds `numActive` only under `maxLeasesPerObject`. */
  get numLeases(): number {
    return countLeases(this.#core.state);
  }

  /** How many objects of all keys are idle. */
  get numIdle(): number {
    return this.#core.state.totals.idleCount;
  }

  /** How many objects of this key have a lease. */
  numActiveFor(key: K): number {
    return this.#core.findSubPool("count", key)?.active.size ?? 0;
  }

  /** How many objects of this key are idle. */
  numIdleFor(key: K): number {
    return this.#core.findSubPool("count", key)?.idle.size ?? 0;
  }

  /** How many borrows of all keys are pending. */
  get numWaiters(): number {
    return this.#core.state.totals.waiterCount;
  }

  /** How many borrows of this key are pending. */
  numWaitersFor(key: K): number {
    return this.#core.findSubPool("count", key)?.waiters.size ?? 0;
  }

  /** How many objects of all keys count against `maxTotal`. */
  get numTotal(): number {
    return this.#core.state.totals.size;
  }

  /** How many objects of this key count against `maxTotalPerKey`. */
  numTotalFor(key: K): number {
    return this.#core.findSubPool("count", key)?.size ?? 0;
  }

  /** The keys in use: those that have an object or a borrower, or a create to come. */
  keys(): K[] {
    return Array.from(this.#core.state.subPools.values(), ({ key }) => key as K);
  }

  /** A snapshot of the counts and times, over all keys. */
  get stats(): PoolStats {
    return getStats(this.#core.state, this.#jobContext);
  }

  /** The current options, frozen, with every default filled in. */
  get options(): ResolvedOptions<GenericKeyedObjectPoolOptions<K, T>> {
    return this.#core.state.settings.options as ResolvedOptions<
      GenericKeyedObjectPoolOptions<K, T>
    >;
  }

  /** Borrows an idle or new object of this key, or waits for one. */
  borrowObject(key: K, options?: BorrowOptions): Promise<T> {
    return this.#core.borrowObject(key, options);
  }

  /** Returns a borrowed object. It rejects only for a second return, a foreign object or key. */
  returnObject(key: K, object: T): Promise<void> {
    return this.#core.returnObject(key, object);
  }

  /** Destroys an object, active or idle. It rejects only for a foreign object or key. */
  invalidateObject(key: K, object: T): Promise<void> {
    return this.#core.invalidateObject(key, object);
  }

  /** Creates one idle object, if a slot is free. It destroys no object of another key for that. */
  addObject(key: K): Promise<void> {
    return this.#core.addObjects(key, false);
  }

  /** Fills one key to its minimums, which then hold even if it is unused. Rejects if that fails. */
  preparePool(key: K): Promise<void> {
    return this.#core.addObjects(key, true);
  }

  /** Destroys the idle objects of one key, or of all keys. */
  clear(key?: K): Promise<void> {
    return this.#core.clear(key);
  }

  /** Does the same, destroys their active objects on return, and restarts their pending creates. */
  invalidateAll(key?: K): Promise<void> {
    return this.#core.invalidateAll(key);
  }

  /** Returns the live record of each object, idle or not, of one key or of all keys. */
  listAllObjects(key?: K): PooledObject<T>[] {
    return this.#core.listObjects(key);
  }

  /** Does one eviction run now, including the search for abandoned leases. */
  evict(): Promise<void> {
    return this.#core.evict();
  }

  /** Changes these options at once, or throws and changes none. `undefined` restores a default. */
  configure(options: GenericKeyedObjectPoolOptions<K, T>): void {
    this.#core.applySettings(resolveSettings(SCHEMA, options, this.#core.state.settings));
  }

  /** With `abandoned.useUsageTracking`, records that an active object is still in use. */
  recordUse(object: T): void {
    this.#core.recordUse(object);
  }

  /** Whether the pool has closed. A draining pool has not, though it rejects new borrows. */
  override get closed(): boolean {
    return this.#core.state.status === "closed";
  }

  /** Throws `PoolClosedError` if the pool is closed or draining. */
  override assertOpen(): void {
    this.#core.assertOpen("borrow");
  }

  /** Rejects new borrows, serves the waiters, waits for every lease to end, and closes. */
  drain(options?: DrainOptions): Promise<void> {
    return this.#core.shutdown.drain(options);
  }

  /**
   * Rejects the waiters, aborts creates, destroys the idle objects and waits for pending hooks.
   * It does not wait for active objects, which are destroyed when they are returned.
   */
  override close(): Promise<void> {
    return this.#core.shutdown.close();
  }

  /**
   * Listens to an event, whose payload has the `key` that it concerns. What a listener throws or
   * rejects with goes to the `error` event.
   *
   * @typeParam Name The event.
   * @returns A function that stops listening.
   */
  on<Name extends keyof PoolEvents<T>>(
    event: Name,
    listener: (payload: PoolEvents<T, { readonly key: K }>[Name]) => unknown,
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
  [INSPECT](): string {
    return formatFields(this.constructor.name, this.toJSON());
  }

  /** @internal */
  [BIND_LEASE](key: K, object: T, owner: unknown): LeaseRecord | undefined {
    return this.#core.bindLease(key, object, owner);
  }
}
